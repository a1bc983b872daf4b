"""The work that is sent to another process: a task, together with the input files that it needs."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from acfem.errors import AcfemError, SolverError
from acfem.formats.text import read_bytes
from acfem.model import Problem
from acfem.paths.monitor import Monitor
from acfem.potentials.probe import Probe
from acfem.runs.identity import identify
from acfem.runs.progress import Board
from acfem.runs.workers import Outcome, run_jobs
from acfem.scenario.build import Files, build_problem
from acfem.scenario.reading import Scenario

Contents = dict[str, tuple[str, bytes]]  # maps a name in the scenario to the file's base name and its content


def read_contents(files: Files) -> Contents:
    return {name: (file.name, read_bytes(file)) for name, file in files.items()}


@dataclass(frozen=True)
class Job:
    """A task that carries its input files, so the workers need no shared file system."""

    task: Callable[[Files, Monitor], Outcome]
    files: Contents

    def __call__(self, monitor: Monitor) -> Outcome:
        """Run the task in a worker, and return its outcome, or the message of its "error" with an "exit_code"."""
        os.environ.setdefault("ACFEM_THREADS", "1")  # the other cores have workers of their own
        with tempfile.TemporaryDirectory() as folder:
            try:
                return self.task(self.unpack_files(Path(folder)), monitor)
            except AcfemError as error:
                return {"error": str(error), "exit_code": error.exit_code}
            except Exception as error:  # no error in one job may stop the others
                return {"error": f"{type(error).__name__}: {error}", "exit_code": SolverError.exit_code}

    def unpack_files(self, folder: Path) -> Files:
        """Write the input files inside `folder`. Files that were in the same folder stay together."""
        files = {}
        for name, (base, content) in self.files.items():
            parent = PurePath(name).parent
            parts = ["_up" if part == ".." else "_root" if part == parent.anchor else part for part in parent.parts]
            files[name] = Path(folder, *parts, base)
            files[name].parent.mkdir(parents=True, exist_ok=True)
            files[name].write_bytes(content)
        return files


@dataclass(frozen=True)
class Distributor:
    """Runs the tasks of one study on workers, each of which builds the study's problem from its scenario."""

    scenario: Scenario
    files: Files
    allow_styles: tuple[str, ...]
    workers: int | None
    scheduler: str | None
    monitor: Monitor
    probe: Probe | None = None  # that of the study's own potential

    def __call__(self, tasks: Sequence[Callable[[Problem], Any]]) -> Iterator[tuple[int, Any]]:
        """Yield the index and the result of each task that succeeds."""
        contents = read_contents(self.files)
        jobs = {
            k: Job(partial(_run_on_problem, task, self.scenario, self.allow_styles, self.probe), contents)
            for k, task in enumerate(tasks)
        }
        board = Board(self.monitor, "sites", {k: f"site {k + 1}" for k in jobs})
        outcomes = run_jobs(jobs, self.workers, self.scheduler, board)
        return ((k, outcome["found"]) for k, outcome in outcomes if "found" in outcome)


def _run_on_problem(
    task: Callable[[Problem], Any],
    scenario: Scenario,
    allow_styles: tuple[str, ...],
    probe: Probe | None,
    files: Files,
    monitor: Monitor,
) -> Outcome:
    monitor.progress("relaxing")
    problem = build_problem(scenario, files, allow_styles)
    identify(scenario["potential"], files, problem.potential, probe)
    return {"found": task(problem)}
