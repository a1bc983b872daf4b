"""Runs the standard studies of one or several potentials, and keeps their report up to date."""

import math
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from acfem.catalogue.entries import Entry
from acfem.catalogue.systems import SYSTEMS
from acfem.docstrings import described
from acfem.errors import InputError, unknown_name_error
from acfem.formats.files import lock_folder
from acfem.formats.lammps.commands import list_styles
from acfem.formats.result_folder import Claim, read_header
from acfem.paths.monitor import SILENT, Monitor
from acfem.results.result import Result
from acfem.results.screens import format_answer
from acfem.runs.batch import Batch, StudyTask, list_setbacks
from acfem.runs.folder import Folder
from acfem.runs.identity import fingerprint
from acfem.runs.jobs import Job, read_contents, restore_error
from acfem.runs.needs import check_workers
from acfem.runs.progress import Board
from acfem.runs.work import Outcome, Work
from acfem.runs.workers import run_jobs
from acfem.scenario.build import Files
from acfem.scenario.reading import validate_scenario
from acfem.screening.candidates import find_structure, name_folder, read_candidates
from acfem.screening.plan import list_folders, list_groups, plan_entries
from acfem.screening.references import Reference, read_references
from acfem.screening.summary import Column, summarise
from acfem.trust.budget import Budget

_TOLERANCES = (1e-3, 0.2)  # a crack tip cannot be solved more accurately, and a rougher answer compares nothing
_OUTPUT = {"pictures": True, "paraview": False, "atoms": False}
_Names = str | Sequence[str] | None


@described
def screen(
    potentials: str | Path | Sequence[str | Path] = (),
    out: str | Path | None = None,
    *,
    calculator: _Names = (),
    element: _Names = (),
    structure: str | None = None,
    properties: _Names = (),
    skip: _Names = (),
    references: str | Path | None = None,
    tolerance: float = 0.02,
    budget: Budget | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    monitor: Monitor = SILENT,
    allow_styles: Collection[str] = (),
) -> Result:
    """Compute the standard mechanical properties of one or several potentials, as `acfem screen` does.

    A script that calls this function needs the guard ``if __name__ == "__main__":``, because the studies run in other
    processes.

    Parameters
    ----------
    potentials : str or Path, or a sequence of them
        Each is an EAM table, a file of LAMMPS lines, or the symbol of a built-in metal.
    out : str or Path, optional
        The output folder. The same call resumes an interrupted screen from it. The default is ``results/NAME-screen``,
        with the name of the first potential.
    calculator : str or sequence of str, optional
        Further potentials, each as the name ``"module:function"`` of a function that returns an ASE calculator.
    element : str or sequence of str, optional
        The elements to screen, for potentials that have several or name none.
    structure : str, optional
        "fcc", "bcc", "hcp" or "diamond". The default is the one of lowest energy.
    properties : str or sequence of str, optional
        The groups of properties, such as "surfaces" or "cracks". `acfem screen --help` lists them. The default is all
        of them. "lattice" is always included.
    skip : str or sequence of str, optional
        Groups to leave out.
    references : str or Path, optional
        A CSV file of your own values, with the columns ``property`` and ``value``, to show beside the results.
    tolerance : float, optional
        The relative error of loads and barriers against the infinite crystal. The default is 0.02.
    budget : Budget, optional
        The limits on the time and the memory of each study. The default is 600 seconds and half the machine's memory.
    $workers
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the studies. By default they run locally.
    force : bool, optional
        Discard everything that is stored in `out`. The default is False, which allows only to add potentials and
        properties.
    $monitor
    $allow_styles

    Returns
    -------
    Result
        Its table ``"screen"`` has the columns ``potential``, ``property``, ``value``, ``error``, ``unit`` and
        ``status``. The table ``"remarks"`` is present if anything deserves attention. `failed` counts the studies that
        have failed.

    Examples
    --------
    >>> import acfem, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = acfem.screen("Cu", folder, properties="lattice", workers=1).tables["screen"]
    >>> print(table["property"][0], table["value"][0].round(3), table["status"][0][:7])
    lattice constant 3.615 ok: fcc
    """
    began, groups, allow_styles = time.monotonic(), _choose_groups(properties, skip), list_styles(allow_styles)
    structure, budget = structure and structure.strip().lower(), budget or Budget()
    _check_options(structure, tolerance, budget, workers)
    sources = [potentials] if isinstance(potentials, str | Path) else potentials
    calculators = [calculator] if isinstance(calculator, str) else calculator or ()
    candidates = read_candidates(sources, calculators, _list_names(element), allow_styles)
    known, notes = ([], []) if references is None else read_references(Path(references))
    for note in notes:  # a misspelt name should show before the long wait
        monitor.announce(note)
    columns = [Column(one, fingerprint(one.keys | {"structure": structure}, one.files)) for one in candidates]
    out = Path(out or Path("results", f"{candidates[0].folder}-screen"))
    with lock_folder(out, monitor):
        earlier, names = read_header(out), [one.name for one in candidates]
        if earlier is not None and earlier["study"] == "screen":
            if not force:
                _require_nothing_lost(out, earlier, columns, groups)
            names += earlier["potentials"]
        crystals = _find_structures(columns, structure, allow_styles, workers, scheduler, monitor)
        probes = {
            one.name: found["probe"] for one, found in zip(candidates, crystals, strict=True) if found.get("probe")
        }
        inputs = [*(file for one in candidates for file in one.files.values()), *filter(None, [references])]
        inputs += sources
        claim = Claim(force, [fingerprint({"study": {"kind": "screen"}}, {})], probes, [Path(one) for one in inputs])
        subfolders = {f"{name_folder(name)}/{study}" for study in list_folders() for name in names}
        batch = Batch(Folder(out, claim, _OUTPUT, monitor, subfolders), workers, scheduler, allow_styles)
        running = _Screen(batch, columns, known, notes, groups, tolerance, budget, began)
        for column, crystal in zip(columns, crystals, strict=True):
            running.plan(column, crystal)
        return running.run_studies()


