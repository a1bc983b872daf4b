"""The measure of displacements in a model many periods long."""

import numpy as np

from acfem.arrays import Array
from acfem.model import Model

_ATOMISTIC = 0.5  # the strains among nodes with less than this weight of the elements are measured


class LongNorm:
    """The strains among the atoms, across the line and along it. It has the methods of `GradientNorm`.

    An added atom has the last three unknowns, and counts relative to the node `beside` of the first period.
    """

    def __init__(self, model: Model, periods: int, beside: int | None = None) -> None:
        lattice, is_outer = model.geometry.lattice, model.blend_weights >= _ATOMISTIC
        self._rows = model.norm.rows[np.flatnonzero(abs(model.norm.rows) @ is_outer == 0)]
        self._inner = np.flatnonzero(~is_outer)
        self._periods = periods
        self._nodes = len(is_outer)
        self._beside = beside
        self._volume, self._period, self._length = lattice.volume, lattice.period, lattice.shell_radius(1)
        extra = np.full(int(beside is not None), self._volume / self._length)
        self.areas = np.append(np.tile(model.norm.areas, periods), np.repeat(extra, 3))
        self.diagonal = np.append(np.tile(model.norm.diagonal, periods), extra / self._length)

    def _strains(self, u: Array) -> tuple[Array, Array, Array]:
        v, added = np.split(u.reshape(-1, 3), [self._periods * self._nodes])
        v = v.reshape(self._periods, -1, 3)
        across, inner = self._rows @ v.transpose(1, 0, 2).reshape(self._nodes, -1), v[:, self._inner]
        return across, (np.roll(inner, -1, 0) - inner) / self._period, (added - v[0, self._beside or 0]) / self._length

    def strain(self, u: Array) -> float:
        return max(float(np.abs(part).max(initial=0)) for part in self._strains(u))

    def normal_to(self, u: Array) -> Array:
        across, along, added = self._strains(u)
        v = (self._rows.T @ across).reshape(self._nodes, -1, 3).transpose(1, 0, 2).copy()
        v[:, self._inner] += (np.roll(along, 1, 0) - along) / self._period
        v[0, self._beside or 0] -= added.sum(axis=0) / self._length
        return self._volume * np.append(v, added / self._length)

    __matmul__ = normal_to

    def __call__(self, u: Array) -> float:
        return float(np.sqrt(max(float(u @ self.normal_to(u)), 0.0)))

    def nodal_contributions(self, u: Array) -> Array:
        return np.abs(np.sum((u * self.normal_to(u)).reshape(-1, 3), axis=1))
