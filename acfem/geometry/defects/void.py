"""A round hole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from acfem.arrays import Array
from acfem.geometry.defects.protocol import Hole, ball_of, centre_of, translate_centre
from acfem.lattice import Lattice
from acfem.lattice.reduction import CellChange


@dataclass(frozen=True)
class Void(Hole):
    """No atoms within `radius` of a site: a cylinder in a column-periodic crystal."""

    radius: float
    centre: Sequence[int] | None = None

    def removed(self, lattice: Lattice) -> Array:
        return ball_of(lattice, self.radius) + centre_of(lattice, self.centre)

    def translate(self, change: CellChange) -> list["Void"]:
        return [replace(self, centre=translate_centre(change, self.centre))]

    def describe(self, lattice: Lattice, unit: str) -> str:
        return f"a void of radius {self.radius * lattice.spacing:.3g} {unit}".rstrip()
