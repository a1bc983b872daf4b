"""The rows of a screen as text, for its report and for the terminal."""

import math
from typing import Any

from acfem.quantities import format_with_error

_MOST_DIGITS = 5  # in an overview; no potential is known so well, and the files have all digits


def format_answer(value: float, error: float) -> str:
    """Return a value with its error for an overview, in which an error beyond the fifth digit is rounded up to it."""
    if math.isnan(error) or not value:
        return f"{value:.{_MOST_DIGITS - 1}g}"
    return format_with_error(value, max(error, 2 * 10 ** (math.floor(math.log10(abs(value))) + 1 - _MOST_DIGITS)))


def read_screen_row(row: dict[str, Any]) -> tuple[str, str, str]:
    """Return the state of a row of a screen, its note, and its value as text, which is empty if it has none."""
    state, _, note = row["status"].partition(": ")
    if math.isnan(row["value"]):
        return state, note, ""
    return (
        state,
        note,
        f"below {row['value']:.2g}" if state == "upper bound" else format_answer(row["value"], row["error"]),
    )
