"""Two atoms that share a site."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect, as_row, describe_sublattice, read_site
from acfem.lattice import Lattice
from acfem.lattice.miller import name_direction
from acfem.lattice.places import read_vector
from acfem.lattice.reduction import CellChange

# The distances of the two atoms from their site, as fractions of a bond. The one that leaves most room is taken: a
# third along a close-packed row, and up to the usual relaxed distance in other directions.
_HALF_LENGTHS = np.linspace(0.33, 0.42, 10)


@dataclass(frozen=True)
class Dumbbell(Defect):
    """A split interstitial: two atoms that share one site of the lattice.

    Parameters
    ----------
    direction : sequence of float
        The axis through the two atoms, in Miller indices. In the triangular lattice, it has an x and a y component.
    element : str or sequence of str, optional
        One chemical symbol gives a mixed dumbbell, with that atom on the side to which `direction` points. Two symbols
        name both atoms. By default, both are of the element of the site.
    site : sequence of int, optional
        The site, in lattice coordinates. The default is the origin.
    sublattice : int or str, optional
        In a crystal with a basis, the sublattice of the site, given by its number or its element. The default is
        sublattice 0.
    at : sequence of float, optional
        The place in Miller indices times the lattice constant, such as [0.5, 0.5, 0]. It replaces `site` and
        `sublattice`.

    Examples
    --------
    >>> import acfem
    >>> problem = acfem.Problem(acfem.fcc(), acfem.metal("Cu"), defects=[acfem.Dumbbell([1, 0, 0])])
    >>> round(acfem.relax(problem, tolerance=0.01).formation_energy)
    3
    """

    direction: Sequence[float]
    element: str | Sequence[str] | None = None
    site: Sequence[int] | None = None
    sublattice: int | str | None = None
    at: Sequence[float] | None = None

    def removed(self, lattice: Lattice) -> Array:
        return read_site(lattice, "site", self.site, self.sublattice, self.at)[None]

    def where(self, lattice: Lattice) -> Array:
        if lattice.anti_plane:
            raise InputError("defects: a dumbbell needs in-plane motion. Remove lattice.components.")
        return self.removed(lattice)[:, :-1]

    def _axis(self, lattice: Lattice) -> Array:
        axis = read_vector(lattice, "defects.direction", self.direction)
        if not axis.any():
            raise InputError("defects.direction: it is zero. Give the axis of the dumbbell, such as [1, 1, 0].")
        return axis / np.linalg.norm(axis)

    def _elements(self, lattice: Lattice) -> list[str | None]:
        """Return the elements of the two atoms. None stands for the host of a pure crystal."""
        given = [self.element] if isinstance(self.element, str) else list(self.element or ())
        if len(given) > 2:
            raise InputError("defects.element: a dumbbell has two atoms. Name one element or two.")
        own = lattice.species[self.removed(lattice)[0, -1]] if lattice.species else None
        return [*given, own, own][:2]

    def added(self, lattice: Lattice) -> Array:
        atom, sides = self.removed(lattice)[0], np.outer([1, -1], self._axis(lattice))
        halves = lattice.shell_radius(1) * _HALF_LENGTHS
        neighbours = lattice.coordination.by_site[atom[-1]].vectors
        room = np.linalg.norm(halves[:, None, None, None] * sides[:, None] - neighbours, axis=3).min(axis=(1, 2))
        return lattice.places(atom) + halves[np.minimum(room, 2 * halves).round(9).argmax()] * sides

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        """Replace the atom on the site by the two atoms of the dumbbell."""
        atoms.remove(self.removed(lattice))
        for position, element in zip(self.added(lattice), self._elements(lattice), strict=True):
            atoms.insert(position, self.where(lattice), element)

    def likeness(self, lattice: Lattice) -> Hashable:
        sublattice = int(self.removed(lattice)[0, -1])
        return "dumbbell", *self._elements(lattice), sublattice, *self._axis(lattice).round(6).tolist()

    def translate(self, change: CellChange) -> list["Dumbbell"]:
        *site, sublattice = change.atoms(self.removed(change.old))[0].tolist()
        return [replace(self, site=site, sublattice=sublattice, at=None)]

    def describe(self, lattice: Lattice, unit: str) -> str:
        pair = "-".join(name or "host" for name in self._elements(lattice)) if self.element else ""
        name = " ".join(filter(None, [name_direction(lattice, self._axis(lattice)), pair, "dumbbell"]))
        return as_row(lattice, f"a {name}", f"{name}s") + describe_sublattice(
            lattice, int(self.removed(lattice)[0, -1])
        )
