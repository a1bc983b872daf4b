"""The preconditioned conjugate gradient method. Unlike scipy's version, it reports negative curvature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.linalg.symmetric import SymmetricMatrix


@dataclass(frozen=True, eq=False)
class IterativeSolution:
    """The last iterate of the conjugate gradient method, and the reason why the method stopped."""

    x: Array
    converged: bool
    downhill: Array | None = None  # a direction of negative curvature, which proves that the matrix is indefinite


def conjugate_gradients(
    matrix: SymmetricMatrix, b: Array, precondition: Callable[[Array], Array], tolerance: float, limit: int
) -> IterativeSolution:
    """Solve `matrix @ x = b` iteratively, in at most `limit` steps.

    The iteration has converged when the preconditioned residual has fallen by the factor `tolerance`.
    """
    x, residual = np.zeros_like(b), b.copy()
    direction = precondition(residual)
    square = initial_square = residual @ direction
    for _ in range(limit):
        image = matrix @ direction
        curvature = direction @ image
        if not curvature > 0:
            return IterativeSolution(x, False, direction)
        x += square / curvature * direction
        residual -= square / curvature * image
        z = precondition(residual)
        previous, square = square, residual @ z
        if square <= tolerance**2 * initial_square:
            return IterativeSolution(x, True)
        direction = z + square / previous * direction
    return IterativeSolution(x, False)
