"""The stability constants of the infinite lattice and of its Cauchy-Born limit.

For a wave u = a exp(i k.x), both the Hessian and the gradient norm reduce to small matrices on one site, which are
called their symbols. The symbol of the Hessian is the dynamical matrix. The stability constant gamma is its smallest
eigenvalue relative to the symbol of the norm, minimised over k. As k -> 0 along a direction n, this tends to the
smallest eigenvalue of the acoustic tensor of W.

In a crystal with a basis, the amplitude a has one vector for each sublattice, and the symbol of the norm is a matrix.
The unknowns of the long-wave limit are then the amplitude and the sublattice shifts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import zpotrf

from acfem.arrays import Array
from acfem.continuum.norm import strain_scales
from acfem.dimensions import DIMENSIONS
from acfem.model.harmonic import HarmonicCrystal
from acfem.stability.search import refine_minimum

# In a crystal with a basis, rounding errors dominate a wave whose (wavenumber * lattice constant)^2 is below this.
_MIN_WAVENUMBER_SQUARED = 1e-6
# The lowest branch is smooth. If it stays above this fraction of its median on the grid, it has no zero in between.
_CLEAR_MARGIN = 0.25


@dataclass(frozen=True, eq=False)
class Wave:
    """A plane wave in the perfect crystal, with its stability constant `gamma`."""

    gamma: float
    wave_vector: Array  # in the first Brillouin zone; zero for a long wave
    direction: Array  # of unit length
    polarisation: Array

    @property
    def is_long(self) -> bool:
        """Whether the wave is the limit of infinite wavelength."""
        return not self.wave_vector.any()


class BlochAnalysis(HarmonicCrystal):
    """The stability of the infinite perfect crystal against plane waves, at a homogeneous deformation.

    The attribute `atomistic` is the least stable wave of any wavelength, and `cauchy_born` is the least stable long
    wave. Each has a `wave_vector`, a `direction`, a `polarisation` and a stability constant `gamma`, which is positive
    if the wave is stable. For a metal, energies are in eV, and `gamma`, stresses and moduli are in eV per cubic
    angstrom (per square angstrom for a sheet).

    Parameters
    ----------
    lattice : Lattice
        The crystal.
    potential : Potential
        The interatomic potential.
    F : array, float or None
        The deformation gradient. A number means that multiple of the identity. The default is the undeformed crystal.

    Examples
    --------
    >>> import acfem
    >>> analysis = acfem.BlochAnalysis(acfem.chain(), acfem.Quadratic([-0.99, 0.1, 0.15, -0.2]))
    >>> round(analysis.atomistic.gamma, 4), round(analysis.cauchy_born.gamma, 4)
    (0.02, 0.38)
    """

    def _normalised_symbol(self, k: Array) -> tuple[Array, Array, Array]:
        """Return the dynamical matrix in a basis that is orthonormal in the gradient norm.

        The second result is that basis, of shape (points, S, S). The third marks the k at which the norm does not
        vanish.
        """
        size, (norms, basis) = len(self.lattice.basis), np.linalg.eigh(self._norm_symbol(k))
        usable = (
            norms[:, :1]
            > (_MIN_WAVENUMBER_SQUARED if size > 1 else 1e-9) * self.lattice.volume / self.lattice.spacing**2
        )
        basis = basis / np.sqrt(np.where(usable, norms, 1))[:, None]
        symbol = self.dynamical_matrix(k)
        for factor in (basis.conj(), basis):  # they act on the sublattices alone, from the left and from the right
            symbol = (factor.mT @ symbol.reshape(len(k), size, -1)).reshape(symbol.shape).mT
        return symbol, basis, usable

    def branches(self, k: Array) -> Array:
        """Return the eigenvalues relative to the gradient norm at the wave vectors k, with shape (points, S m).

        They are infinite where k is a reciprocal lattice vector.
        """
        symbol, _, usable = self._normalised_symbol(k)
        return np.where(usable, np.linalg.eigvalsh(symbol), np.inf)

    def _exceeds(self, fractions: Array, gamma: Array) -> Array:
        """Mark the waves whose branches all lie above their gamma. That is far faster than finding the branches."""
        k, m = fractions @ self.reciprocal, self.lattice.components
        symbol, norm = self.dynamical_matrix(k), gamma[:, None, None] * self._norm_symbol(k)
        for axis in range(m):
            symbol[:, axis::m, axis::m] -= norm
        return np.array([zpotrf(one.T, overwrite_a=True, clean=False)[1] == 0 for one in symbol])

    def _acoustic_tensor(self, directions: Array) -> Array:
        """Return the long-wave limit of the symbol, for the amplitude and the shifts, of shape (points, S m, S m)."""
        lattice, size = self.lattice, len(self.lattice.basis)
        spread = np.tile(np.eye(lattice.space + size - 1, size, 1 - lattice.space), (len(directions), 1, 1))
        spread[:, : lattice.space] = 0
        spread[:, : lattice.dim, 0] = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        spread /= strain_scales(lattice)[:, None]
        half = np.tensordot(spread, self._crystal.hessian, (1, 0))
        half = half.reshape(len(spread), -1, *half.shape[3:])
        return (spread.transpose(0, 2, 1)[:, None] @ half).reshape(len(spread), size * lattice.components, -1)

    @cached_property
    def cauchy_born(self) -> Wave:
        """The least stable long wave."""
        dim = self.lattice.dim
        side, rounds = DIMENSIONS[dim].direction_search
        grid = np.indices((2 * side + 1,) * dim).reshape(dim, -1).T / side - 1
        grid = grid[grid.max(axis=1) == 1]  # half the faces of a cube

        def least(directions: Array) -> Array:
            return np.linalg.eigvalsh(self._acoustic_tensor(directions))[:, 0]

        starts = grid[np.argsort(least(grid))[:4]]
        across = np.linalg.svd(starts[:, None])[2][:, 1:] if dim > 1 else None  # a direction's length does not matter
        gamma, best = refine_minimum(least, starts, 1.2 / side, rounds, across)
        return Wave(
            gamma if self._crystal.is_settled else -abs(gamma),
            np.zeros(dim),
            best / np.linalg.norm(best),
            np.linalg.eigh(self._acoustic_tensor(best[None]))[1][0, :, 0],
        )

    @cached_property
    def _on_grid(self) -> tuple[Array, Array]:
        """A grid of wave vectors, as fractions of the reciprocal vectors, and the lowest branch on it."""
        dim, side = self.lattice.dim, DIMENSIONS[self.lattice.dim].wave_search[0]
        steps = np.indices((side,) * dim).reshape(dim, -1)
        opposite = np.ravel_multi_index(tuple(-steps), (side,) * dim, mode="wrap")  # it has the same eigenvalues
        own, place = np.unique(np.minimum(np.arange(side**dim), opposite), return_inverse=True)
        grid = steps.T / side
        return grid, self.branches(grid[own] @ self.reciprocal)[place, 0].reshape((side,) * dim)

    @cached_property
    def is_stable(self) -> bool:
        """Whether every wave is stable. Where that is clear, it is found faster than the least stable wave."""
        values = self._on_grid[1][np.isfinite(self._on_grid[1])]
        is_clear = self._crystal.is_settled and values.min() > _CLEAR_MARGIN * np.median(values) > 0
        return bool(is_clear or self.atomistic.gamma > 0)

    @cached_property
    def atomistic(self) -> Wave:
        """The least stable wave of any wavelength."""
        dim, long, (grid, values) = self.lattice.dim, self.cauchy_born, self._on_grid
        side, rounds = DIMENSIONS[dim].wave_search

        def least(fractions: Array) -> Array:
            return self.branches(fractions @ self.reciprocal)[:, 0]

        lowest = np.all([values <= np.roll(values, step, axis) for axis in range(dim) for step in (1, -1)], axis=0)
        minima = np.flatnonzero(lowest.ravel() & (grid[:, 0] <= 0.5))
        starts = grid[minima[np.argsort(values.ravel()[minima])[:4]]]
        beside_long = long.direction @ np.linalg.inv(self.reciprocal)
        starts = np.vstack([starts, beside_long / np.abs(beside_long).max() / side / 2])
        gamma, best = refine_minimum(least, starts, 1 / side, rounds, exceeds=self._exceeds)
        if gamma >= long.gamma - 1e-10 * np.abs(values[np.isfinite(values)]).max():
            return long
        images = (best - np.rint(best) + np.indices((3,) * dim).reshape(dim, -1).T - 1) @ self.reciprocal
        k = images[np.linalg.norm(images, axis=1).argmin()]
        symbol, basis, _ = self._normalised_symbol(k[None])
        polarisation = (basis[0] @ np.linalg.eigh(symbol[0])[1][:, 0].reshape(len(basis[0]), -1)).ravel()
        polarisation /= np.linalg.norm(polarisation)
        return Wave(
            gamma,
            k,
            k / np.linalg.norm(k),
            (polarisation / np.exp(1j * np.angle(polarisation[np.abs(polarisation).argmax()]))).real,
        )

    def dispersion(self, points: int = 60) -> dict[str, Array]:
        """Return a table of the branches from k = 0 to the edge of the Brillouin zone.

        It has `points` rows for the direction of the least stable wave, and as many for each main direction. The
        columns are `line`, which names the direction, the wavenumber `k`, and `gamma_1`, `gamma_2`, ... for the
        branches.
        """
        dim = self.lattice.dim
        lines = {"critical": self.atomistic.direction} if dim > 1 else {}
        for steps in ([1, 0, 0], [0, 1, 0]) if dim == 2 else ([1, 0, 0], [1, 1, 0], [1, 1, 1])[:dim]:
            lines["+".join(axis for axis, step in zip("xyz", steps, strict=True) if step)] = (
                np.array(steps[:dim]) / sum(steps) ** 0.5
            )
        faces = (np.indices((5,) * dim).reshape(dim, -1).T - 2) @ self.reciprocal
        faces = faces[faces.any(axis=1)]
        fraction = np.tile(np.linspace(1e-3, 1, points), len(lines))
        edges = [n / np.max(2 * faces @ n / np.sum(faces**2, axis=1)) for n in lines.values()]
        k = fraction[:, None] * np.repeat(edges, points, axis=0)
        table = {"line": np.repeat(list(lines), points), "k": np.linalg.norm(k, axis=1)}
        return table | {f"gamma_{b + 1}": values for b, values in enumerate(self.branches(k).T)}
