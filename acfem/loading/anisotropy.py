"""Anisotropic elasticity in the plane normal to z."""

import numpy as np

from acfem.arrays import Array

_ANGLES = 96  # of the trapezoidal rule, which converges geometrically on a periodic integrand


def energy_tensor(elasticity: Array) -> Array:
    """L of Barnett and Lothe, from A[i, a, j, b]. A crack on the plane y = 0 releases the energy K . L^-1 K / 2.

    The integral has no trouble with an isotropic crystal, where the roots of Stroh's form coincide.
    """
    angle = np.pi * np.arange(_ANGLES) / _ANGLES
    along, across = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
    Q, R, T = (
        np.einsum("ik,iajb,jk->kab", m, elasticity[:2, :, :2], n)
        for m, n in ((along, along), (along, across), (across, across))
    )
    return np.mean(Q - R @ np.linalg.solve(T, R.transpose(0, 2, 1)), axis=0)
