"""A foreign atom on a lattice site."""

from collections.abc import Sequence
from dataclasses import dataclass

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect, coordinates
from acfem.lattice import Lattice
from acfem.potentials import Abilities


@dataclass(frozen=True)
class Impurity(Defect):
    """A substituted atom: another `element` of an EAM file, or a misfit in a model potential.

    A misfit's bonds have their natural length scaled by (1 + size) / 2, and its site energy by `strength`.
    """

    site: Sequence[int]
    element: str | None = None
    size: float = 1.0
    strength: float = 1.0

    def where(self, lattice: Lattice) -> Array:
        if not (0.2 <= self.size <= 5 and 0 < self.strength <= 100):
            raise InputError("defects: an impurity needs a size from 0.2 to 5, and a strength above 0, up to 100.")
        return coordinates("defects.site", [self.site], [lattice.dim], True)

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        atoms.substitute(self.where(lattice), self.element, self.size, self.strength)

    def require(self, abilities: Abilities) -> None:
        if (self.size != 1 and abilities.bonds_follow_atoms) or (self.strength != 1 and abilities.is_outside):
            raise InputError("defects: a misfit suits model potentials. In a real material, name an 'element'.")

    def describe(self, lattice: Lattice, unit: str) -> str:
        return f"a substitutional {self.element or 'misfit'} atom"
