"""The far field of an anti-plane screw dislocation."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.loading.far_field import OwnField


@dataclass(frozen=True, eq=False)
class ScrewField(OwnField):
    """w = burgers * angle / 2 pi, at every load."""

    burgers: float
    centre: Array

    def shapes(self, x: Array) -> Array:
        return self.burgers / (2 * np.pi) * np.angle(self._complex(x))[None, ..., None]

    def differences(self, start: Array, end: Array) -> Array:
        return self.burgers / (2 * np.pi) * np.angle(self._complex(end) / self._complex(start))[None, ..., None]

    def _complex(self, x: Array) -> Array:
        return (x - self.centre) @ np.array([1, 1j])
