"""The relaxation of a slit's faces, as a part of the reference state that only the atoms see."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.loading.far_field import OwnField
from acfem.loading.slab import Slab

_FADE = 3.0  # lattice constants from a tip, over which the faces come to be free
_ROUNDING = 1e-3  # of the planes' spacing


@dataclass(frozen=True, eq=False)
class RelaxedFaces(OwnField):
    """With it, u is smooth along the faces. Without it, the blend would take their relaxation for a strain."""

    slabs: tuple[Slab, Slab]  # that part at the lower face, and at the upper
    heights: tuple[float, float]  # of the faces' atoms
    span: tuple[float, float]  # of x

    def shapes(self, x: Array) -> Array:
        lattice, y = self.slabs[0].lattice, x[..., 1]
        sublattice, moves = np.rint(x[..., 2]).astype(int) if lattice.has_basis else 0, np.zeros(1)
        for side, (slab, face) in enumerate(zip(self.slabs, self.heights, strict=True)):
            depth, own = np.floor((2 * side - 1) * (y - face) / slab.spacing + _ROUNDING), slab.relaxation[side]
            moves = moves + own[np.clip(depth, -1, len(own) - 1).astype(int), sublattice]
        inside = np.minimum(x[..., 0] - self.span[0], self.span[1] - x[..., 0])
        return (np.clip(inside / (_FADE * lattice.spacing), 0, 1)[..., None] * moves)[None]

    def smooth_differences(self, start: Array, end: Array) -> Array:
        return np.zeros((1, *np.broadcast(start, end).shape[:-1], self.slabs[0].lattice.components))
