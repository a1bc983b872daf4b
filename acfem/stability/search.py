"""Searches for the minimum of a function, and for a zero of a function."""

from collections.abc import Callable

import numpy as np

from acfem.arrays import Array
from acfem.dimensions import DIMENSIONS

_SAME_VALUE = 1e-9  # values that are equal by symmetry differ by less than this fraction, through rounding


def refine_minimum(
    function: Callable[[Array], Array],
    starts: Array,
    widths: Array | float,
    rounds: int,
    axes: Array | None = None,
    exceeds: Callable[[Array, Array], Array] | None = None,
) -> tuple[float, Array]:
    """Return the smallest value of `function` near any of `starts`, and the point at which it occurs.

    `starts` has the shape (k, d). Each round searches a grid around the best points so far, and then shrinks the grid.
    With `axes` of shape (k, fewer than d, d), each search moves only along its own. `exceeds` may mark cheaply the
    points at which the function is above the given values. Those that cannot improve their search are then skipped,
    except for the corners of the grid, which show how much the function varies.
    """
    axes = np.eye(starts.shape[1])[None] if axes is None else axes
    dim = axes.shape[1]
    side = DIMENSIONS[dim].zoom_side
    grid = np.indices((side,) * dim).reshape(dim, -1).T * (2 / (side - 1)) - 1
    best, moves = starts, (np.ones(len(starts)) * widths)[:, None, None] * (grid @ axes)
    least, is_needed = np.empty(0), (np.abs(grid) == 1).all(axis=1) | ~grid.any(axis=1)
    for _ in range(rounds):
        points = best[:, None] + moves
        values, is_tried = np.empty(points.shape[:2]), np.ones(points.shape[:2], bool)
        if exceeds is not None and len(least):
            values[:] = least[:, None]
            is_tried = is_needed | ~exceeds(points.reshape(values.size, -1), values.ravel()).reshape(values.shape)
        values[is_tried] = function(points[is_tried])
        most, values[~is_tried] = values.max(axis=1), np.inf
        least, best = values.min(axis=1), points[np.arange(len(best)), values.argmin(axis=1)]
        kept = _find_rivals(least, most)
        least, best, moves = least[kept], best[kept], moves[kept] * 2.2 / (side - 1)
    return float(least.min()), best[least.argmin()]


def _find_rivals(least: Array, most: Array) -> Array:
    """Mark the searches that may still find the minimum, given the extreme values on the grid of each.

    A search can gain less than the variation on its grid. Of those that are equal by symmetry, the first is enough.
    """
    is_alike = np.isclose(least[:, None], least, _SAME_VALUE, 0) & np.isclose(most[:, None], most, _SAME_VALUE, 0)
    may_win = ~(least > least.min() + most - least)
    return may_win & ~np.tril(is_alike & may_win, -1).any(axis=1)


def find_root(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Return a zero of `function` between two points at which it has opposite signs."""
    from scipy.optimize import brentq  # it is slow to import, and most runs do not need it

    return float(brentq(function, low, high, xtol=tolerance))
