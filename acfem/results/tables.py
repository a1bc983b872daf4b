"""Tables of named columns, and the formatting of values as text."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array

Table = dict[str, Array]
_MOST_DIGITS = 5  # in an overview; no potential is known so well, and the files have all digits
BEST_PRECISION = 1e-6  # no smaller relative error is stated, since two programs interpolate a table so differently


def table_of(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> Table:
    """Return a table with the given column names and rows."""
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}


def show(value: Any, digits: int = 9) -> str:
    """Return a value as text. A float has `digits` significant digits, or 3 if it is below 1e-7 in size."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(show(item, digits) for item in value)}]"
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value + 0.0:.{3 if abs(value) < 1e-7 else digits}g}"
    return {None: "none", True: "yes", False: "no"}[value] if value is None or isinstance(value, bool) else str(value)


def format_with_error(value: float, error: float | None, digits: int = 4) -> str:
    """Return the text "value +- error", or the value with `digits` significant digits if there is no error.

    Both numbers end at the first digit of the error, or at its second digit if the first is 1. The error is rounded up.
    """
    text = format_like(value, error, digits)
    return f"{text} +- {format_error(error)}" if error and math.isfinite(error) else text


def format_like(value: float, error: float | None, digits: int = 4) -> str:
    """Return the value alone, as `format_with_error` shows it."""
    if not error or not math.isfinite(error):
        return f"{value:.{digits}g}"
    places = _decimal_places(error)
    return f"{round(value, places) + 0.0:.{max(places, 0)}f}"


def format_error(error: float) -> str:
    """Return a positive error, rounded up to one digit, or to two if the first is 1."""
    places = _decimal_places(error)
    return f"{math.ceil(error * 10**places - 1e-9) / 10**places:.{max(places, 0)}f}"


def _decimal_places(error: float) -> int:
    places = -math.floor(math.log10(error))
    return places + 1 if error * 10**places < 2 else places


def list_records(table: Table) -> list[dict[str, Any]]:
    """Return the rows of a table, each as a dictionary."""
    return [dict(zip(table, row, strict=True)) for row in zip(*(one.tolist() for one in table.values()), strict=True)]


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
