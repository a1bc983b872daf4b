"""Runs independent jobs, such as the points of a sweep, in local processes or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

from acfem.errors import InputError, require_extra
from acfem.machine import cores
from acfem.paths.monitor import Monitor
from acfem.version import __version__

_POLL_INTERVAL = 1.0  # seconds between checks of whether the cluster has workers
_MOST_WAIT = 300.0  # seconds to wait without any worker; workers that a batch job starts arrive within this time
Outcome = dict[str, Any]  # what a job has found, or its "error"
Work = Callable[[], Outcome]  # it must be picklable


def run_jobs(
    jobs: Mapping[int, Work], workers: int | None, scheduler: str | None, monitor: Monitor
) -> Iterator[tuple[int, Outcome]]:
    """Yield the index and the outcome of each job as it finishes, on the Dask cluster or else in local processes."""
    return run_on_cluster(jobs, scheduler, monitor) if scheduler else run_on_processes(jobs, workers)


def count_workers(workers: int | None) -> int:
    """Return the number of local processes, which is one for each core by default."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers: {workers} is too few. Use 1 or more.")
    return workers or cores()


def _start_worker() -> None:
    """Make the worker ignore Ctrl-C, which the parent process handles, and exit when the parent exits."""

    def exit_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def run_on_processes(jobs: Mapping[int, Work], workers: int | None) -> Iterator[tuple[int, Outcome]]:
    """Run the jobs in local processes, and yield the index and the outcome of each job as it finishes.

    Each worker has a pool of its own, so that a process that dies loses only its own point. Each study runs on one
    thread.
    """
    waiting, others = list(jobs)[::-1], set(multiprocessing.active_children())
    running: dict[Future[Outcome], tuple[int, ProcessPoolExecutor]] = {}

    def start(pool: ProcessPoolExecutor | None) -> None:
        if waiting:
            pool = pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
            k = waiting.pop()
            running[pool.submit(jobs[k])] = (k, pool)
        elif pool is not None:
            pool.shutdown()

    try:
        for _ in range(count_workers(workers)):
            start(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                k, pool = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                start(None if died else pool)
                yield (
                    k,
                    {"error": "the worker process died; it may have run out of memory."} if died else future.result(),
                )
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()


def run_on_cluster(jobs: Mapping[int, Work], scheduler: str, monitor: Monitor) -> Iterator[tuple[int, Outcome]]:
    """Run the jobs on a Dask cluster, and yield the index and the outcome of each job as it finishes.

    The scheduler gives the points of a lost worker to the other workers.
    """
    distributed = require_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at '{scheduler}' ({error}). Check the address."
        ) from None
    version = __version__

    def solve_if_same_version(job: Work) -> Outcome:
        """Solve the job if the worker has our version of acfem, and otherwise return the worker's version.

        Dask sends a local function together with its code, so a worker of any version can run this one.
        """
        worker_version = sys.modules["acfem"].__version__
        return job() if worker_version == version else {"version": worker_version}

    with client, client.as_current():
        futures = {client.submit(solve_if_same_version, job, pure=False): k for k, job in jobs.items()}
        worker_last_seen = time.monotonic()
        while futures:
            with suppress(TimeoutError):
                distributed.wait(list(futures), _POLL_INTERVAL, "FIRST_COMPLETED")
            if client.nthreads():
                worker_last_seen = time.monotonic()
            elif time.monotonic() - worker_last_seen > _MOST_WAIT:
                raise InputError(
                    f"--scheduler: '{scheduler}' has had no worker for {_MOST_WAIT:g} s. Start some with "
                    f"`dask worker {scheduler}`; the same command then resumes the sweep."
                )
            else:
                monitor.progress(f"waiting for a worker to join {scheduler}")
            for future in [future for future in futures if future.done()]:
                yield futures.pop(future), _fetch_outcome(future)


def _fetch_outcome(future: Any) -> Outcome:
    """Return the outcome of a finished Dask task. Raise an InputError if its worker has another version of acfem."""
    try:
        outcome: Outcome = future.result()
    except Exception as error:
        return {"error": f"the cluster lost this point ({type(error).__name__}: {error})"}
    if "version" in outcome:
        raise InputError(
            f"--scheduler: a worker has acfem {outcome['version']}, and this is {__version__}. Install the same "
            "version on every machine; the same command then resumes the sweep."
        )
    return outcome
