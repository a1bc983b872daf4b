"""A foreign atom on a lattice site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect, describe_sublattice, read_coordinates, sublattice_of
from acfem.lattice import Lattice
from acfem.lattice.reduction import CellChange
from acfem.potentials import Abilities


@dataclass(frozen=True)
class Impurity(Defect):
    """A substituted atom: another `element` of the potential, as in an antisite, or a misfit in a model potential.

    A misfit's bonds have their natural length scaled by (1 + size) / 2, and its site energy by `strength`.
    """

    site: Sequence[int]
    element: str | None = None
    size: float = 1.0
    strength: float = 1.0
    sublattice: int | str | None = None  # its number, or its own element

    def where(self, lattice: Lattice) -> Array:
        if not (0.2 <= self.size <= 5 and 0 < self.strength <= 100):
            raise InputError("defects: an impurity needs a size from 0.2 to 5, and a strength above 0, up to 100.")
        return read_coordinates("defects.site", [self.site], [lattice.dim], True)

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        own = sublattice_of(lattice, self.sublattice)
        if len(set(lattice.species)) > 1 and (self.element or "").lower() == lattice.species[own].lower():
            raise InputError(
                f"defects.sublattice: this one holds {self.element} already. Name the one that it replaces."
            )
        atoms.substitute(np.column_stack([self.where(lattice), [own]]), self.element, self.size, self.strength)

    def require(self, abilities: Abilities) -> None:
        if (self.size != 1 and abilities.bonds_follow_atoms) or (
            self.strength != 1 and not abilities.has_site_energies
        ):
            raise InputError("defects: a misfit suits model potentials. In a real material, name an 'element'.")

    def translate(self, change: CellChange) -> list["Impurity"]:
        atom = np.column_stack([self.where(change.old), [sublattice_of(change.old, self.sublattice)]])
        *site, sublattice = change.atoms(atom)[0].tolist()
        return [replace(self, site=site, sublattice=sublattice)]

    def describe(self, lattice: Lattice, unit: str) -> str:
        return f"a substitutional {self.element or 'misfit'} atom{describe_sublattice(lattice, self.sublattice)}"
