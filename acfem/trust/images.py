"""The elastic energy between the defects of a periodic cell and their images, from linear elasticity.

With the dipole P and the acoustic tensor K(k), a wave of wave vector k releases W = (P k) . K^-1 (P k) / 2. The
infinite crystal has all waves, and the cell only those of its reciprocal lattice, without k = 0. A smooth window
removes the short waves, in which the two agree (Varvenne, Bruneval, Marinica and Clouet, Phys. Rev. B 88, 134102).
"""

import math
from functools import cache

import numpy as np

from acfem.arrays import Array

# The window is (1 + q + q^2 / 2) exp(-q), with q = (k L / _WINDOW_WIDTH)^2 for images at the distance L. It is flat at
# k = 0, and wide enough that its transform, which decays like exp(-(_WINDOW_WIDTH r / 2 L)^2), misses the images.
_WINDOW_WIDTH = 9
_LAST_Q = 22  # the window has then fallen below 1e-7
_POLAR_POINTS = 20  # on half a sphere; they give the mean of W to six digits even where the moduli differ tenfold


def image_energy(dipole: Array, elasticity: Array, periods: Array) -> float:
    """Return the energy of the periodic cell with these three vectors minus that of the infinite crystal."""

    def released(k: Array) -> Array:
        acoustic = (k[:, :, None] * k[:, None]).reshape(-1, 9) @ elasticity.transpose(0, 2, 1, 3).reshape(9, 9)
        forces = k @ dipole.T
        return np.sum(forces * np.linalg.solve(acoustic.reshape(-1, 3, 3), forces[..., None])[..., 0], axis=1) / 2

    lengths = np.linalg.norm(periods, axis=1)
    scale = _WINDOW_WIDTH / lengths.min()
    counts = np.ceil(_LAST_Q**0.5 * scale * lengths / (2 * np.pi)).astype(int)
    steps = np.indices(2 * counts + 1).reshape(3, -1).T - counts
    k = 2 * np.pi * steps[: len(steps) // 2] @ np.linalg.inv(periods).T  # one of each opposite pair
    q = np.sum(k * k, axis=1) / scale**2
    k, q = k[q < _LAST_Q], q[q < _LAST_Q]
    in_cell = 2 * released(k) @ ((1 + q + q * q / 2) * np.exp(-q)) / abs(np.linalg.det(periods))
    directions, weights = _half_sphere()
    radial = scale**3 * (math.gamma(1.5) + math.gamma(2.5) + math.gamma(3.5) / 2) / 2  # the integral of k^2 w dk
    return float(released(directions) @ weights * radial / (2 * np.pi**2) - in_cell)


@cache
def _half_sphere() -> tuple[Array, Array]:
    """Return directions, and the weights with which they give the mean of an even function over the sphere."""
    heights, weights = (part[_POLAR_POINTS:] for part in np.polynomial.legendre.leggauss(2 * _POLAR_POINTS))
    angles = np.linspace(0, 2 * np.pi, 4 * _POLAR_POINTS, endpoint=False)
    rings = np.sqrt(1 - heights**2)[:, None]
    directions = np.broadcast_arrays(rings * np.cos(angles), rings * np.sin(angles), heights[:, None])
    return np.stack(directions, axis=-1).reshape(-1, 3), np.repeat(weights, len(angles)) / len(angles)
