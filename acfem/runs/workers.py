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

_LOOK = 1.0  # seconds between looks at a cluster's workers
_MOST_WAIT = 300.0  # seconds without any; workers that a batch job starts come within that
Outcome = dict[str, Any]  # "values" and "warnings", or "error"


@dataclass(frozen=True)
class Job:
    """Carries its input files with it, so that workers need no shared file system."""

    scenario: Scenario
    files: dict[str, tuple[str, bytes]]  # by the scenario's name for it: the file's own name, and its content
    allow_styles: tuple[str, ...] = ()  # the LAMMPS pair styles that the user has allowed


def solve(job: Job) -> Outcome:
    os.environ.setdefault("ACFEM_THREADS", "1")  # the other cores have workers of their own
    with tempfile.TemporaryDirectory() as folder:
        try:
            problem = build_problem(job.scenario, _unpack_files(job, Path(folder)), job.allow_styles)
            result = run_study(job.scenario, problem, SILENT)
        except Exception as error:  # whatever it is, it must not cost the other points
            return {"error": str(error) if isinstance(error, AcfemError) else f"{type(error).__name__}: {error}"}
    return {"values": to_json_types(result.values), "warnings": list(result.warnings)}


def _unpack_files(job: Job, folder: Path) -> dict[str, Path]:
    """Write the input files inside `folder`. Files that the scenario has in one folder are in one folder again."""
    files = {}
    for name, (base, content) in job.files.items():
        parent = PurePath(name).parent
        parts = ["_up" if part == ".." else "_root" if part == parent.anchor else part for part in parent.parts]
        files[name] = Path(folder, *parts, base)
        files[name].parent.mkdir(parents=True, exist_ok=True)
        files[name].write_bytes(content)
    return files


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def follow_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()


def on_processes(jobs: dict[int, Job], workers: int | None) -> Iterator[tuple[int, Outcome]]:
    """One pool per worker, so that a process that dies costs only its own point. Studies run on one thread each."""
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


def on_cluster(jobs: dict[int, Job], scheduler: str, monitor: Monitor) -> Iterator[tuple[int, Outcome]]:
    """The scheduler gives the points of a lost worker to the others."""
    distributed = require_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at '{scheduler}' ({error}). Check the address."
        ) from None
    version = __version__

    def checked(job: Job) -> Outcome:
        """A local function travels with its code, so a worker of any version runs this one."""
        theirs = sys.modules["acfem"].__version__
        return solve(job) if theirs == version else {"version": theirs}

    with client, client.as_current():
        futures = {client.submit(checked, job, pure=False): k for k, job in jobs.items()}
        staffed = time.monotonic()
        while futures:
            with suppress(TimeoutError):
                distributed.wait(list(futures), _LOOK, "FIRST_COMPLETED")
            if client.nthreads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _MOST_WAIT:
                raise InputError(
                    f"--scheduler: '{scheduler}' has had no worker for {_MOST_WAIT:g} s. Start some with "
                    f"`dask worker {scheduler}`; the same command then goes on."
                )
            else:
                monitor.progress(f"waiting for a worker to join {scheduler}")
            for future in [future for future in futures if future.done()]:
                yield futures.pop(future), _outcome(future)


def _outcome(future: Any) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except Exception as error:
        return {"error": f"the cluster lost this point ({type(error).__name__}: {error})"}
    if "version" in outcome:
        raise InputError(
            f"--scheduler: a worker has acfem {outcome['version']}, and this is {__version__}. Install the same "
            "version on every machine; the same command then goes on."
        )
    return outcome
