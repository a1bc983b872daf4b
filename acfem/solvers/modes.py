"""Tracks the lowest modes of a Hessian from one point of a path to the next."""

import numpy as np

from acfem.arrays import Array
from acfem.linalg import Factor, Modes, SymmetricMatrix, lobpcg
from acfem.solvers.system import System

_ACCURACY = 1e-4  # the relative error of an eigenvalue; eigenvalues that are closer than this count as degenerate


def track_modes(
    system: System, hessian: SymmetricMatrix, factor: Factor, previous: Array, count: int
) -> tuple[Array, Array]:
    """Return the lowest eigenpairs, each in the place of the previous mode that it most resembles.

    `factor` is that of the Hessian minus a shift below its spectrum. The values are upper bounds. They are within a
    few per cent inside a cluster, and far better for a mode that separates from the rest, as a critical one does.
    """
    if not count:
        return np.empty(0), np.empty((system.size, 0))
    # The previous modes never leave their symmetry classes, so a random vector's Krylov space brings in the others.
    noise = np.random.default_rng(system.factoriser.count).normal(size=(system.size, 1 if previous.size else count))
    fresh = [factor.solve(np.sqrt(system.norm.areas)[:, None] * noise)]
    for _ in range(7 if previous.size else 0):
        fresh.append(factor.solve(system.norm @ fresh[-1]))
    start = np.hstack([previous.reshape(system.size, -1), *fresh])
    found = lobpcg(hessian.__matmul__, system.norm.__matmul__, factor.solve, start, count, _has_converged, 10)
    if previous.shape != found.vectors.shape:
        return found.values, found.vectors
    return _match(found, system.norm @ previous)


def _has_converged(modes: Modes) -> Array:
    return modes.errors < _ACCURACY * np.abs(modes.values)


def _match(found: Modes, weighted_previous: Array) -> tuple[Array, Array]:
    """Order the modes as the previous ones were, which are given times the matrix of the norm."""
    from scipy.optimize import linear_sum_assignment

    values, vectors = found.values, found.vectors
    overlap = weighted_previous.T @ vectors  # (previous, new)
    groups = np.cumsum(np.diff(values, prepend=-np.inf) > _ACCURACY * np.abs(values))
    alike = groups[:, None] == groups
    order = linear_sum_assignment(overlap**2 @ alike + 1e-3 * overlap**2, maximize=True)[1]
    values, vectors, groups = values[order], vectors[:, order], groups[order]
    for group in np.unique(groups):  # within a degenerate set, rotate to the previous modes; this also fixes signs
        members = groups == group
        left, _, right = np.linalg.svd(vectors[:, members].T @ weighted_previous[:, members])
        vectors[:, members] = vectors[:, members] @ (left @ right)
    return values, vectors