def _list_names(names: _Names) -> list[str]:
    """Return the names in a list, also if some of them are joined by commas."""
    text = names if isinstance(names, str) else ",".join(names or ())
    return [name.strip() for name in text.split(",") if name.strip()]


def _choose_groups(properties: _Names, skip: _Names) -> list[str]:
    wanted, skipped = ([name.lower() for name in _list_names(names)] for names in (properties, skip))
    groups = list_groups()
    for option, names in (("--properties", wanted), ("--skip", skipped)):
        if unknown := [name for name in names if name not in groups]:
            raise unknown_name_error(option, unknown[0], groups)
    return [group for group in groups if group == "lattice" or (group in (wanted or groups) and group not in skipped)]


def _check_options(structure: str | None, tolerance: float, budget: Budget, workers: int | None) -> None:
    check_workers(workers)
    if structure is not None and structure not in SYSTEMS:
        raise unknown_name_error("--structure", structure, SYSTEMS)
    if not _TOLERANCES[0] <= tolerance <= _TOLERANCES[1]:
        raise InputError(f"--tolerance: {tolerance:g} is out of range. Use {_TOLERANCES[0]} to {_TOLERANCES[1]}.")
    for option, limit in (("--seconds", budget.seconds), ("--gigabytes", budget.gigabytes)):
        if limit is not None and not 0 < limit < math.inf:
            raise InputError(f"{option}: {limit:g} is out of range. Give a positive number.")


def _require_nothing_lost(out: Path, earlier: dict[str, Any], columns: Sequence[Column], groups: Sequence[str]) -> None:
    """Raise an error if the `earlier` screen in the folder has rows that the new one would not have."""
    inputs = {column.candidate.name: column.identity for column in columns}
    changed = [name for name, identity in earlier["inputs"].items() if inputs.get(name) != identity]
    lost = [f"another version or structure of {name}" if name in inputs else name for name in changed]
    if lost := lost or [f"the group '{group}'" for group in earlier["properties"] if group not in groups]:
        raise InputError(
            f"{out}: it holds a screen with {lost[0]}, which this one would replace. Choose another --out, or replace "
            "it with --force."
        )


def _find_structures(
    columns: Sequence[Column],
    given: str | None,
    allow_styles: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    monitor: Monitor,
) -> list[Outcome]:
    """Return the structure and the probe of each potential, or its error. Raise an error if none has a structure."""
    jobs = {
        k: Job(partial(find_structure, one.keys, given, allow_styles, one.needs), read_contents(one.files), one.needs)
        for k, one in enumerate(column.candidate for column in columns)
    }
    board = Board(monitor, "structures", {k: columns[k].candidate.name for k in jobs})
    found = dict(run_jobs(jobs, workers, scheduler, board))
    if all("error" in crystal for crystal in found.values()):
        raise restore_error(found[0], f"{columns[0].candidate.name}: ")
    return [found[k] for k in jobs]


@dataclass(frozen=True)
class _Task:
    """Runs a study in a worker, and then its fallback if the outcome calls for that."""

    entry: Entry
    task: StudyTask
    fallback: StudyTask | None
    budget: Budget

    def __call__(self, files: Files, monitor: Monitor) -> Outcome:
        began, outcome = time.monotonic(), self.task(files, monitor)
        is_unstable = outcome.get("finding") == "unstable start"
        if self.fallback is not None and (is_unstable or self.entry.needs_fallback(outcome.get("values", {}))):
            outcome = self.fallback(files, monitor) | {"replaces": outcome}
        return outcome | {"seconds": round(time.monotonic() - began, 1), "budget": _limits_of(self.budget)}


