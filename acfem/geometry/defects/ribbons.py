"""The ribbons of stacking fault into which a screw dislocation can split, on any close-packed plane that holds it."""

from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.lattice.lattice import SLACK
from acfem.lattice.planes import Planes
from acfem.loading.faults import shockley_partials, slip_planes


class Ribbon(NamedTuple):
    """A strip of fault along the line, between two partial dislocations."""

    normal: Array  # the unit normal of its plane
    centre: Array  # its x and y
    width: float

    @classmethod
    def beside(cls, lattice: Lattice, normal: Array, place: Array, width: float) -> "Ribbon":
        """Return the ribbon in the nearest gap between atomic planes, which is reached from `place` along x."""
        if abs(normal[0]) < SLACK:
            return cls(normal, place, width)
        planes, height = Planes.of(lattice, normal), float(place @ normal[:2])
        plane = int(planes.number(np.array(height)))
        level = planes.above(plane - int(height < planes.height(plane)))
        return cls(normal, place + np.array([(level - height) / normal[0], 0]), width)

    def points(self, count: int) -> Array:
        """Return the x and y of evenly spaced points, from one partial to the other."""
        return self.centre + np.outer(self.width * np.linspace(-0.5, 0.5, count), [self.normal[1], -self.normal[0]])

    def partials(self, lattice: Lattice, burgers: Array) -> tuple[Array, Array]:
        """Return the Shockley partials of this Burgers vector, in the order of `points`. The second is the fault."""
        steps = shockley_partials(lattice, self.normal, float(self.centre @ self.normal[:2]))
        fault = steps[(steps @ burgers).argmax()]
        return burgers - fault, fault


def planes_along_line(lattice: Lattice) -> list[Array]:
    """Return the unit normals of the slip planes that contain the line, in one sense each."""
    normals = [normal for normal in slip_planes(lattice) if abs(normal[2]) < SLACK]
    return [normal for normal in normals if (normal[1] if abs(normal[1]) > SLACK else normal[0]) > 0]


def close_packed_planes(lattice: Lattice) -> list[Array]:
    """Return those of `planes_along_line` on which a screw can split into Shockley partials, in every gap."""
    if lattice.prototype.packing not in ("fcc", "hcp"):
        return []
    normals = planes_along_line(lattice)
    return [
        normal for normal in normals if len(shockley_partials(lattice, normal, Planes.of(lattice, normal).above(0)))
    ]
