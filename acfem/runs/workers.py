"""Runs independent jobs, such as the points of a sweep, in local processes or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from acfem.errors import InputError, require_extra
from acfem.machine import cores
from acfem.paths.monitor import Monitor
from acfem.runs.progress import Board, Relay
from acfem.version import __version__

_POLL_INTERVAL = 1.0  # seconds between lines of progress, and between checks of whether the cluster has workers
_MOST_WAIT = 300.0  # seconds to wait without any worker; workers that a batch job starts arrive within this time
Outcome = dict[str, Any]  # what a job has found, or its "error"
Work = Callable[[Monitor], Outcome]  # it must be picklable
_to_parent: list[Connection] = []  # in a local worker, the pipe that takes its progress


def run_jobs(
    jobs: Mapping[int, Work], workers: int | None, scheduler: str | None, board: Board
) -> Iterator[tuple[int, Outcome]]:
    """Yield the index and the outcome of each job as it finishes, on the Dask cluster or else in local processes.

    The jobs start in the order in which they are given.
    """
    if not jobs:
        return
    board.show()
    for k, outcome in run_on_cluster(jobs, scheduler, board) if scheduler else run_on_processes(jobs, workers, board):
        board.finish(k)
        yield k, outcome
        board.show()


def count_workers(workers: int | None) -> int:
    """Return the number of local processes, which is one for each core by default."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers: {workers} is too few. Use 1 or more.")
    return workers or cores()


def _start_worker(pipe: Connection) -> None:
    """Make the worker ignore Ctrl-C, which the parent process handles, and exit when the parent exits."""

    def exit_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    _to_parent.append(pipe)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


@contextmanager
def _holding_signals() -> Iterator[None]:
    """Hold Ctrl-C and SIGPIPE back in a `with` block. Processes and threads that start there inherit this.

    A worker then imports undisturbed. The threads of its pool may also write to it after it has died, which would
    otherwise end a program in which a library, such as Gmsh, has made SIGPIPE fatal again.
    """
    if sys.platform == "win32":  # it has no signal masks
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGPIPE])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _run_in_worker(k: int, job: Work) -> Outcome:
    return job(Relay(lambda text: _to_parent[0].send((k, text))))


class _Worker:
    """One local process, with a pool and a pipe of its own, so that its death loses only its own job."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._messages, pipe = context.Pipe(duplex=False)
        self.pool = ProcessPoolExecutor(1, context, _start_worker, (pipe,))

    def pass_on_progress(self, board: Board) -> None:
        while self._messages.poll():
            board.hear(*self._messages.recv())


def run_on_processes(jobs: Mapping[int, Work], workers: int | None, board: Board) -> Iterator[tuple[int, Outcome]]:
    """Run the jobs in local processes, each on one thread. Yield the index and the outcome of each as it finishes."""
    waiting, others = list(jobs)[::-1], set(multiprocessing.active_children())
    running: dict[Future[Outcome], tuple[int, _Worker]] = {}

    def start(worker: _Worker | None) -> None:
        if waiting:
            worker, k = worker or _Worker(), waiting.pop()
            with _holding_signals():
                running[worker.pool.submit(_run_in_worker, k, jobs[k])] = (k, worker)
            board.hear(k, "starting")
        elif worker is not None:
            worker.pool.shutdown()

    try:
        for _ in range(count_workers(workers)):
            start(None)
        while running:
            finished = wait(running, _POLL_INTERVAL, FIRST_COMPLETED).done
            for _, worker in running.values():
                worker.pass_on_progress(board)
            board.show()
            for future in finished:
                k, worker = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                start(None if died else worker)
                yield (
                    k,
                    {"error": "the worker process died; it may have run out of memory."} if died else future.result(),
                )
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()


def run_on_cluster(jobs: Mapping[int, Work], scheduler: str, board: Board) -> Iterator[tuple[int, Outcome]]:
    """Run the jobs on a Dask cluster, and yield the index and the outcome of each job as it finishes.

    The scheduler gives the jobs of a lost worker to the other workers.
    """
    distributed = require_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at '{scheduler}' ({error}). Check the address."
        ) from None
    version, topic = __version__, f"acfem-{uuid.uuid4()}"

    def solve_if_same_version(k: int, pickled: bytes) -> Outcome:
        """Solve the job if the worker has our version of acfem, and otherwise return the worker's version.

        Dask sends a local function together with its code, so a worker of any version can run this one.
        """
        if (worker_version := __import__("acfem").__version__) != version:
            return {"version": worker_version}
        relay, job = pickle.loads(pickled)
        outcome: Outcome = job(relay(lambda text: distributed.get_worker().log_event(topic, (k, text))))
        return outcome

    with client, client.as_current():
        client.subscribe_topic(topic, lambda event: board.hear(*event[1]))
        futures = {
            client.submit(solve_if_same_version, k, pickle.dumps((Relay, job)), pure=False, priority=-place): k
            for place, (k, job) in enumerate(jobs.items())
        }
        worker_last_seen = time.monotonic()
        while futures:
            with suppress(TimeoutError):
                distributed.wait(list(futures), _POLL_INTERVAL, "FIRST_COMPLETED")
            if client.nthreads():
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
                yield futures.pop(future), _fetch_outcome(future)


def _fetch_outcome(future: Any) -> Outcome:
    """Return the outcome of a finished Dask task. Raise an InputError if its worker has another version of acfem."""
    try:
        outcome: Outcome = future.result()
    except Exception as error:
        return {"error": f"the cluster lost this job ({type(error).__name__}: {error})"}
    if "version" in outcome:
        raise InputError(
            f"--scheduler: a worker has acfem {outcome['version']}, and this is {__version__}. Install the same "
            "version on every machine; the same command then resumes the run."
        )
    return outcome
