"""Tables of named columns, and the formatting of values as text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array

Table = dict[str, Array]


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
