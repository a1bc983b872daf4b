"""Tables of named columns, each with its unit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array

Columns = Mapping[str, Array]


class Table(dict[str, Array]):
    """The columns of a table by their names. `units` has the unit of each, which is empty for text or a pure number."""

    def __init__(self, columns: Mapping[str, tuple[Any, str]]) -> None:
        """Each column is given as a pair of its values and its unit."""
        super().__init__({name: np.asarray(values) for name, (values, _) in columns.items()})
        self.units = {name: unit for name, (_, unit) in columns.items()}

    def add(self, name: str, values: Any, unit: str) -> None:
        self[name], self.units[name] = np.asarray(values), unit


def table_of(units: Mapping[str, str], rows: Sequence[Sequence[Any]]) -> Table:
    """Return a table of the rows. `units` has the name and the unit of each column."""
    columns = zip(*rows, strict=True) if rows else [()] * len(units)
    return Table({name: (column, unit) for (name, unit), column in zip(units.items(), columns, strict=True)})


def units_of_columns(table: Columns) -> dict[str, str]:
    """Return the unit of each column. Those of a plain dictionary of arrays are empty."""
    return {name: getattr(table, "units", {}).get(name, "") for name in table}


def list_records(table: Columns) -> list[dict[str, Any]]:
    """Return the rows of a table, each as a dictionary."""
    return [dict(zip(table, row, strict=True)) for row in zip(*(one.tolist() for one in table.values()), strict=True)]
