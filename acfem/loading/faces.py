"""The relaxation of a slit's faces, as a part of the reference state that only the atoms see."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.loading.far_field import OwnField
from acfem.loading.slab import Slab

_FADE = 3.0  # lattice constants from a tip, over which the faces come to be free


@dataclass(frozen=True, eq=False)
class RelaxedFaces(OwnField):
    """With it, u is smooth along the faces. Without it, the blend would take their relaxation for a strain."""

    slab: Slab
    rows: tuple[int, int]  # the atomic planes of the lower face and of the upper
    span: tuple[float, float]  # of x

    def shapes(self, x: Array) -> Array:
        moves, row = self.slab.relaxation, np.rint(x[..., 1] / self.slab.spacing).astype(int)
        depth = np.maximum(self.rows[0] - row, row - self.rows[1])
        inside = np.minimum(x[..., 0] - self.span[0], self.span[1] - x[..., 0])
        share = np.clip(inside / (_FADE * self.slab.lattice.spacing), 0, 1) * np.where(row <= self.rows[0], 1, -1)
        return (share[..., None] * moves[np.clip(depth, -1, len(moves) - 1)])[None]

    def smooth_differences(self, start: Array, end: Array) -> Array:
        return np.zeros((1, *np.broadcast(start, end).shape[:-1], self.slab.lattice.components))
