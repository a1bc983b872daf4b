"""The deadline of the study that is running. Assembly and factorisation look at it, so every solver keeps to it."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from acfem.arrays import compile_seconds


class OutOfTime(Exception):
    """The deadline has passed. It is no `SolverError`, so that no solver takes it for a failed step."""

    partial: Any = None  # as in `SolverError`


_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


def now() -> float:
    """Seconds on a clock that stands still while kernels compile, which happens once after an installation."""
    return time.perf_counter() - compile_seconds()


@contextmanager
def deadline(moment: float) -> Iterator[None]:
    token = _DEADLINE.set(moment)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def require_time(seconds: float = 0.0) -> None:
    """Raises `OutOfTime` unless this much is left."""
    if _DEADLINE.get() < math.inf and now() + seconds > _DEADLINE.get():
        raise OutOfTime
