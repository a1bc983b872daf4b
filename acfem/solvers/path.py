"""What continuation returns, and the tracking of modes along it."""

from dataclasses import dataclass, field

import numpy as np

from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.linalg import Factor, Modes, SymmetricMatrix, davidson
from acfem.solvers.system import System


class UnstableStart(SolverError):
    """The first equilibrium is not a strict minimum."""


@dataclass(frozen=True, eq=False)
class PathPoint:
    t: float
    u: Array
    energy: float
    gammas: Array = field(
        default_factory=lambda: np.empty(0)
    )  # the lowest eigenvalues; an index follows a mode through crossings
    modes: Array = field(default_factory=lambda: np.empty((0, 0)))  # (n, k)
    buckling_step: float = np.inf  # the load step at which the Hessian, extrapolated linearly, turns singular
    buckling_gamma: float = np.inf  # the Rayleigh quotient of the mode that sets the buckling step
    unstable: int = 0  # the number of negative eigenvalues


@dataclass(frozen=True, eq=False)
class Critical:
    """A load at which an eigenvalue changes sign."""

    t: float
    bracket: tuple[float, float]
    kind: str  # "fold" or "bifurcation"
    u: Array  # the equilibrium at the last load before it
    mode: Array  # of unit norm; at a fold, in the direction in which the crystal is moving
    imperfect: bool = False  # the eigenvalue only came close to zero


@dataclass(frozen=True, eq=False)
class Path:
    points: list[PathPoint]
    critical: list[Critical]  # in the order they were met


def tracked_modes(
    system: System, hessian: SymmetricMatrix, factor: Factor, previous: Array, count: int
) -> tuple[Array, Array]:
    """The lowest eigenpairs, each in the place of the previous mode that it most resembles.

    `factor` is that of the Hessian less a shift below its spectrum. Values are upper bounds, within a few per cent
    inside a cluster, and far better for a mode that separates from the rest, as a critical one does.
    """
    if not count:
        return np.empty(0), np.empty((system.size, 0))
    # The previous modes never leave their symmetry classes, so a random vector's Krylov space brings in the others.
    noise = np.random.default_rng(system.factoriser.count).normal(size=(system.size, 1 if previous.size else count))
    fresh = [factor.solve(np.sqrt(system.norm.areas)[:, None] * noise)]
    for _ in range(7 if previous.size else 0):
        fresh.append(factor.solve(system.norm @ fresh[-1]))
    start = np.hstack([previous.reshape(system.size, -1), *fresh])
    found = davidson(hessian.__matmul__, system.norm.__matmul__, factor.solve, start, count, _settled, 10)
    if previous.shape != found.vectors.shape:
        return found.values, found.vectors
    return _matched(found, system.norm @ previous)


def _settled(modes: Modes) -> Array:
    return modes.errors < 1e-4 * np.abs(modes.values)


def _matched(found: Modes, b_previous: Array) -> tuple[Array, Array]:
    from scipy.optimize import linear_sum_assignment

    values, vectors = found.values, found.vectors
    overlap = b_previous.T @ vectors  # (previous, new)
    groups = np.cumsum(np.diff(values, prepend=-np.inf) > 1e-4 * np.abs(values))
    alike = groups[:, None] == groups
    order = linear_sum_assignment(overlap**2 @ alike + 1e-3 * overlap**2, maximize=True)[1]
    values, vectors, groups = values[order], vectors[:, order], groups[order]
    for group in np.unique(groups):  # within a degenerate set, rotate to the previous modes; this also fixes signs
        members = groups == group
        left, _, right = np.linalg.svd(vectors[:, members].T @ b_previous[:, members])
        vectors[:, members] = vectors[:, members] @ (left @ right)
    return values, vectors
