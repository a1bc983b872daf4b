"""The far field of an anti-plane screw dislocation."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.loading.far_field import DefectField


@dataclass(frozen=True, eq=False)
class ScrewField(DefectField):
    """The anti-plane field w = burgers * angle / (2 pi), which is the same at every load."""

    burgers: float
    centre: Array

    def shapes(self, x: Array) -> Array:
        return self.burgers / (2 * np.pi) * np.angle(self._complex_position(x))[None, ..., None]

    def differences(self, start: Array, end: Array) -> Array:
        return (
            self.burgers
            / (2 * np.pi)
            * np.angle(self._complex_position(end) / self._complex_position(start))[None, ..., None]
        )

    def _complex_position(self, x: Array) -> Array:
        return (x - self.centre) @ np.array([1, 1j])
