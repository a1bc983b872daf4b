"""A foreign atom on a lattice site."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect, as_row, describe_sublattice, read_site
from acfem.lattice import Lattice
from acfem.lattice.reduction import CellChange
from acfem.potentials import Abilities


@dataclass(frozen=True)
class Impurity(Defect):
    """A substitutional atom on a lattice site.

    In a real material, the atom is another `element` of the potential, as for a solute or an antisite defect. In a
    model potential, it is a misfit atom with its own `size` and `strength`.

    Parameters
    ----------
    site : sequence of int, optional
        The site, in lattice coordinates. The default is the origin.
    element : str, optional
        The chemical symbol of the new atom, which the potential must describe. By default no element is named.
    size : float, default 1.0
        The size of a misfit atom relative to a host atom, from 0.2 to 5. The natural length of its bonds is scaled by
        (1 + size) / 2.
    strength : float, default 1.0
        The factor on the site energy of a misfit atom, above 0 and up to 100.
    sublattice : int or str, optional
        In a crystal with a basis, the sublattice of the atom that is replaced, given by its number or its element. The
        default is sublattice 0.
    at : sequence of float, optional
        The place in Miller indices times the lattice constant, such as [0.5, 0.5, 0]. It replaces `site` and
        `sublattice`.

    Examples
    --------
    >>> import acfem
    >>> misfit = acfem.Impurity([0], size=1.1)
    >>> problem = acfem.Problem(acfem.chain(), acfem.Morse(a=4.0), acfem.Domain(radius=5), defects=[misfit])
    >>> geometry = problem.model().geometry
    >>> geometry.size[geometry.altered].tolist()
    [1.1]
    """

    site: Sequence[int] | None = None
    element: str | None = None
    size: float = 1.0
    strength: float = 1.0
    sublattice: int | str | None = None
    at: Sequence[float] | None = None

    def _atom(self, lattice: Lattice) -> Array:
        return read_site(lattice, "site", self.site, self.sublattice, self.at)

    def where(self, lattice: Lattice) -> Array:
        if not (0.2 <= self.size <= 5 and 0 < self.strength <= 100):
            raise InputError("defects: an impurity needs a size from 0.2 to 5, and a strength above 0, up to 100.")
        return self._atom(lattice)[None, :-1]

    def removed(self, lattice: Lattice) -> Array:
        """Return the host atom that is replaced."""
        return np.column_stack([self.where(lattice), self._atom(lattice)[-1:]])

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        """Replace the host atom on the site."""
        atoms.substitute(self.removed(lattice), self.element, self.size, self.strength)

    def require(self, abilities: Abilities) -> None:
        if (self.size != 1 and abilities.bonds_follow_atoms) or (
            self.strength != 1 and not abilities.has_site_energies
        ):
            raise InputError("defects: a misfit suits model potentials only. In a real material, name an 'element'.")

    def likeness(self, lattice: Lattice) -> Hashable:
        return "impurity", self.element, self.size, self.strength, int(self._atom(lattice)[-1])

    def translate(self, change: CellChange) -> list["Impurity"]:
        *site, sublattice = change.atoms(self._atom(change.old)[None])[0].tolist()
        return [replace(self, site=site, sublattice=sublattice, at=None)]

    def describe(self, lattice: Lattice, unit: str) -> str:
        name = f"substitutional {self.element or 'misfit'} atom"
        return as_row(lattice, f"a {name}", f"{name}s") + describe_sublattice(lattice, int(self._atom(lattice)[-1]))
