"""Preconditioned conjugate gradients that report negative curvature, which scipy's do not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.linalg.symmetric import SymmetricMatrix


@dataclass(frozen=True, eq=False)
class Iterate:
    x: Array
    converged: bool
    downhill: Array | None = None  # a direction of negative curvature, which proves the matrix indefinite


def conjugate_gradients(
    matrix: SymmetricMatrix, b: Array, precondition: Callable[[Array], Array], tolerance: float, limit: int
) -> Iterate:
    """Reduce the preconditioned residual of `matrix @ x = b` by `tolerance`, in at most `limit` steps."""
    x, residual = np.zeros_like(b), b.copy()
    direction = precondition(residual)
    square = first = residual @ direction
    for _ in range(limit):
        image = matrix @ direction
        curvature = direction @ image
        if not curvature > 0:
            return Iterate(x, False, direction)
        x += square / curvature * direction
        residual -= square / curvature * image
        z = precondition(residual)
        previous, square = square, residual @ z
        if square <= tolerance**2 * first:
            return Iterate(x, True)
        direction = z + square / previous * direction
    return Iterate(x, False)
