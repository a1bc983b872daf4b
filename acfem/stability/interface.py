"""The stability constant of one flat interface between two half-spaces.

Waves exp(i k x) along the interface reduce H - gamma B to a banded matrix over the rows. Cyclic reduction
eliminates the two half-spaces, doubling the depth at each step until nothing changes. The rest is positive
semidefinite for all k exactly when gamma is at most the constant. A strong penalty moves the worst k down like
1 / kappa, so k is searched on a logarithmic scale.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.stability.bloch import BlochAnalysis
from acfem.stability.search import find_root, refine_minimum
from acfem.stability.strips import Strip

_LOG_K = np.log(np.concatenate([np.geomspace(3e-5, 0.3, 26)[:-1], np.linspace(0.3, np.pi, 20)]))
_DOUBLINGS = 26


@dataclass(frozen=True, eq=False)
class InterfaceMode:
    gamma: float
    bulk: float  # the constant of the half-spaces alone; gamma equals it unless the interface binds a mode
    wavenumber: float | None  # per site along the interface; None on the chain, or without a bound mode
    rows: Array
    profile: Array  # (rows, m) complex amplitudes, largest 1; empty without a bound mode


class FlatInterface:
    """The operators H and B of a strip, continued to infinity."""

    def __init__(self, strip: Strip, hessian: Array | None = None, bulk: float | None = None) -> None:
        """`hessian`, in the form of `Strip.by_shift`, and its `bulk` constant replace the strip's own."""
        self.strip, self._bulk = strip, bulk
        m = strip.lattice.components
        self.hessian = strip.by_shift(strip.hessian) if hessian is None else hessian
        self.norm = np.kron(strip.by_shift(strip.model.norm.laplacian), np.eye(m))
        row = np.repeat(strip.rows, m)
        self._inner = np.flatnonzero(np.abs(row) <= strip.centre)
        if strip.lattice.dim == 1:  # a translation costs nothing, so hold one site
            self._inner = self._inner[row[self._inner] != 0]
        # For each half-space: its first block of rows, and the next one.
        self._leads = [
            [np.flatnonzero((side * row - strip.centre - 1) // strip.band == depth) for depth in (0, 1)]
            for side in (-1, 1)
        ]

    @cached_property
    def bulk(self) -> float:
        if self._bulk is not None:
            return self._bulk
        bloch = BlochAnalysis(self.strip.lattice, self.strip.potential, self.strip.deformation)
        return (bloch.atomistic if self.strip.model.scheme.sites else bloch.cauchy_born).gamma

    def _matrices(self, k: Array, gamma: float) -> Array:
        shifts = np.arange(len(self.hessian)) - len(self.hessian) // 2
        return np.tensordot(np.exp(1j * k[:, None] * shifts), self.hessian - gamma * self.norm, 1)

    def _surface(self, matrices: Array, first: Array, second: Array) -> Array:
        """The first block of a half-space, with all the others eliminated."""
        block, outward = matrices[:, first[:, None], first], matrices[:, first[:, None], second]
        scale = np.abs(block).max() + 1e-300
        block = block + 2e-15 * scale * np.eye(len(first))  # keeps rounding from making a marginal bulk unstable
        surface, inward, size = block.copy(), outward.conj().transpose(0, 2, 1), len(first)
        for _ in range(_DOUBLINGS):
            solved = np.linalg.solve(block, np.concatenate([outward, inward], axis=2))
            out, back = outward @ solved, inward @ solved
            surface -= out[:, :, size:]
            block = block - out[:, :, size:] - back[:, :, :size]
            outward, inward = -out[:, :, :size], -back[:, :, size:]
            if np.abs(outward).max() < 1e-12 * scale:
                break
        return surface

    def _reduced(self, k: Array, gamma: float) -> Array:
        matrices, inner = self._matrices(k, gamma), self._inner
        reduced = matrices[:, inner[:, None], inner]
        for first, second in self._leads:
            link = matrices[:, first[:, None], inner]
            reduced = reduced - link.conj().transpose(0, 2, 1) @ np.linalg.solve(
                self._surface(matrices, first, second), link
            )
        return reduced

    def _least(self, k: Array, gamma: float) -> Array:
        return np.linalg.eigvalsh(self._reduced(k, gamma))[:, 0]

    def margin(self, gamma: float = 0.0, rounds: int = 0) -> tuple[float, float]:
        """A number that is negative if the constant is below `gamma`, which must be below `bulk`; and the worst k."""
        if self.strip.lattice.dim == 1:
            return float(self._least(np.zeros(1), gamma)[0]), 0.0

        def scaled(log_k: Array) -> Array:
            k = np.exp(log_k[:, 0])
            return (self._least(k, gamma) + 1e-15 * np.abs(self.hessian).max()) / np.abs(np.sin(k / 2))

        values = scaled(_LOG_K[:, None])
        if not rounds:
            return float(values.min()), float(np.exp(_LOG_K[values.argmin()]))
        padded = np.pad(values, 1, constant_values=np.inf)
        valleys = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
        valleys = valleys[np.argsort(values[valleys])[:2]]
        least, log_k = refine_minimum(scaled, _LOG_K[valleys, None], np.gradient(_LOG_K)[valleys], rounds)
        return least, float(np.pi - abs(np.pi - np.exp(log_k[0])))

    @cached_property
    def mode(self) -> InterfaceMode:
        """Alternates between the worst k at the present gamma, and the gamma at which that k is neutral."""
        scale = float(np.abs(self.hessian).max() / np.abs(self.norm).max()) or 1.0
        gamma, k = self.bulk - 1e-10 * min(scale, self.strip.model.modulus), None
        for _ in range(40):
            worst = self.margin(gamma, 2 if k is None else 4)[1]

            def least(value: float, k: float = worst) -> float:
                return float(self._least(np.array([k]), value)[0])

            if least(gamma) > -2e-15 * scale:
                break
            drop = max(abs(gamma - self.bulk), 1e-4 * scale)
            while least(gamma - drop) < 0:
                drop *= 8
            previous, gamma, k = gamma, find_root(least, gamma - drop, gamma, tolerance=1e-15 * scale), worst
            if previous - gamma < 1e-6 * (self.bulk - gamma):
                break
        if k is None:
            return InterfaceMode(
                self.bulk, self.bulk, None, np.empty(0, int), np.empty((0, self.strip.lattice.components))
            )
        return InterfaceMode(gamma, self.bulk, k if self.strip.lattice.dim > 1 else None, *self._profile(k, gamma))

    def _profile(self, k: float, gamma: float) -> tuple[Array, Array]:
        strip, m = self.strip, self.strip.lattice.components
        matrix = self._matrices(np.array([k]), gamma)
        u = np.zeros(matrix.shape[1], complex)
        u[self._inner] = np.linalg.eigh(self._reduced(np.array([k]), gamma)[0])[1][:, 0]
        depth, tails = int(np.clip(5 / k if k else 0, 30, 2000) / strip.band), []
        for first, second in self._leads:
            green = np.linalg.inv(self._surface(matrix, first, second)[0])
            tails.append([-green @ matrix[0, first] @ u])
            for _ in range(depth - 1):
                tails[-1].append(-green @ matrix[0, second[:, None], first] @ tails[-1][-1])
        centre = u[np.abs(np.repeat(strip.rows, m)) <= strip.centre]
        profile = np.concatenate([*tails[0][::-1], centre, *tails[1]]).reshape(-1, m)
        return np.arange(len(profile)) - len(profile) // 2, profile / profile.flat[np.abs(profile).argmax()]
