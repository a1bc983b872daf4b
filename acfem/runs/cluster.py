"""Runs independent jobs on a Dask cluster."""

import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from acfem.errors import InputError, require_extra
from acfem.machine import read_threads
from acfem.runs.progress import POLL_INTERVAL, Board
from acfem.runs.work import Outcome, Work, run_work
from acfem.version import __version__

_MOST_WAIT = 300.0  # seconds to wait without any worker; workers that a batch job starts arrive within this time
_MOST_SILENCE = 120.0  # seconds to wait for an answer of the scheduler; even a busy one answers much sooner


def run_on_cluster(jobs: Mapping[int, Work], scheduler: str, board: Board) -> Iterator[tuple[int, Outcome]]:
    """Run the jobs on a Dask cluster, and yield the index and the outcome of each job as it finishes.

    The scheduler gives the jobs of a lost worker to the other workers.
    """
    distributed = require_extra("distributed", "cluster")
    version, topic = __version__, f"acfem-{uuid.uuid4()}"

    def solve_if_same_version(k: int, pickled: bytes) -> Outcome:
        """Solve the job if the worker has our version of acfem, and otherwise return the worker's version.

        Dask sends a local function together with its code, so a worker of any version can run this one.
        """
        if (worker_version := __import__("acfem").__version__) != version:
            return {"version": worker_version}
        (run, job), worker = pickle.loads(pickled), distributed.get_worker()
        outcome: Outcome = run(job, worker.state.nthreads, lambda text: worker.log_event(topic, (k, text)))
        return outcome

    with _connecting(distributed, scheduler) as client:
        futures = {}
        with _reporting_loss(client, scheduler):
            client.subscribe_topic(topic, lambda event: board.hear(*event[1]))
            for place, (k, job) in enumerate(jobs.items()):
                pickled = pickle.dumps((_run_in_worker, job))
                futures[client.submit(solve_if_same_version, k, pickled, pure=False, priority=-place)] = k
        worker_last_seen = time.monotonic()
        while futures:
            with _reporting_loss(client, scheduler):
                with suppress(TimeoutError):
                    distributed.wait(list(futures), POLL_INTERVAL, "FIRST_COMPLETED")
                has_workers = client.nthreads(callback_timeout=_MOST_SILENCE)
            if has_workers:
                worker_last_seen = time.monotonic()
                board.show()
            elif time.monotonic() - worker_last_seen > _MOST_WAIT:
                raise InputError(
                    f"--scheduler: '{scheduler}' has had no worker for {_MOST_WAIT:g} s. Start some with "
                    f"`dask worker {scheduler}`; the same command then resumes the run."
                )
            else:
                board.monitor.progress(f"waiting for a worker to join {scheduler}")
            for future in [future for future in futures if future.done()]:
                with _reporting_loss(client, scheduler):
                    outcome = _fetch_outcome(future)
                yield futures.pop(future), outcome


def _run_in_worker(job: Work, worker_threads: int, send: Callable[[str], None]) -> Outcome:
    """A worker runs one job of a calculator at a time, so such a job gets all of the worker's threads."""
    return run_work(job, max(worker_threads, read_threads("OMP_NUM_THREADS") or 1) if job.needs else 1, send)


@contextmanager
def _connecting(distributed: Any, scheduler: str) -> Iterator[Any]:
    """Yield a client of the scheduler. Its log is off, since that would show a traceback for a lost connection."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler: no Dask scheduler answers at '{scheduler}' ({error}). Check the address."
            ) from None
        try:
            with client.as_current():
                yield client
        finally:
            with suppress(OSError):  # a lost scheduler does not confirm this
                client.close(timeout=2)
    finally:
        logger.disabled = was_disabled


@contextmanager
def _reporting_loss(client: Any, scheduler: str) -> Iterator[None]:
    """Raise an InputError if the `with` block fails because the scheduler has ended, restarted or fallen silent."""
    try:
        yield
    except Exception as error:  # Dask raises errors of many kinds while it tries to connect again
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise InputError(
            f"--scheduler: the connection to '{scheduler}' was lost. All finished work is stored. Start the scheduler "
            "and its workers again; the same command, without --force, then resumes the run."
        ) from None


def _fetch_outcome(future: Any) -> Outcome:
    """Return the outcome of a finished Dask task. Raise an InputError if its worker has another version of acfem."""
    if future.status == "error":
        error = future.exception(_MOST_SILENCE)
        return {"error": f"the cluster lost this job ({type(error).__name__}: {error})"}
    outcome: Outcome = future.result()
    if "version" in outcome:
        raise InputError(
            f"--scheduler: a worker has acfem {outcome['version']}, and this is {__version__}. Install the same "
            "version on every machine; the same command then resumes the run."
        )
    return outcome
