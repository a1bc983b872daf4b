"""The record of the errors that a study has survived, by taking a smaller model or by leaving something out.

Code that catches an error and goes on records it here. The callers then know that the answer may be incomplete.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple

from acfem.clock import OutOfTime
from acfem.errors import AcfemError
from acfem.notices import Notice


class Setback(NamedTuple):
    """An error that a study has survived. Only one of the kind "solver" is sure to occur again in the same way."""

    kind: Literal["passing", "budget", "solver"]
    message: str

    def to_notice(self, kind: str, template: str, **figures: Any) -> Notice:
        """Return a warning that has this setback among its figures. The template may name its `cause`."""
        return Notice(kind, template, cause=self.message, setback=self.kind, **figures)


_RECORDS: ContextVar[tuple[list[Setback], ...]] = ContextVar("setbacks", default=())


@contextmanager
def recording_setbacks() -> Iterator[list[Setback]]:
    """Yield a list that receives each different setback of the `with` block. Such blocks may be nested."""
    record: list[Setback] = []
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


def record_setback(error: AcfemError | OutOfTime) -> Setback:
    """Record an error after which the study goes on, and return it with a message for the user."""
    if isinstance(error, OutOfTime):
        setback = Setback("budget", "the budget ended. Raise study.seconds.")
    else:
        setback = Setback("passing" if error.may_pass else "solver", str(error))
    for record in _RECORDS.get():
        if setback not in record:
            record.append(setback)
    return setback


def record_passing(error: AcfemError) -> AcfemError:
    """Mark and return an error that need not occur again. It is recorded at once, so that no handler can hide it."""
    error.may_pass = True
    record_setback(error)
    return error


def is_undisturbed() -> bool:
    """Return whether another attempt, with any budget, would compute the same as this one has so far."""
    return all(setback.kind == "solver" for record in _RECORDS.get() for setback in record)
