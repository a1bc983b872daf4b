"""Adds the remaining time to the progress of a study, and the force calls of an outside potential."""

import math

from acfem.clock import now
from acfem.paths.monitor import Monitor
from acfem.potentials.outside import Calls

_REFRESH = 1.0  # seconds between lines while the study itself has nothing new to say
_OVERDUE = 0.3  # a study that is later than expected is assumed to need this fraction of the time since, again
_SHORTEST = 3.0  # seconds; a shorter wait is not worth a mention


class Countdown(Monitor):
    """Passes everything on to a listener. The study says how long it expects to take, and this counts that down."""

    def __init__(self, listener: Monitor, calls: Calls | None) -> None:
        self._listener, self._calls, self._before = listener, calls, calls.count if calls else 0
        self._text, self._shown = "the perfect crystal", now()
        self._expected: tuple[float, float] | None = None  # the moment of the last prediction, and its seconds

    def expect(self, seconds: float) -> None:
        self._expected = now(), seconds
        self._listener.expect(seconds)

    def seconds_left(self) -> float:
        if self._expected is None:
            return 0.0
        spent = now() - self._expected[0]
        return max(self._expected[1] - spent, _OVERDUE * spent)

    def progress(self, text: str) -> None:
        self._text, self._shown, left = text, now(), self.seconds_left()
        parts = [f"{self._calls.count - self._before:,} force calls"] if self._calls else []
        parts += [f"roughly {describe_duration(left)} left"] * bool(left > _SHORTEST)
        self._listener.progress(f"{text}; {', '.join(parts)}" if parts else text)

    def on_call(self) -> None:
        if now() - self._shown > _REFRESH:
            self.progress(self._text.removeprefix("resuming "))

    def announce(self, text: str) -> None:
        self._listener.announce(text)

    def best_so_far(self, values: dict[str, float | None]) -> None:
        self._listener.best_so_far(values)


def describe_duration(seconds: float) -> str:
    """Return a rounded time with its unit."""
    if seconds < 55:
        return f"{5 * math.ceil(seconds / 5)} s"
    return f"{round(seconds / 60)} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
