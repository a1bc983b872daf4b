"""The optional parts of a result. An answer is kept even if a part that only describes or confirms it fails."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from acfem.clock import OutOfTime, deadline
from acfem.errors import AcfemError
from acfem.setbacks import record_setback
from acfem.solvers.system import reporting_breakdown

_PREFIX_LENGTH = 30  # Two messages have the same cause if they agree in this many leading characters.


class Omissions:
    """A record of the parts that a result lacks, because the potential failed or the budget ended after the answer."""

    def __init__(self) -> None:
        self._parts: dict[str, list[str]] = {}  # the missing parts for each cause

    @contextmanager
    def optional(self, part: str, within_budget: bool = False) -> Iterator[None]:
        """Run the block that computes `part`. If the block fails, record the cause and continue.

        The budget interrupts the block only if `within_budget` is true, which is meant for expensive parts.
        """
        try:
            with nullcontext() if within_budget else deadline(math.inf), reporting_breakdown():
                yield
        except (AcfemError, OutOfTime) as error:
            cause = record_setback(error).message
            # A potential that has failed once usually goes on failing, with messages that differ only in detail.
            known = next((other for other in self._parts if other[:_PREFIX_LENGTH] == cause[:_PREFIX_LENGTH]), cause)
            self._parts.setdefault(known, []).append(part)

    @property
    def warnings(self) -> tuple[str, ...]:
        """One warning for each cause."""
        return tuple(f"the result lacks {'; '.join(parts)}. The cause: {cause}" for cause, parts in self._parts.items())
