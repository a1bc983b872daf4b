"""A path in progress as plain arrays, and back."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from acfem.coupling.neighbours import Growth
from acfem.geometry import ExtraBonds
from acfem.solvers import Critical, PathPoint
from acfem.studies.monitor import Arrays


def pack(
    points: Sequence[PathPoint], critical: Sequence[Critical], growth: Growth | None, notes: Sequence[str]
) -> Arrays:
    records: dict[str, Sequence[Any]] = {
        "point": points,
        "critical": critical,
        "extra": [growth.extra] if growth else [],
    }
    arrays = {
        f"{name}.{k}.{field.name}": np.asarray(getattr(record, field.name))
        for name, group in records.items()
        for k, record in enumerate(group)
        for field in fields(record)
    }
    return arrays | {"reach": np.array(growth.reach if growth else 0.0), "notes": np.array(notes, dtype=str)}


def unpack(arrays: Arrays) -> tuple[list[PathPoint], list[Critical], Growth | None, tuple[str, ...]]:
    def records(name: str, kind: Any) -> list[Any]:
        names, found = [field.name for field in fields(kind)], list[Any]()
        while f"{name}.{len(found)}.{names[0]}" in arrays:
            values = (arrays[f"{name}.{len(found)}.{field}"] for field in names)
            found.append(kind(*(value if value.ndim else value.item() for value in values)))
        return found

    growth = [Growth(extra, float(arrays["reach"])) for extra in records("extra", ExtraBonds)]
    return (
        records("point", PathPoint),
        records("critical", Critical),
        growth[0] if growth else None,
        tuple(arrays["notes"].tolist()),
    )
