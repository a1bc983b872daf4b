"""Reports progress for an outside potential, whose force calls dominate the cost."""

import math
from collections.abc import Callable

from acfem.clock import now
from acfem.paths.monitor import Arrays, Monitor
from acfem.potentials.outside import Calls

_REFRESH = 1.0  # seconds between lines while the study itself has nothing new to say
_SAMPLE = 0.2  # the fraction of its typical calls that the first model must make before its speed is known
_OVERDUE = 0.25  # a model that is later than expected is assumed to need this fraction of its time again


class Counting(Monitor):
    """Adds the number of force calls and the remaining time to each line of progress.

    The first model is expected to need `typical` calls. Each larger one starts from the last, and takes about as long.
    """

    def __init__(self, listener: Monitor, calls: Calls, typical: int) -> None:
        self._listener, self._calls, self._typical, self._before = listener, calls, typical, calls.count
        self._text, self._shown, self._ahead = "the perfect crystal", now(), 0.0
        self._starts: list[tuple[float, int]] = []  # the moment and the count, for each model

    def solving(self, ahead: float) -> None:
        self._ahead = ahead
        self._starts.append((now(), self._calls.large))

    def seconds_left(self) -> float | None:
        if not self._starts:
            return None
        (first, _), (began, count) = self._starts[0], self._starts[-1]
        spent, fraction = now() - began, (self._calls.large - count) / self._typical
        if len(self._starts) == 1 and fraction < _SAMPLE:
            return None
        each = (began - first) / (len(self._starts) - 1) if len(self._starts) > 1 else spent / min(fraction, 1)
        return max(each - spent, _OVERDUE * spent) + self._ahead * each

    def progress(self, text: str) -> None:
        self._text, self._shown, left = text, now(), self.seconds_left()
        outlook = "" if left is None else f", roughly {_duration(left)} left"
        self._listener.progress(f"{text}; {self._calls.count - self._before:,} force calls{outlook}")

    def on_call(self) -> None:
        if now() - self._shown > _REFRESH:
            self.progress(self._text.removeprefix("resuming "))

    def store(self, key: str, state: Callable[[], Arrays]) -> None:
        self._listener.store(key, state)

    def keep(self, key: str, state: Callable[[], Arrays]) -> None:
        self._listener.keep(key, state)

    def best_so_far(self, values: dict[str, float | None]) -> None:
        self._listener.best_so_far(values)

    def recall(self, key: str) -> Arrays | None:
        return self._listener.recall(key)


def _duration(seconds: float) -> str:
    if seconds < 55:
        return f"{5 * math.ceil(seconds / 5)} s"
    return f"{round(seconds / 60)} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
