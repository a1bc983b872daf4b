"""A slit of finite length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Defect, ball_of, centre_of
from acfem.geometry.slits import Slit
from acfem.lattice import Lattice
from acfem.lattice.bravais import SLACK
from acfem.lattice.planes import plane_spacing

_TIP = 1.0  # lattice constants of the slit, at each end, that the core surrounds


@dataclass(frozen=True)
class Crack(Defect):
    """A slit in the plane y = 0, of `length` along x and `layers` atomic planes thick; a disc in 3D."""

    length: float
    layers: int = 1
    centre: Sequence[int] | None = None

    def where(self, lattice: Lattice) -> Array:
        return _slit_sites(lattice, self.length, self.layers) + centre_of(lattice, self.centre)

    def slit(self, lattice: Lattice) -> Slit | None:
        if lattice.dim != 2:
            return None
        sites, spacing, tip = self.where(lattice), plane_spacing(lattice), _TIP * lattice.spacing
        x, y = (sites @ lattice.cell).T
        span, faces = (x.min() + tip, x.max() - tip), (round(y.min() / spacing) - 1, round(y.max() / spacing) + 1)
        slit = Slit(lattice, faces, span, sites[np.minimum(x - span[0], span[1] - x) < -SLACK * tip])
        return slit if span[1] - span[0] >= 2 * slit.rows.pitch else None

    def describe(self, lattice: Lattice, unit: str) -> str:
        shape = "a disc-shaped crack of diameter" if lattice.dim == 3 else "a slit of length"
        return f"{shape} {self.length * lattice.spacing:.4g} {unit}".rstrip()


@lru_cache(maxsize=8)  # a long slit is picked from a million sites, and every model asks several times
def _slit_sites(lattice: Lattice, length: float, layers: int) -> Array:
    if lattice.dim == 1:
        raise InputError("defects: a crack needs two or three dimensions. Use vacancies on the chain.")
    if layers < 1 or length < 0:
        raise InputError("defects: a crack needs layers >= 1 and length >= 0.")
    ball = ball_of(lattice, length / 2 + layers)
    x = np.round(ball @ lattice.cell / lattice.spacing, 9)
    planes = np.unique(x[:, 1])
    first = np.searchsorted(planes, 0) - (layers - 1) // 2
    within = np.linalg.norm(np.delete(x, 1, axis=1), axis=1) <= length / 2 + 1e-9
    return ball[within & np.isin(x[:, 1], planes[first : first + layers])]
