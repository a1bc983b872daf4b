"""From one model of a problem to another."""

import numpy as np
from scipy import sparse

from acfem.arrays import Array
from acfem.model.model import Model


class Transfer:
    """Carries unknowns from one model of a problem to another, by interpolation."""

    def __init__(self, source: Model, target: Model) -> None:
        old, new = source.geometry, target.geometry
        added = len(new.positions) - len(new.mesh.nodes)
        interstitials = sparse.eye_array(added, len(old.positions), k=len(old.mesh.nodes))
        self._matrix = sparse.vstack([source.elements.interpolation(new.mesh), interstitials], format="csr")[new.free][
            :, old.free
        ]
        self._size = target.size

    def __call__(self, x: Array) -> Array:
        """Takes a vector (n,) or vectors (n, k)."""
        if not x.size:
            return np.empty((self._size, 0))
        return (self._matrix @ x.reshape(self._matrix.shape[1], -1)).reshape(self._size, *x.shape[1:])
