"""A slit of finite length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Defect, ball_about, coordinates
from acfem.geometry.slits import Slit
from acfem.lattice import Lattice


@dataclass(frozen=True)
class Crack(Defect):
    """A slit in the plane y = 0, of `length` along x and `layers` atomic planes thick; a disc in 3D."""

    length: float
    layers: int = 1
    centre: Sequence[int] | None = None

    def where(self, lattice: Lattice) -> Array:
        centre = None if self.centre is None else coordinates("defects.centre", [self.centre], [lattice.dim], True)
        return _slit_sites(lattice, self.length, self.layers) + (0 if centre is None else centre)

    def slit(self, lattice: Lattice) -> Slit | None:
        first = tuple(self.where(lattice)[0].tolist())
        return _slit(lattice, self.length, self.layers, first) if lattice.dim == 2 else None

    def describe(self, lattice: Lattice, unit: str) -> str:
        shape = "a disc-shaped crack of diameter" if lattice.dim == 3 else "a slit of length"
        return f"{shape} {self.length * lattice.spacing:.4g} {unit}".rstrip()


@lru_cache(maxsize=8)  # a long slit is picked from a million sites, and every model asks several times
def _slit_sites(lattice: Lattice, length: float, layers: int) -> Array:
    if lattice.dim == 1:
        raise InputError("defects: a crack needs two or three dimensions. Use vacancies on the chain.")
    if layers < 1 or length < 0:
        raise InputError("defects: a crack needs layers >= 1 and length >= 0.")
    ball = ball_about(lattice, length / 2 + layers, None)[0]
    x = np.round(ball @ lattice.cell / lattice.spacing, 9)
    planes = np.unique(x[:, 1])
    first = np.searchsorted(planes, 0) - (layers - 1) // 2
    within = np.linalg.norm(np.delete(x, 1, axis=1), axis=1) <= length / 2 + 1e-9
    return ball[within & np.isin(x[:, 1], planes[first : first + layers])]


@lru_cache(maxsize=8)
def _slit(lattice: Lattice, length: float, layers: int, first: tuple[int, ...]) -> Slit | None:
    sites = _slit_sites(lattice, length, layers)
    return slit if (slit := Slit(lattice, sites - sites[0] + first)).has_straight_faces else None
