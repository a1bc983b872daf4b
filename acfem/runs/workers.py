"""Runs the points of a sweep in local processes or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from acfem.errors import AcfemError, InputError, require_extra
from acfem.formats.result_folder import to_json_types
from acfem.machine import cores
from acfem.paths.monitor import SILENT, Monitor
from acfem.runs.run import run_study
from acfem.scenario.build import build_problem
from acfem.scenario.reading import Scenario
from acfem.version import __version__

_POLL_INTERVAL = 1.0  # seconds between checks of whether the cluster has workers
_MOST_WAIT = 300.0  # seconds to wait without any worker; workers that a batch job starts arrive within this time
Outcome = dict[str, Any]  # "values" and "warnings", or "error"


@dataclass(frozen=True)
class Job:
    """One point of a sweep. It carries its input files, so that the workers need no shared file system."""

    scenario: Scenario
    files: dict[str, tuple[str, bytes]]  # maps a name in the scenario to the file's base name and its content
    allow_styles: tuple[str, ...] = ()  # the LAMMPS pair styles that the user has allowed


def solve(job: Job) -> Outcome:
    """Run one point in a worker, and return its values and warnings, or the message of its error."""
    os.environ.setdefault("ACFEM_THREADS", "1")  # the other cores have workers of their own
    with tempfile.TemporaryDirectory() as folder:
        try:
            problem = build_problem(job.scenario, _unpack_files(job, Path(folder)), job.allow_styles)
            result = run_study(job.scenario, problem, SILENT)
        except Exception as error:  # no error in one point may stop the other points
            return {"error": str(error) if isinstance(error, AcfemError) else f"{type(error).__name__}: {error}"}
    return {"values": to_json_types(result.values), "warnings": list(result.warnings)}


def _unpack_files(job: Job, folder: Path) -> dict[str, Path]:
    """Write the input files inside `folder`. Files that were in the same folder stay together."""
    files = {}
    for name, (base, content) in job.files.items():
        parent = PurePath(name).parent
        parts = ["_up" if part == ".." else "_root" if part == parent.anchor else part for part in parent.parts]
        files[name] = Path(folder, *parts, base)
        files[name].parent.mkdir(parents=True, exist_ok=True)
        files[name].write_bytes(content)
    return files


def _start_worker() -> None:
    """Make the worker ignore Ctrl-C, which the parent process handles, and exit when the parent exits."""

    def exit_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def run_on_processes(jobs: dict[int, Job], workers: int | None) -> Iterator[tuple[int, Outcome]]:
    """Run the jobs in local processes, and yield the index and the outcome of each job as it finishes.

    Each worker has a pool of its own, so that a process that dies loses only its own point. Each study runs on one
    thread.
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers: {workers} is too few. Use 1 or more.")
    waiting, others = list(jobs)[::-1], set(multiprocessing.active_children())
    running: dict[Future[Outcome], tuple[int, ProcessPoolExecutor]] = {}

    def start(pool: ProcessPoolExecutor | None) -> None:
        if waiting:
            pool = pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
            k = waiting.pop()
            running[pool.submit(solve, jobs[k])] = (k, pool)
        elif pool is not None:
            pool.shutdown()

    try:
        for _ in range(workers or cores()):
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


def run_on_cluster(jobs: dict[int, Job], scheduler: str, monitor: Monitor) -> Iterator[tuple[int, Outcome]]:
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

    def solve_if_same_version(job: Job) -> Outcome:
        """Solve the job if the worker has our version of acfem, and otherwise return the worker's version.

        Dask sends a local function together with its code, so a worker of any version can run this one.
        """
        worker_version = sys.modules["acfem"].__version__
        return solve(job) if worker_version == version else {"version": worker_version}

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
