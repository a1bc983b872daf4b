"""A path in progress as plain arrays, and back."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from acfem.geometry import ExtraBonds
from acfem.model import Growth
from acfem.paths.monitor import Arrays
from acfem.solvers import Critical, PathPoint

# The names under which format 1 keeps the fields of each record, in their order. They outlive renamings in the code.
_STORED: dict[str, tuple[Any, tuple[str, ...]]] = {
    "point": (PathPoint, ("t", "u", "energy", "gammas", "modes", "horizon", "softness", "unstable")),
    "critical": (Critical, ("t", "bracket", "kind", "u", "mode", "grazed")),
    "extra": (ExtraBonds, ("start", "end", "vectors")),
}


def pack(
    points: Sequence[PathPoint], critical: Sequence[Critical], growth: Growth | None, notes: Sequence[str]
) -> Arrays:
    records: dict[str, Sequence[Any]] = {
        "point": points,
        "critical": critical,
        "extra": [growth.extra] if growth else [],
    }
    arrays = {
        f"{name}.{k}.{stored}": np.asarray(getattr(record, field.name))
        for name, group in records.items()
        for k, record in enumerate(group)
        for field, stored in zip(fields(record), _STORED[name][1], strict=True)
    }
    return arrays | {"reach": np.array(growth.reach if growth else 0.0), "notes": np.array(notes, dtype=str)}


def unpack(arrays: Arrays) -> tuple[list[PathPoint], list[Critical], Growth | None, tuple[str, ...]]:
    def records(name: str) -> list[Any]:
        (kind, names), found = _STORED[name], list[Any]()
        while f"{name}.{len(found)}.{names[0]}" in arrays:
            values = (arrays[f"{name}.{len(found)}.{field}"] for field in names)
            found.append(kind(*(value if value.ndim else value.item() for value in values)))
        return found

    growth = [Growth(extra, float(arrays["reach"])) for extra in records("extra")]
    return records("point"), records("critical"), growth[0] if growth else None, tuple(arrays["notes"].tolist())
