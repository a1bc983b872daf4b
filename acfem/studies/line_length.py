"""The error that comes from the length of a line, where the user has fixed its number of periods."""

from collections.abc import Callable
from typing import Any

from acfem.results.omissions import Omissions
from acfem.results.warnings import raise_error_estimate
from acfem.trust.accuracy import SAFETY_FACTOR


def error_of_length(solve: Callable[[int], float], periods: int, usual: int) -> float:
    """Return the error of `solve(periods)` against an endless line. `usual` is the length that acfem would choose.

    That error falls at least like 1 / length, so a line of twice the length shows at least half of it. A line that is
    far longer than usual is compared with one of half its length, which costs less.
    """
    other = periods // 4 * 2 + 1 if periods > 2 * usual else max(2 * periods + 1, usual)
    return SAFETY_FACTOR * abs(solve(other) - solve(periods))


def account_for_length(
    values: dict[str, Any], answer: float, measure: Callable[[], float], omissions: Omissions
) -> tuple[str, ...]:
    """Add the error that `measure` returns to the estimate in `values`, and warn if it breaks the tolerance."""
    if (others := values.get("error_estimate")) is None:
        return ()
    error = None
    with omissions.optional("the error estimate, which needs a line of another length", within_budget=True):
        error = measure()
    if error is None:
        values |= {"error_estimate": None, "tolerance_met": False}
        values.pop("error_parts", None)
        return ()
    was_met = values["tolerance_met"]
    raise_error_estimate(values, answer, others + error)
    text = (
        f"the tolerance is not met, because the length of the line adds {error:.2g} eV to the error. Raise "
        "study.periods, or remove it."
    )
    return (text,) * (was_met and not values["tolerance_met"])
