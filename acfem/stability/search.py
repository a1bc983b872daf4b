"""Searches for the minimum of a function, and for a zero of a function."""

from collections.abc import Callable

import numpy as np

from acfem.arrays import Array
from acfem.dimensions import DIMENSIONS


def refine_minimum(
    function: Callable[[Array], Array], starts: Array, widths: Array | float, rounds: int
) -> tuple[float, Array]:
    """Return the smallest value of `function` near any of `starts`, and the point at which it occurs.

    `starts` has the shape (k, d). Each round searches a grid around the best points so far, and then shrinks the grid.
    """
    count, dim = starts.shape
    side = DIMENSIONS[dim].zoom_side
    grid = np.indices((side,) * dim).reshape(dim, -1).T * (2 / (side - 1)) - 1
    best, widths = starts, np.ones(count) * widths
    for _ in range(rounds):
        points = best[:, None] + widths[:, None, None] * grid
        values = function(points.reshape(-1, dim)).reshape(count, -1)
        best, widths = points[np.arange(count), values.argmin(axis=1)], widths * 2.2 / (side - 1)
    return float(values.min()), best[values.min(axis=1).argmin()]


def find_root(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Return a zero of `function` between two points at which it has opposite signs."""
    from scipy.optimize import brentq  # it is slow to import, and most runs do not need it

    return float(brentq(function, low, high, xtol=tolerance))
