"""The far field of an anti-plane screw dislocation."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.loading.far_field import FarField, Loading


@dataclass(frozen=True, eq=False)
class ScrewField(FarField):
    """w = burgers * angle / 2 pi, at every load."""

    burgers: float
    centre: Array

    def __call__(self, t: float) -> Loading:
        return Loading(np.zeros((1, 2)), 0.0, np.ones(1))

    def rate(self, t: float) -> Loading:
        return Loading(np.zeros((1, 2)), 0.0, np.zeros(1))

    def shapes(self, x: Array) -> Array:
        return self.burgers / (2 * np.pi) * np.angle(self._complex(x))[None, ..., None]

    def differences(self, start: Array, end: Array) -> Array:
        return self.burgers / (2 * np.pi) * np.angle(self._complex(end) / self._complex(start))[None, ..., None]

    def _complex(self, x: Array) -> Array:
        return (x - self.centre) @ np.array([1, 1j])
