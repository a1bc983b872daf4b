"""The deadline of the running study. Assembly and factorisation check it, so every solver respects it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from acfem.arrays import compile_seconds


class OutOfTime(Exception):
    """The deadline has passed. This is not a `SolverError`, so that no solver mistakes it for a failed step."""

    partial: Any = None  # the partial solution, as in `SolverError`
    finding = ""  # a lack of time establishes nothing about the crystal; see `AcfemError`


_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


def now() -> float:
    """Return the time in seconds, without the time spent compiling kernels, which happens once per installation."""
    return time.perf_counter() - compile_seconds()


@contextmanager
def deadline(moment: float) -> Iterator[None]:
    """Set the deadline inside a `with` block. `moment` is a time on the clock of `now`."""
    token = _DEADLINE.set(moment)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def require_time(seconds: float = 0.0) -> None:
    """Raise `OutOfTime` if fewer than `seconds` are left before the deadline."""
    if _DEADLINE.get() < math.inf and now() + seconds > _DEADLINE.get():
        raise OutOfTime
