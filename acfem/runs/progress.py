"""Collects the progress of jobs that run in other processes, and shows it as one line."""

import math
import time
from collections.abc import Callable, Mapping

from acfem.paths.monitor import Monitor

POLL_INTERVAL = 1.0  # seconds between lines of progress, and between checks of whether a cluster has workers
_RELAY_INTERVAL = 1.0  # seconds between the messages of one worker, so that a large cluster does not flood its client
_MOST_SHOWN = 4  # running jobs; more would not fit on a few lines of a terminal


class Relay(Monitor):
    """The monitor of a job in a worker. It sends the job's progress to the process that has started the job."""

    def __init__(self, send: Callable[[str], None]) -> None:
        self._send, self._last = send, -math.inf

    def progress(self, text: str) -> None:
        if time.monotonic() - self._last >= _RELAY_INTERVAL:
            self._last = time.monotonic()
            self._send(text)


class Board:
    """Knows which jobs are done, and what each running job has last said.

    `names` has the name of every job, including those that an earlier run has finished. `noun` is their plural.
    """

    def __init__(self, monitor: Monitor, noun: str, names: Mapping[int, str]) -> None:
        self.monitor, self._noun, self._names = monitor, noun, names
        self._done, self._running = set[int](), dict[int, str]()

    def hear(self, job: int, text: str) -> None:
        """Record the progress of a job. The last messages of a job may arrive after its outcome."""
        if job not in self._done:
            self._running[job] = text

    def finish(self, job: int) -> None:
        self._done.add(job)
        self._running.pop(job, None)

    def show(self) -> None:
        running = [f"{self._names[job]}: {text}" for job, text in self._running.copy().items()]
        others = [f"{len(running) - _MOST_SHOWN} more are running"] * (len(running) > _MOST_SHOWN)
        count = f"{len(self._done)} of {len(self._names)} {self._noun} done"
        self.monitor.progress(" | ".join([count, *running[:_MOST_SHOWN], *others]))
