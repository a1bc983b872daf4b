"""Searches for the least value of a function, and for a zero."""

from collections.abc import Callable

import numpy as np

from acfem.arrays import Array
from acfem.dimensions import DIMENSIONS


def refine_minimum(
    function: Callable[[Array], Array], starts: Array, widths: Array | float, rounds: int
) -> tuple[float, Array]:
    """The least value near any of `starts` (k, d), and where. Each round searches a grid, and then shrinks it."""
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
    """A zero between two points where the function has opposite signs."""
    from scipy.optimize import brentq  # slow to import, and most runs need none

    return float(brentq(function, low, high, xtol=tolerance))
