"""Runs the studies of a screen, and keeps its report up to date."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

from acfem.catalogue.entries import Entry
from acfem.formats.result_folder import read_header
from acfem.paths.monitor import Monitor
from acfem.results.result import Result
from acfem.results.screens import format_answer
from acfem.runs.batch import Batch, StudyTask, list_setbacks
from acfem.runs.jobs import Job, read_contents
from acfem.runs.work import Outcome, Work
from acfem.scenario.build import Files
from acfem.scenario.reading import validate_scenario
from acfem.screening.choice import Choice
from acfem.screening.overlays import gather_overlays
from acfem.screening.plan import plan_entries
from acfem.screening.reference_curves import Point
from acfem.screening.references import Reference
from acfem.screening.summary import Column, summarise
from acfem.trust.budget import Budget

OUTPUT = {"pictures": True, "paraview": False, "atoms": False}


def name_probe(potential: str, solute: str) -> str:
    """Return the name under which a folder knows the probe of a potential. It differs with the elements."""
    return f"{potential} with {solute}" if solute else potential


@dataclass(frozen=True)
class _Task:
    """Runs a study in a worker, and then its fallbacks for as long as the outcome calls for that."""

    entry: Entry
    tasks: list[StudyTask]  # those of its chain
    budget: Budget

    def __call__(self, files: Files, monitor: Monitor) -> Outcome:
        began, outcome = time.monotonic(), self.tasks[0](files, monitor)
        for entry, fallback in zip(self.entry.chain, self.tasks[1:], strict=False):
            if outcome.get("finding") != "unstable start" and not entry.needs_fallback(outcome.get("values", {})):
                break
            outcome = fallback(files, monitor) | {"replaces": outcome}
        return outcome | {"seconds": round(time.monotonic() - began, 1), "budget": _limits_of(self.budget)}


def _limits_of(budget: Budget) -> dict[str, float]:
    """Return the keys of [study] that state a budget."""
    return {"seconds": budget.seconds} | ({} if budget.gigabytes is None else {"gigabytes": budget.gigabytes})


@dataclass(frozen=True)
class RunningScreen:
    batch: Batch
    columns: list[Column]
    choice: Choice
    references: list[Reference]
    curves: list[Point]  # of reference
    notes: list[str]  # on the files of references
    groups: list[str]
    weights: dict[str, float]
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
        structure = crystal.get("structure", self.choice.structure)
        studies = plan_entries(self.choice.make_crystal(structure, column.candidate.element, self.tolerance))
        column.crystal, column.entries = crystal, [entry for entry in studies if entry.group.name in self.groups]
        if "error" in crystal:
            column.entries, column.outcomes = studies[:1], {studies[0].name: crystal}
            return
        for entry in column.entries:
            if (reason := crystal["lacking"].get(entry.solute)) is not None:
                column.outcomes[entry.name] = {"error": reason, "finding": "no element"}
        count = f"{len(column.entries)} {'studies' if len(column.entries) > 1 else 'study'}"
        self.batch.folder.monitor.announce(f"{column.candidate.name}: {count} of {crystal['structure']}.")

    def run_studies(self) -> Result:
        """Run the studies, the cheapest first, and write the report again after each. The last has the pictures."""
        pairs = [
            (column, entry) for column in self.columns for entry in column.entries if entry.name not in column.outcomes
        ]
        pairs.sort(key=lambda pair: pair[1].group.seconds * pair[0].candidate.cost)
        by_key = {f"{c.candidate.name} {c.identity} {s.name} {s.tables}": (c, s) for c, s in pairs}
        contents = {
            column.identity: read_contents(column.candidate.files | self.choice.files) for column in self.columns
        }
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
        return self._write(is_last=True)

    def _plan_task(self, column: Column, entry: Entry) -> _Task:
        def plan_task(one: Entry) -> StudyTask:
            assert column.crystal is not None
            limits, candidate = _limits_of(self.budget) if "tolerance" in one.tables["study"] else {}, column.candidate
            structure = column.crystal["structure"]
            tables: dict[str, Any] = one.tables | {
                "lattice": self.choice.lattice_keys | {"kind": structure} | one.tables.get("lattice", {}),
                "potential": candidate.keys_with(self.choice.make_crystal(structure, candidate.element), one.solute),
                "study": one.tables["study"] | limits,
                "output": OUTPUT,
            }
            subfolder = f"{candidate.folder}/{one.folder}"
            return self.batch.task(validate_scenario(tables), subfolder, name_probe(candidate.name, one.solute))

        return _Task(entry, [plan_task(one) for one in entry.chain], self.budget)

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

    def _write(self, is_last: bool = False) -> Result:
        folder, seconds = self.batch.folder, round(time.monotonic() - self.began, 1)
        values = {"properties": self.groups, "solutes": list(self.choice.solutes), "weights": self.weights}
        others = {"tolerance": self.tolerance, "seconds": seconds, "folder": str(folder.path)}
        result = summarise(self.columns, self.references, self.notes, values | others)
        if is_last:
            charts, tables = gather_overlays(self.columns, self.curves, folder.path)
            result = replace(result, values=result.values | charts, tables={**result.tables, **tables})
        folder.finish(result, keep_checkpoints=True)
        return result
