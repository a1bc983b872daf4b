"""The stability constant of one flat interface between two half-spaces.

For waves exp(i k x) along the interface, H - gamma B reduces to a banded matrix over the rows, where H is the Hessian
and B is the matrix of the gradient norm. Cyclic reduction eliminates the two half-spaces, doubling the depth at each
step until nothing changes. The matrix that remains is positive semidefinite for all k exactly when gamma is at most the
stability constant. A strong penalty lowers the least stable k in proportion to 1 / kappa, so k is searched on a
logarithmic scale.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.stability.bloch import BlochAnalysis
from acfem.stability.search import find_root, refine_minimum
from acfem.stability.strips import Strip

_LOG_WAVENUMBERS = np.log(np.concatenate([np.geomspace(3e-5, 0.3, 26)[:-1], np.linspace(0.3, np.pi, 20)]))
_MAX_DOUBLINGS = 26


@dataclass(frozen=True, eq=False)
class InterfaceMode:
    """The stability constant `gamma` of a flat interface, and the mode that is bound to it if there is one."""

    gamma: float
    bulk: float  # the constant of the half-spaces alone; gamma equals it unless a mode is bound to the interface
    wavenumber: float | None  # per site along the interface; None on the chain, or without a bound mode
    rows: Array
    profile: Array  # (rows, m) complex amplitudes, of which the largest is 1; empty without a bound mode


class FlatInterface:
    """The stability of a flat interface between a half-space of atoms and a half-space of elements.

    It continues the Hessian and the gradient norm of a `Strip` to infinity on both sides. The attribute `mode` holds
    the result. For a metal, stability constants are in eV per cubic angstrom (per square angstrom for a sheet).

    Parameters
    ----------
    strip : Strip
        The crystal, the potential, the coupling and the deformation.
    hessian : array or None
        A Hessian to analyse, in the form that `Strip.by_shift` returns. The default is the Hessian of the strip.
    bulk : float or None
        The stability constant of the half-spaces alone, to go with `hessian`. By default it is computed from the
        potential of the strip.

    Examples
    --------
    >>> import acfem
    >>> strip = acfem.Strip(acfem.chain(), acfem.Quadratic([-0.9, -0.3, 0.1, 0]), acfem.Coupling("qnl"))
    >>> mode = acfem.FlatInterface(strip).mode
    >>> round(mode.bulk, 4), round(mode.gamma, 4)  # the lattice is stable, but the interface is not
    (0.2, -0.6243)
    """

    def __init__(self, strip: Strip, hessian: Array | None = None, bulk: float | None = None) -> None:
        self.strip, self._bulk = strip, bulk
        m = strip.lattice.components
        self.hessian = strip.by_shift(strip.hessian) if hessian is None else hessian
        self.norm = np.kron(strip.by_shift(strip.model.norm.laplacian), np.eye(m))
        row = np.repeat(strip.rows, m)
        self._inner = np.flatnonzero(np.abs(row) <= strip.centre)
        if strip.lattice.dim == 1:  # a translation costs no energy, so fix one site
            self._inner = self._inner[row[self._inner] != 0]
        # This lists the first and the second block of rows of each half-space.
        self._half_spaces = [
            [np.flatnonzero((side * row - strip.centre - 1) // strip.band == depth) for depth in (0, 1)]
            for side in (-1, 1)
        ]

    @cached_property
    def bulk(self) -> float:
        """The stability constant of the half-spaces alone, without the interface."""
        if self._bulk is not None:
            return self._bulk
        bloch = BlochAnalysis(self.strip.lattice, self.strip.potential, self.strip.deformation)
        return (bloch.atomistic if self.strip.model.scheme.sites else bloch.cauchy_born).gamma

    def _matrices(self, k: Array, gamma: float) -> Array:
        """Return H - gamma B as a matrix over the rows, for each wavenumber in k."""
        shifts = np.arange(len(self.hessian)) - len(self.hessian) // 2
        return np.tensordot(np.exp(1j * k[:, None] * shifts), self.hessian - gamma * self.norm, 1)

    def _eliminate_half_space(self, matrices: Array, first: Array, second: Array) -> Array:
        """Return the matrix of the first block of rows of a half-space, after all its other blocks are eliminated."""
        block, outward = matrices[:, first[:, None], first], matrices[:, first[:, None], second]
        scale = np.abs(block).max() + 1e-300
        # The small shift stops rounding errors from making a marginally stable bulk unstable.
        block = block + 2e-15 * scale * np.eye(len(first))
        surface, inward, size = block.copy(), outward.conj().transpose(0, 2, 1), len(first)
        for _ in range(_MAX_DOUBLINGS):
            solved = np.linalg.solve(block, np.concatenate([outward, inward], axis=2))
            out, back = outward @ solved, inward @ solved
            surface -= out[:, :, size:]
            block = block - out[:, :, size:] - back[:, :, :size]
            outward, inward = -out[:, :, :size], -back[:, :, size:]
            if np.abs(outward).max() < 1e-12 * scale:
                break
        return surface

    def _reduced_matrices(self, k: Array, gamma: float) -> Array:
        """Return H - gamma B on the rows near the interface, after both half-spaces are eliminated."""
        matrices, inner = self._matrices(k, gamma), self._inner
        reduced = matrices[:, inner[:, None], inner]
        for first, second in self._half_spaces:
            link = matrices[:, first[:, None], inner]
            reduced = reduced - link.conj().transpose(0, 2, 1) @ np.linalg.solve(
                self._eliminate_half_space(matrices, first, second), link
            )
        return reduced

    def _lowest_eigenvalues(self, k: Array, gamma: float) -> Array:
        return np.linalg.eigvalsh(self._reduced_matrices(k, gamma))[:, 0]

    def margin(self, gamma: float = 0.0, rounds: int = 0) -> tuple[float, float]:
        """Return a number that is negative if the stability constant is below `gamma`, and the least stable k.

        `gamma` must be below `bulk`. The search over the wavenumber k is refined `rounds` times.
        """
        if self.strip.lattice.dim == 1:
            return float(self._lowest_eigenvalues(np.zeros(1), gamma)[0]), 0.0

        def scaled(log_k: Array) -> Array:
            k = np.exp(log_k[:, 0])
            return (self._lowest_eigenvalues(k, gamma) + 1e-15 * np.abs(self.hessian).max()) / np.abs(np.sin(k / 2))

        values = scaled(_LOG_WAVENUMBERS[:, None])
        if not rounds:
            return float(values.min()), float(np.exp(_LOG_WAVENUMBERS[values.argmin()]))
        padded = np.pad(values, 1, constant_values=np.inf)
        minima = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
        minima = minima[np.argsort(values[minima])[:2]]
        least, log_k = refine_minimum(
            scaled, _LOG_WAVENUMBERS[minima, None], np.gradient(_LOG_WAVENUMBERS)[minima], rounds
        )
        return least, float(np.pi - abs(np.pi - np.exp(log_k[0])))

    @cached_property
    def mode(self) -> InterfaceMode:
        """The stability constant `gamma` of the interface, together with its least stable mode.

        It also holds `bulk`, the `wavenumber` per site along the interface, and the complex amplitudes `profile` of the
        mode in the `rows`. If no mode is bound to the interface, `gamma` equals `bulk` and the profile is empty.

        The search alternates between finding the least stable k at the present gamma, and finding the gamma at which
        that k is neutrally stable.
        """
        scale = float(np.abs(self.hessian).max() / np.abs(self.norm).max()) or 1.0
        gamma, k = self.bulk - 1e-10 * min(scale, self.strip.model.modulus), None
        for _ in range(40):
            worst = self.margin(gamma, 2 if k is None else 4)[1]

            def least(value: float, k: float = worst) -> float:
                return float(self._lowest_eigenvalues(np.array([k]), value)[0])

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
        """Return the rows and the amplitudes of the mode, scaled so that the largest amplitude is 1."""
        strip, m = self.strip, self.strip.lattice.components
        matrix = self._matrices(np.array([k]), gamma)
        u = np.zeros(matrix.shape[1], complex)
        u[self._inner] = np.linalg.eigh(self._reduced_matrices(np.array([k]), gamma)[0])[1][:, 0]
        depth, tails = int(np.clip(5 / k if k else 0, 30, 2000) / strip.band), []
        for first, second in self._half_spaces:
            green = np.linalg.inv(self._eliminate_half_space(matrix, first, second)[0])
            tails.append([-green @ matrix[0, first] @ u])
            for _ in range(depth - 1):
                tails[-1].append(-green @ matrix[0, second[:, None], first] @ tails[-1][-1])
        centre = u[np.abs(np.repeat(strip.rows, m)) <= strip.centre]
        profile = np.concatenate([*tails[0][::-1], centre, *tails[1]]).reshape(-1, m)
        return np.arange(len(profile)) - len(profile) // 2, profile / profile.flat[np.abs(profile).argmax()]
