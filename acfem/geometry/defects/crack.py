"""A slit of finite length."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Defect, ball_about
from acfem.lattice import Lattice


@dataclass(frozen=True)
class Crack(Defect):
    """A slit in the plane y = 0, of `length` along x and `layers` atomic planes thick; a disc in 3D."""

    length: float
    layers: int = 1
    centre: Sequence[int] | None = None

    def where(self, lattice: Lattice) -> Array:
        if lattice.dim == 1:
            raise InputError("defects: a crack needs two or three dimensions. Use vacancies on the chain.")
        if self.layers < 1 or self.length < 0:
            raise InputError("defects: a crack needs layers >= 1 and length >= 0.")
        ball, shift = ball_about(lattice, self.length / 2 + self.layers, self.centre)
        x = np.round(ball @ lattice.cell / lattice.spacing, 9)
        planes = np.unique(x[:, 1])
        first = np.searchsorted(planes, 0) - (self.layers - 1) // 2
        within = np.linalg.norm(np.delete(x, 1, axis=1), axis=1) <= self.length / 2 + 1e-9
        return ball[within & np.isin(x[:, 1], planes[first : first + self.layers])] + shift

    def describe(self, lattice: Lattice, unit: str) -> str:
        shape = "a disc-shaped crack of diameter" if lattice.dim == 3 else "a slit of length"
        return f"{shape} {self.length * lattice.spacing:.4g} {unit}".rstrip()
