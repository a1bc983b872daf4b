"""Far fields in a crystal with a basis, whose sublattices shift with the strain."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.loading.cut import Cut
from acfem.loading.far_field import REMEMBERED_LOADS, FarField, Loading, OwnField
from acfem.potentials import Potential, crystal_at

_DIFFERENCE = 1e-4  # of the distance from the line: the step of a central difference, which then has eight digits


class _ShiftedPath(FarField):
    """A path of F, on which the sublattices stay at rest."""

    def __init__(self, applied: FarField, lattice: Lattice, potential: Potential) -> None:
        self._applied = applied
        self._crystal = lru_cache(maxsize=REMEMBERED_LOADS)(
            lambda t, second: crystal_at(lattice, potential, applied(t).F, second)
        )

    def __call__(self, t: float) -> Loading:
        return replace(self._applied(t), inner=self._crystal(self._state(t), False).inner)

    def rate(self, t: float) -> Loading:
        rate = self._applied.rate(t)
        return replace(rate, inner=np.tensordot(self._crystal(self._state(t), True).response, rate.F.T, 2))

    def _state(self, t: float) -> float:
        """A load with the same F."""
        return t if self._applied.velocity.F.any() else 0.0

    @property
    def limit(self) -> float:
        return self._applied.limit


def with_shifts(applied: FarField, lattice: Lattice, potential: Potential) -> FarField:
    return _ShiftedPath(applied, lattice, potential) if lattice.has_basis else applied


@dataclass(frozen=True, eq=False)
class ShiftedField(OwnField):
    """A line defect's field, with the shifts of its elastic strain. They fade out at the cores, where that diverges."""

    field: OwnField
    cut: Cut
    response: Array  # as `Crystal` has it
    length: float  # over which they fade
    first_load: float

    def amplitude(self, t: float) -> tuple[float, float]:
        return self.field.amplitude(t)

    def shapes(self, x: Array) -> Array:
        return self.field.shapes(x[..., :2]) + self._on_atoms(x[..., :2], x[..., 2])

    def differences(self, start: Array, end: Array) -> Array:
        slips = 0 if self.cut.burgers is None else self.cut.slips(start, end)[..., :2]
        change = self._on_atoms(end[..., :2] + slips, end[..., 2]) - self._on_atoms(start[..., :2], start[..., 2])
        return self.field.differences(start[..., :2], end[..., :2]) + change

    def smooth_differences(self, start: Array, end: Array) -> Array:
        return self.field.smooth_differences(start, end)

    def shifts(self, gradients: Array) -> Array:
        return np.tensordot(gradients, self.response[:, :, : gradients.shape[-2]], ((-2, -1), (2, 3)))

    def _on_atoms(self, x: Array, sublattice: Array) -> Array:
        """Many bonds end on one atom, so each is computed once."""
        if np.abs(self.response).max() < _DIFFERENCE**2 * self.length:  # as where every atom is a centre of inversion
            return np.zeros((1, *sublattice.shape, 3))
        keys = np.round(x[..., 0] + np.pi * self.length * sublattice, 6) + 1j * np.round(x[..., 1], 6)
        _, first, back = np.unique(keys, return_index=True, return_inverse=True)
        x, sublattice = x.reshape(-1, 2)[first], np.rint(sublattice.ravel()[first]).astype(int)
        distances = np.min([np.linalg.norm(x - centre, axis=1) for centre in self.field.cores], axis=0)
        step = _DIFFERENCE * np.minimum(distances + self.length, 100 * self.length)[:, None, None]
        gradients = self.field.differences(x[:, None] - step * np.eye(2), x[:, None] + step * np.eye(2)) / (2 * step)
        shifts = self.shifts(gradients[0])[np.arange(len(x)), sublattice]
        return (shifts * -np.expm1(-((distances[:, None] / self.length) ** 2)))[back.reshape(keys.shape)][None]
