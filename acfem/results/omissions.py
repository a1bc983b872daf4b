"""Keeps an answer when something that only describes or confirms it cannot be computed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from acfem.clock import OutOfTime, deadline
from acfem.errors import AcfemError
from acfem.solvers.system import reporting_breakdown

_SAME_CAUSE = 30  # leading characters in which two messages about one cause agree


class Omissions:
    """Records the parts that a result lacks, because the potential failed or the budget ended after the answer."""

    def __init__(self) -> None:
        self._parts: dict[str, list[str]] = {}  # by their cause

    @contextmanager
    def optional(self, part: str, within_budget: bool = False) -> Iterator[None]:
        """Run the block that computes `part`, and go on if it fails. Only a costly part keeps to the budget."""
        try:
            with nullcontext() if within_budget else deadline(math.inf), reporting_breakdown():
                yield
        except (AcfemError, OutOfTime) as error:
            cause = str(error) if isinstance(error, AcfemError) else "the budget ended. Raise study.seconds."
            # A potential that has failed once usually goes on failing, with messages that differ only in detail.
            known = next((other for other in self._parts if other[:_SAME_CAUSE] == cause[:_SAME_CAUSE]), cause)
            self._parts.setdefault(known, []).append(part)

    @property
    def warnings(self) -> tuple[str, ...]:
        """One warning for each cause."""
        return tuple(f"the result lacks {'; '.join(parts)}. The cause: {cause}" for cause, parts in self._parts.items())
