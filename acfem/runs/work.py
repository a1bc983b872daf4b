"""What a worker is given and what it returns, in a local process or on a cluster."""

from collections.abc import Callable
from typing import Any, Protocol

from acfem.machine import sharing_cores
from acfem.paths.monitor import Monitor
from acfem.runs.needs import Needs
from acfem.runs.progress import Relay

Outcome = dict[str, Any]  # what a job has found, or its "error"


class Work(Protocol):
    """A job for a worker. It must be picklable."""

    @property
    def needs(self) -> Needs | None:
        """The needs of the job's calculator, if it has one."""

    def __call__(self, monitor: Monitor) -> Outcome: ...


def run_work(job: Work, threads: int, send: Callable[[str], None]) -> Outcome:
    """Run a job in this worker, on the given number of threads. `send` receives its progress."""
    with sharing_cores(threads):
        return job(Relay(send))
