"""Runs one scenario for lists or a grid of values, and collects the answers in one table."""

import copy
import itertools
import json
import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from acfem.errors import AcfemError, InputError
from acfem.formats.files import lock_folder
from acfem.formats.lammps.commands import list_styles
from acfem.formats.result_folder import to_json_types, write_json
from acfem.formats.text import read_bytes
from acfem.model import Problem
from acfem.paths.monitor import SILENT, Monitor
from acfem.results.result import ANSWERS, UNIT_KINDS, Result
from acfem.results.tables import Table
from acfem.runs.folder import CHECKPOINT_FORMAT, Folder
from acfem.runs.jobs import Job, read_contents
from acfem.runs.run import naming_file, run_study
from acfem.runs.workers import Outcome, run_jobs
from acfem.scenario.build import input_files, select_earlier_inputs
from acfem.scenario.reading import Scenario, read_scenario, validate_scenario

MAX_POINTS = 100_000


def sweep(
    scenario: str | Path,
    vary: Mapping[str, Sequence[Any]],
    out: str | Path,
    *,
    paired: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    monitor: Monitor = SILENT,
    allow_styles: Collection[str] = (),
    calculator: str | None = None,
) -> Result:
    """Run a scenario file for several values of its keys, as `acfem sweep` does.

    A script that calls this function needs the guard ``if __name__ == "__main__":``, because the points run in other
    processes.

    Parameters
    ----------
    scenario : str or Path
        The TOML file.
    vary : mapping of str to sequence
        The values for each key. Keys are dotted, such as ``"coupling.kappa"`` or ``"defects.0.radius"``.
    out : str or Path
        The output folder. Finished points are kept there, so the same call resumes an interrupted sweep.
    paired : bool, optional
        Take the first values of all lists together, then the second values, and so on. By default every combination
        of the values is run.
    workers : int, optional
        The number of local processes. By default there is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the points. By default they run locally.
    force : bool, optional
        Replace the results of a different scenario in `out`. The default is False.
    monitor : Monitor, optional
        The object that receives progress reports. By default nothing is reported.
    allow_styles : collection of str, optional
        LAMMPS pair styles that you trust, in addition to those in acfem's list. The workers receive them too.
    calculator : str, optional
        The name ``"module:function"`` of a function that returns an ASE calculator. That calculator replaces the
        scenario's potential, whose `element` stays. The module may be the path of a Python file.

    Returns
    -------
    Result
        Its table ``"sweep"`` has one row for each point. A point that failed has its message in the column ``error``.

    Examples
    --------
    >>> import acfem, pathlib, tempfile
    >>> text = '''lattice.kind = "fcc"
    ... potential = {kind = "eam", element = "Cu"}
    ... study.kind = "bulk"
    ... output.pictures = false
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     scenario = pathlib.Path(folder, "metal.toml")
    ...     _ = scenario.write_text(text)
    ...     result = acfem.sweep(scenario, {"potential.element": ["Cu", "Ni"]}, f"{folder}/out", workers=1)
    >>> result.tables["sweep"]["lattice_constant"].round(2).tolist()
    [3.61, 3.52]
    """
    allow_styles = list_styles(allow_styles)
    path, vary = Path(scenario), {key.lower(): to_json_types(list(values)) for key, values in vary.items()}
    base = read_scenario(path, calculator)
    with naming_file(path):
        points = _list_points(vary, paired)
        scenarios = [validate_scenario(_apply_point(base, point)) for point in points]
        named = [input_files(tables, path.parent, allow_styles) for tables in scenarios]
        files = {name: file for some in named for name, file in some.items()}
        earlier_files = {
            name: file
            for tables, some in zip(scenarios, named, strict=True)
            for name, file in select_earlier_inputs(tables, some, allow_styles).items()
        }
        with lock_folder(Path(out)):
            folder = Folder(Path(out), base | {"sweep": points}, files, force, monitor, earlier_files=earlier_files)
            contents = read_contents(files)
            jobs = [
                Job(partial(solve_point, tables), tables, {name: contents[name] for name in some}, allow_styles)
                for tables, some in zip(scenarios, named, strict=True)
            ]
            result = _collect_result(base, points, _run_jobs(jobs, folder, workers, scheduler), paired)
            folder.finish(result, base["output"], keep_checkpoints=bool(result.failed))
    return result


def solve_point(scenario: Scenario, problem: Problem) -> Outcome:
    """Run one point in a worker, and return its values and warnings."""
    result = run_study(scenario, problem, SILENT)
    return {"values": to_json_types(result.values), "warnings": list(result.warnings)}


