"""Runs many studies on workers. Each outcome is stored at once, and each study may have a folder of full results."""

import json
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from acfem.errors import AcfemError, InputError
from acfem.formats.files import lock_folder
from acfem.formats.result_folder import Claim, read_header, read_result, store, to_json_types, write_json
from acfem.formats.text import read_bytes
from acfem.paths.monitor import Monitor
from acfem.potentials.probe import Probe
from acfem.results.result import Result
from acfem.runs.folder import Folder
from acfem.runs.progress import Board
from acfem.runs.run import PATH_SO_FAR, run_scenario
from acfem.runs.work import Outcome, Work
from acfem.runs.workers import run_jobs
from acfem.scenario.build import Files
from acfem.scenario.reading import Scenario
from acfem.setbacks import recording_setbacks


@dataclass(frozen=True)
class Batch:
    """The output folder that several studies share, and how they are run."""

    folder: Folder
    workers: int | None
    scheduler: str | None
    allow_styles: tuple[str, ...]

    def task(self, scenario: Scenario, subfolder: str | None, potential: str) -> "StudyTask":
        """Return the task of one study of the named potential. Its full results go to the `subfolder`, if any."""
        home = None if self.scheduler else self.folder.path.resolve()
        claim = self.folder.claim
        return StudyTask(scenario, self.allow_styles, claim.force, home, subfolder, claim.probes.get(potential))

    def run(
        self, noun: str, jobs: Mapping[str, tuple[str, Work]], can_reuse: Callable[[Outcome], bool]
    ) -> Iterator[tuple[str, Outcome, bool]]:
        """Yield the key and the outcome of each job, and whether it is new. Stored outcomes come first.

        An outcome that a failure has affected is never reused.
        `jobs` maps the key under which an outcome is stored to the name of the job and its work.
        """
        keys, left = list(jobs), dict[int, Work]()
        board = Board(self.folder.monitor, noun, {k: name for k, (name, _) in enumerate(jobs.values())})
        for k, key in enumerate(keys):
            if (outcome := self.recall(key)) is not None and not list_failures(outcome) and can_reuse(outcome):
                board.finish(k)
                yield key, outcome, False
            else:
                left[k] = jobs[key][1]
        for k, outcome in run_jobs(left, self.workers, self.scheduler, board):
            if sent := outcome.pop("files", None):
                try:
                    _store_sent_files(sent, self.folder.path / outcome["folder"], self.folder.claim.force)
                except InputError as error:
                    outcome = {"error": str(error)}
            self.keep(keys[k], outcome)
            yield keys[k], outcome, True

    def keep(self, key: str, outcome: Outcome) -> None:
        write_json(outcome, self.folder.prepare_checkpoint(key, ".json"))

    def recall(self, key: str) -> Outcome | None:
        """Return a stored outcome, or None if it is missing or damaged, or if its full results have been removed."""
        try:
            outcome = json.loads(read_bytes(self.folder.checkpoint_path(key, ".json")))
        except (AcfemError, ValueError):
            return None
        if not isinstance(outcome, dict):
            return None
        return None if "folder" in outcome and read_header(self.folder.path / outcome["folder"]) is None else outcome


@dataclass(frozen=True)
class StudyTask:
    """Runs one scenario in a worker.

    Its outcome has the record of the result, with its "values". After a failure it has the message as "error", the
    "finding", "bounds" and "atoms_computed" of that error, and perhaps a "partial" record. "folder" names the full
    results, and "setbacks" holds the kind and the message of each error on the way.
    """

    scenario: Scenario
    allow_styles: tuple[str, ...] = ()
    force: bool = False
    home: Path | None = None  # the folder of the batch; a worker that cannot reach it sends its "files" back
    subfolder: str | None = None
    probe: Probe | None = None  # that of an outside potential when the batch began

    def __call__(self, files: Files, monitor: Monitor) -> Outcome:
        with recording_setbacks() as setbacks:
            return self._run(files, monitor) | {"setbacks": setbacks}

    def _run(self, files: Files, monitor: Monitor) -> Outcome:
        with tempfile.TemporaryDirectory() as temporary:
            out = None if self.subfolder is None else (self.home or Path(temporary)) / self.subfolder
            monitor.progress("the perfect crystal")
            try:
                result = run_scenario(
                    self.scenario, files, out, self.force, monitor, self.allow_styles, expected=self.probe
                )
                outcome: Outcome = to_json_types(result.to_record())
            except AcfemError as error:
                message = str(error).removesuffix(PATH_SO_FAR.format(out))
                outcome = {"error": message, "finding": error.finding, "bounds": dict(error.bounds)}
                outcome["atoms_computed"] = error.atoms_computed
                if error.result is None:
                    return outcome
                outcome["partial"] = to_json_types(error.result.to_record())
            if out is not None and (header := read_header(out)) is not None:
                outcome["folder"] = self.subfolder
                if self.home is None:
                    outcome["files"] = {name: (out / name).read_bytes() for name in ("result.json", *header["files"])}
            return outcome


def read_outcome(outcome: Outcome) -> Result | None:
    """Return the result of a study without its arrays. It has only some values if the study has stopped."""
    record = outcome if "values" in outcome else outcome.get("partial")
    return None if record is None else Result.from_record(record)


def _list_attempts(outcome: Outcome) -> list[Outcome]:
    """Return the outcomes of the studies that this one "replaces", and then its own."""
    return [*_list_attempts(outcome["replaces"]), outcome] if "replaces" in outcome else [outcome]


def list_setbacks(outcome: Outcome) -> list[tuple[str, str]]:
    """Return the kind and the message of each setback of a study, and of the study that it "replaces"."""
    return [(kind, message) for one in _list_attempts(outcome) for kind, message in one.get("setbacks", ())]


def count_atoms(outcome: Outcome) -> float:
    """Return the atoms that an outside potential has computed for a study and the one that it "replaces", or NaN."""
    counts = ((one.get("values") or one).get("atoms_computed") for one in _list_attempts(outcome))
    return sum(filter(None, counts)) or math.nan


def list_failures(outcome: Outcome) -> list[str]:
    """Return the message of each failure that has affected a study. The end of its budget is no failure."""
    return [message for kind, message in list_setbacks(outcome) if kind != "budget"]


def _store_sent_files(sent: Mapping[str, bytes], out: Path, force: bool) -> None:
    """Store the results that a worker has sent, with the same care for existing files as in any run."""
    with tempfile.TemporaryDirectory() as name, lock_folder(out):
        for file, content in sent.items():
            Path(name, file).parent.mkdir(exist_ok=True)
            Path(name, file).write_bytes(content)
        header, result = read_header(Path(name)), read_result(name)
        assert header is not None
        Path(name, "result.json").unlink()

        def copy_views(staging: Path) -> None:
            shutil.copytree(name, staging, dirs_exist_ok=True)

        store(result, out, copy_views, Claim(force, [header["fingerprint"]], header.get("probes", {})))
