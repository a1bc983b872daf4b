"""Far fields in a crystal with a basis, whose sublattices shift with the strain."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.loading.cut import Cut
from acfem.loading.far_field import LOAD_CACHE_SIZE, DefectField, FarField, Loading
from acfem.potentials import Potential, crystal_at

# The step of a central difference is this fraction of the distance from the line. The result then has eight digits.
_RELATIVE_STEP = 1e-4


class _ShiftedPath(FarField):
    """A path of F along which the shifts of the sublattices stay in equilibrium."""

    def __init__(self, applied: FarField, lattice: Lattice, potential: Potential) -> None:
        self._applied = applied
        self._crystal = lru_cache(maxsize=LOAD_CACHE_SIZE)(
            lambda t, second: crystal_at(lattice, potential, applied(t).F, second)
        )

    def __call__(self, t: float) -> Loading:
        return replace(self._applied(t), inner=self._crystal(self._equivalent_load(t), False).inner)

    def rate(self, t: float) -> Loading:
        rate = self._applied.rate(t)
        return replace(rate, inner=np.tensordot(self._crystal(self._equivalent_load(t), True).response, rate.F.T, 2))

    def _equivalent_load(self, t: float) -> float:
        """Return a load with the same F as t. It is 0 if F is constant, so that the crystal is solved only once."""
        return t if self._applied.velocity.F.any() else 0.0

    def limit_below(self, t: float) -> float:
        return self._applied.limit_below(t)


def with_shifts(applied: FarField, lattice: Lattice, potential: Potential) -> FarField:
    """Return the applied far field, with the relaxed shifts of the sublattices if the crystal has a basis."""
    return _ShiftedPath(applied, lattice, potential) if lattice.has_basis else applied


@dataclass(frozen=True, eq=False)
class ShiftedField(DefectField):
    """The field of a line defect, together with the shifts of the sublattices that its elastic strain causes.

    The shifts fade out at the cores, where the elastic strain diverges.
    """

    field: DefectField
    cut: Cut
    response: Array  # the derivative of the inner displacements with respect to F, as in `Crystal.response`
    length: float  # the distance from a core over which the shifts fade out
    first_load: float

    def amplitude(self, t: float) -> tuple[float, float]:
        return self.field.amplitude(t)

    def shapes(self, x: Array) -> Array:
        return self.field.shapes(x[..., :2]) + self._atom_shifts(x[..., :2], x[..., 2])

    def differences(self, start: Array, end: Array) -> Array:
        slips = 0 if self.cut.burgers is None else self.cut.slips(start, end)[..., :2]
        change = self._atom_shifts(end[..., :2] + slips, end[..., 2]) - self._atom_shifts(start[..., :2], start[..., 2])
        return self.field.differences(start[..., :2], end[..., :2]) + change

    def smooth_differences(self, start: Array, end: Array) -> Array:
        return self.field.smooth_differences(start, end)

    def shifts(self, gradients: Array) -> Array:
        return np.tensordot(gradients, self.response[:, :, : gradients.shape[-2]], ((-2, -1), (2, 3)))

    def _atom_shifts(self, x: Array, sublattice: Array) -> Array:
        """Return the shift of each atom. Many bonds end on the same atom, so each distinct atom is computed once."""
        # The sublattices may not shift at all, for example if every atom is a centre of inversion.
        if np.abs(self.response).max() < _RELATIVE_STEP**2 * self.length:
            return np.zeros((1, *sublattice.shape, 3))
        keys = np.round(x[..., 0] + np.pi * self.length * sublattice, 6) + 1j * np.round(x[..., 1], 6)
        _, first, back = np.unique(keys, return_index=True, return_inverse=True)
        x, sublattice = x.reshape(-1, 2)[first], np.rint(sublattice.ravel()[first]).astype(int)
        distances = np.min([np.linalg.norm(x - centre, axis=1) for centre in self.field.cores], axis=0)
        step = _RELATIVE_STEP * np.minimum(distances + self.length, 100 * self.length)[:, None, None]
        gradients = self.field.differences(x[:, None] - step * np.eye(2), x[:, None] + step * np.eye(2)) / (2 * step)
        shifts = self.shifts(gradients[0])[np.arange(len(x)), sublattice]
        return (shifts * -np.expm1(-((distances[:, None] / self.length) ** 2)))[back.reshape(keys.shape)][None]
