"""The error that comes from the length of a line, where the user has fixed its number of periods."""

import math
from collections.abc import Callable

from acfem.quantities import Quantity
from acfem.results.draft import Draft
from acfem.trust.refinement import error_estimate


def error_of_length(solve: Callable[[int], float], periods: int, usual: int) -> float:
    """Return the error of `solve(periods)` against an endless line. `usual` is the length that acfem would choose.

    That error falls at least like 1 / length, so a line of twice the length shows at least half of it. A line that is
    far longer than usual is compared with one of half its length, which costs less.
    """
    other = periods // 4 * 2 + 1 if periods > 2 * usual else max(2 * periods + 1, usual)
    return error_estimate([solve(other), solve(periods)])


def add_length_error(draft: Draft, answer: Quantity, measure: Callable[[], float]) -> Quantity:
    """Return the answer with the error that `measure` gives. If that fails, the answer has no error estimate."""
    error = math.nan
    with draft.optional("the error estimate, which needs a line of another length", within_budget=True):
        error = 0.0 if answer.error is None else measure()
    return answer.plus(length=error)