def _run_jobs(jobs: list[Job], folder: Folder, workers: int | None, scheduler: str | None) -> list[Outcome]:
    """Return the outcome of every job. Stored outcomes are reused, and each new one is stored at once."""
    done = {
        k: found
        for k in range(len(jobs))
        if (found := _read_outcome(folder.find_checkpoint(str(k), ".json"))) is not None
    }
    left = {k: job for k, job in enumerate(jobs) if k not in done}
    folder.progress(f"{len(done)} of {len(jobs)} points done")
    for k, outcome in run_jobs(left, workers, scheduler, folder):
        done[k] = outcome.get("found", outcome)
        write_json({"format": CHECKPOINT_FORMAT} | done[k], folder.checkpoint_path(str(k), ".json"))
        folder.progress(f"{len(done)} of {len(jobs)} points done")
    return [done[k] for k in range(len(jobs))]


def _collect_result(base: Scenario, points: list[dict[str, Any]], ordered: list[Outcome], paired: bool) -> Result:
    """Return the result of a sweep, with a warning for each point that failed or did not meet its tolerance."""
    table = _build_table(
        [
            point | outcome.get("values", {}) | _message_columns(outcome)
            for point, outcome in zip(points, ordered, strict=True)
        ]
    )
    failures = tuple(
        f"{point} failed: {outcome['error']}"
        for point, outcome in zip(points, ordered, strict=True)
        if "error" in outcome
    )
    answer = ANSWERS.get(base["study"]["kind"])
    values: dict[str, Any] = {
        "points": len(points),
        "failed": len(failures),
        "varied": list(points[0]),
        "paired": paired,
    }
    values["answer"] = answer if answer in table and table[answer].dtype.kind == "f" else None
    missed = tuple(
        f"{point} did not meet its tolerance."
        for point, outcome in zip(points, ordered, strict=True)
        if outcome.get("values", {}).get("tolerance_met") is False
    )
    units: dict[str, str] = next((outcome["values"].get("units", {}) for outcome in ordered if "values" in outcome), {})
    quantity = UNIT_KINDS.get(answer or "", "stress" if "stress" in base["load"] else "")
    values["units"] = {"answer": units.get(quantity, "")}
    return Result("sweep", values, {"sweep": table}, None, failures + missed, base)


def _list_points(vary: Mapping[str, Sequence[Any]], paired: bool) -> list[dict[str, Any]]:
    """Return the values of the varied keys at each point of the sweep."""
    lengths = [len(values) for values in vary.values()]
    if not lengths or not min(lengths):
        raise InputError("--vary: give at least one key with values, as in --vary coupling.kappa=0,0.1,1.")
    if paired and len(set(lengths)) > 1:
        raise InputError(f"--paired: the lists must be equally long, but have {lengths} values.")
    if (count := lengths[0] if paired else math.prod(lengths)) > MAX_POINTS:
        raise InputError(f"--vary: {count} points are above the limit of {MAX_POINTS}. Use fewer values.")
    rows = zip(*vary.values(), strict=True) if paired else itertools.product(*vary.values())
    return [dict(zip(vary, row, strict=True)) for row in rows]


def _apply_point(base: Scenario, point: dict[str, Any]) -> Scenario:
    """Return a copy of the scenario with the values of one point."""
    scenario = copy.deepcopy(base)
    for key, value in point.items():
        *parents, last = key.split(".")
        try:
            place: Any = scenario
            for step in parents:
                place = place[int(step)] if isinstance(place, list) else place.setdefault(step, {})
            place[int(last) if isinstance(place, list) else last] = value
        except (ValueError, IndexError, TypeError, AttributeError):
            raise InputError(
                f"--vary: the scenario has no '{key}'. Write table.key, and count list entries from 0, "
                "as in defects.0.radius."
            ) from None
    return scenario


def _read_outcome(path: Path) -> Outcome | None:
    """Return the stored outcome of a point. Return None if it is missing or failed, so that the point is run again."""
    try:
        outcome = json.loads(read_bytes(path))
    except (AcfemError, ValueError):
        return None
    return (
        outcome
        if isinstance(outcome, dict) and outcome.get("format") == CHECKPOINT_FORMAT and "values" in outcome
        else None
    )


def _message_columns(outcome: Outcome) -> dict[str, str]:
    """Return the entries of a point in the columns `warnings` and `error`."""
    return {"warnings": " ".join(outcome.get("warnings", [])), "error": outcome.get("error", "")}


def _build_table(rows: list[dict[str, Any]]) -> Table:
    """Return the rows as a table, without the headline, the events and nested results. The messages come last."""
    table = {}
    for name in sorted(
        dict.fromkeys(name for row in rows for name in row), key=lambda name: name in ("warnings", "error")
    ):
        column = [row.get(name) for row in rows]
        if name in ("headline", "events") or (any(isinstance(value, dict) for value in column) and "." not in name):
            continue
        if all(type(value) is int for value in column):
            table[name] = np.array(column)
        elif all(value is None or type(value) in (int, float) for value in column):
            table[name] = np.array(column, dtype=float)
        else:
            table[name] = np.array(
                ["" if value is None else value if isinstance(value, str) else json.dumps(value) for value in column]
            )
    return table
