"""Keeps the failure loads of LAMMPS, since they take hours. Delete a row of the file to compute it again."""

import csv
from collections.abc import Callable
from pathlib import Path

_FILE = Path(__file__).with_suffix(".csv")


def kept_load(name: str, compute: Callable[[], float | None]) -> float | None:
    """Return the load of this name, which is computed only if the file lacks it. None means no failure."""
    with _FILE.open(newline="") as file:
        loads = dict(csv.reader(file))
    if name not in loads:
        load = compute()
        loads[name] = "" if load is None else f"{load:.6g}"
        with _FILE.open("a", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow([name, loads[name]])
    return float(loads[name]) if loads[name] else None
