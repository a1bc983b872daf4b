"""Keeps what a path has found so far: for the progress line, for a checkpoint, and for the report of an error."""

from types import TracebackType
from typing import Self

from acfem.clock import OutOfTime
from acfem.errors import SolverError
from acfem.linalg import Factoriser
from acfem.model import Model
from acfem.paths.cache import current_store
from acfem.paths.checkpoints import pack
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.states import History


class Recorder:
    """A context for following one path. An error that leaves it carries the latest history as its `partial`."""

    def __init__(self, monitor: Monitor, key: str | None = None) -> None:
        """Checkpoints are offered under `key`, if there is one."""
        self.monitor, self._key = monitor, key
        self._latest: History | None = None
        self.factorisations = 0
        self._counts: dict[Factoriser, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, SolverError | OutOfTime):
            error.partial = error.partial or self._latest

    def begin(self, history: History) -> None:
        """Remember the start of a path, unless a history is known already."""
        self._latest = self._latest or history

    def remember(self, history: History) -> None:
        """Remember the history for the report of an error."""
        self._latest = history

    def record(self, history: History, detail: str) -> None:
        """Report a history that has gained a point."""
        self.remember(history)
        self.monitor.progress(f"{history.model.size:,} unknowns, {detail}")
        if self._key is not None:
            current_store().offer(self._key, lambda: pack(Solution(history)))

    def start_counting(self, model: Model) -> None:
        """Count this model's factorisations from now until `stop_counting`."""
        self._counts.setdefault(model.factoriser, model.factoriser.count)

    def stop_counting(self) -> None:
        self.factorisations += sum(factoriser.count - before for factoriser, before in self._counts.items())
        self._counts.clear()