def _limits_of(budget: Budget) -> dict[str, float]:
    """Return the keys of [study] that state a budget."""
    return {"seconds": budget.seconds} | ({} if budget.gigabytes is None else {"gigabytes": budget.gigabytes})


@dataclass(frozen=True)
class _Screen:
    batch: Batch
    columns: list[Column]
    references: list[Reference]
    notes: list[str]  # on the file of references
    groups: list[str]
    tolerance: float
    budget: Budget
    began: float

    def plan(self, column: Column, crystal: Outcome) -> None:
        """Plan the studies of a potential, given the outcome of the search for its structure."""
        if "error" not in crystal:
            # Noise may decide between two structures of the same energy, so a screen keeps its first choice.
            key = f"{column.candidate.name} {column.identity}"
            crystal = crystal | (self.batch.recall(key) or {})
            self.batch.keep(key, {"structure": crystal["structure"]})
        studies = plan_entries(crystal.get("structure", "fcc"), column.candidate.element, self.tolerance)
        column.crystal, column.entries = crystal, [entry for entry in studies if entry.group.name in self.groups]
        if "error" in crystal:
            column.entries, column.outcomes = studies[:1], {studies[0].name: crystal}
        else:
            count = f"{len(column.entries)} {'studies' if len(column.entries) > 1 else 'study'}"
            self.batch.folder.monitor.announce(f"{column.candidate.name}: {count} of {crystal['structure']}.")

    def run_studies(self) -> Result:
        """Run the studies, the cheapest first, and write the report again after each."""
        pairs = [(column, entry) for column in self.columns if not column.outcomes for entry in column.entries]
        pairs.sort(key=lambda pair: pair[1].group.seconds * pair[0].candidate.cost)
        by_key = {f"{c.candidate.name} {c.identity} {s.name} {s.tables}": (c, s) for c, s in pairs}
        contents = {column.identity: read_contents(column.candidate.files) for column in self.columns}
        jobs = dict[str, tuple[str, Work]]()
        for key, (column, entry) in by_key.items():
            needs = (column.crystal or {}).get("needs")
            job = Job(self._plan_task(column, entry), contents[column.identity], needs)
            jobs[key] = self._name(column, entry.name), job
        if (header := read_header(self.batch.folder.path)) is None or header["study"] != "screen":
            self._write()
        for key, outcome, is_new in self.batch.run("studies", jobs, self._can_reuse):
            column, entry = by_key[key]
            column.outcomes[entry.name] = outcome
            if is_new:
                self._write()
                self._announce(column, entry)
        return self._write()

    def _plan_task(self, column: Column, entry: Entry) -> _Task:
        def plan_task(one: Entry) -> StudyTask:
            assert column.crystal is not None
            limits = _limits_of(self.budget) if "tolerance" in one.tables["study"] else {}
            tables: dict[str, Any] = one.tables | {
                "lattice": {"kind": column.crystal["structure"]} | one.tables.get("lattice", {}),
                "potential": column.candidate.keys,
                "study": one.tables["study"] | limits,
                "output": _OUTPUT,
            }
            subfolder = f"{column.candidate.folder}/{one.folder}"
            return self.batch.task(validate_scenario(tables), subfolder, column.candidate.name)

        return _Task(
            entry, plan_task(entry), None if entry.fallback is None else plan_task(entry.fallback), self.budget
        )

    def _can_reuse(self, outcome: Outcome) -> bool:
        """Return whether running a study again would change nothing. Failures are tried again, as in a sweep."""
        if "error" in outcome:
            return bool(outcome.get("finding"))
        values = outcome["values"]
        is_final = values.get("tolerance_met") is not False and values.get("verdict") != "undecided"
        return (is_final and not list_setbacks(outcome)) or outcome["budget"] == _limits_of(self.budget)

    def _name(self, column: Column, text: str) -> str:
        return f"{column.candidate.name}, {text}" if len(self.columns) > 1 else text

    def _announce(self, column: Column, entry: Entry) -> None:
        row = column.list_rows(entry)[0]
        answer = row.state if math.isnan(row.error) else f"{format_answer(row.value, row.error)} {row.unit}"
        self.batch.folder.monitor.announce(f"{self._name(column, row.property)}: {answer}")

    def _write(self) -> Result:
        seconds = round(time.monotonic() - self.began, 1)
        values = {"properties": self.groups, "tolerance": self.tolerance, "seconds": seconds}
        values["folder"] = str(self.batch.folder.path)
        result = summarise(self.columns, self.references, self.notes, values)
        self.batch.folder.finish(result, keep_checkpoints=True)
        return result
