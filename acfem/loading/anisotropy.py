"""Anisotropic elasticity in the plane normal to z, in Stroh's formalism."""

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials import Potential, crystal_at

_DEGENERATE = 1e4  # condition of A from which on two roots count as one, as in an isotropic crystal
_SPLIT = 1e-8  # relative change of C11 that parts them. It keeps every mirror, and the fields keep eight digits.
_COMPLEX = 1e-6  # the least imaginary part of a root


def elasticity(lattice: Lattice, potential: Potential) -> Array:
    """A[i, a, j, b] of the undeformed crystal: the second derivative of W per volume by F[a, i] and F[b, j]."""
    return crystal_at(lattice, potential, lattice.identity).moduli


class Stroh:
    """With z = x + p y for the roots p, each w = Re[A <f(z)> q] is in equilibrium. Its stress function has B for A."""

    def __init__(self, moduli: Array) -> None:
        self.roots, self.A, self.B = _eigenvectors(moduli)
        if np.linalg.cond(self.A) > _DEGENERATE:
            moduli = moduli.copy()
            moduli[0, 0, 0, 0] *= 1 + _SPLIT
            self.roots, self.A, self.B = _eigenvectors(moduli)

    @property
    def compliance(self) -> Array:
        """L^-1 of Barnett and Lothe. A crack releases the energy K . L^-1 K / 2, for K along x, y and z."""
        return np.real(1j * self.A @ np.linalg.inv(self.B))

    def z(self, x: Array) -> Array:
        """(..., m) at points (..., 2)."""
        return x[..., :1] + x[..., 1:] * self.roots

    def displacement(self, f: Array, q: Array) -> Array:
        """(..., m) from the values f(z)."""
        return np.real(f @ (self.A * q).T)


def _eigenvectors(moduli: Array) -> tuple[Array, Array, Array]:
    scale, m = np.abs(moduli).max(), moduli.shape[1]
    Q, R, T = (moduli[i, :, j] / scale for i, j in ((0, 0), (0, 1), (1, 1)))
    if np.linalg.eigvalsh(T)[0] > 0:
        soft = np.linalg.inv(T)
        roots, vectors = np.linalg.eig(np.block([[-soft @ R.T, soft], [R @ soft @ R.T - Q, -R @ soft]]))
        if (upper := roots.imag > _COMPLEX).sum() == m:
            return roots[upper], vectors[:m, upper], scale * vectors[m:, upper]
    raise InputError("lattice.kind: this crystal is elastically unstable for this potential. See the study 'bulk'.")
