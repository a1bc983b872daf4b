"""A round hole."""

from collections.abc import Sequence
from dataclasses import dataclass

from acfem.arrays import Array
from acfem.geometry.defects.protocol import Hole, ball_of, centre_of
from acfem.lattice import Lattice


@dataclass(frozen=True)
class Void(Hole):
    """No atoms within `radius` of a site: a cylinder in a column-periodic crystal."""

    radius: float
    centre: Sequence[int] | None = None

    def removed(self, lattice: Lattice) -> Array:
        return ball_of(lattice, self.radius) + centre_of(lattice, self.centre)

    def describe(self, lattice: Lattice, unit: str) -> str:
        return f"a void of radius {self.radius * lattice.spacing:.3g} {unit}".rstrip()
