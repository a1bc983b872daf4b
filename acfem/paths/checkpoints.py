"""Converts a solution to plain arrays for a checkpoint, and back."""

import json
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from acfem.coupling import Coupling
from acfem.geometry import ExtraBonds
from acfem.model import Growth, Problem
from acfem.notices import Notice
from acfem.paths.cache import Arrays, current_store, nested, part
from acfem.paths.monitor import Monitor
from acfem.paths.options import Stepping
from acfem.paths.solution import Courses, Solution
from acfem.solvers import Critical, PathPoint
from acfem.states import Event, History

# The class of each kind of record, and how many of its leading fields are stored. Any later field is only a hint.
_STORED: dict[str, tuple[Any, int]] = {
    "point": (PathPoint, 8),
    "critical": (Critical, 6),
    "extra": (ExtraBonds, 3),
    "event": (Event, 8),
}


def checkpoint_key(problem: Problem, stepping: Stepping) -> str:
    """Return the name under which the path of this model is stored."""
    coupling, domain = problem.chosen, problem.domain
    mesh = domain.radius, domain.core, domain.seeds, domain.order, domain.fineness, domain.centre
    return repr((coupling.name, coupling.kappa, *mesh, stepping))


def pack(solution: Solution) -> Arrays:
    history = solution.history
    growth, domain, coupling = history.growth, solution.problem.domain, solution.problem.coupling
    records: dict[str, Sequence[Any]] = {
        "point": history.points,
        "critical": history.critical,
        "extra": [growth.extra] if growth else [],
        "event": history.events,
    }
    arrays = {
        f"{name}.{k}.{j}": np.asarray(getattr(record, field.name))
        for name, group in records.items()
        for k, record in enumerate(group)
        for j, field in enumerate(fields(record)[: _STORED[name][1]])
    }
    # These are all the things that a study can change in a problem.
    variant = {
        "domain": {
            "radius": domain.radius,
            "core": domain.core,
            "centre": domain.centre,
            "shape": domain.shape,
            "order": domain.order,
            "fineness": domain.fineness,
        },
        "seeds": np.array(domain.seeds, int).tolist(),
        "kappa": coupling and coupling.kappa,
        "atomistic": solution.model.coupling.name == "atomistic",
        "certified": solution.certified,
        "factorisations": solution.factorisations,
        "seed": history.seed,
        "notes": [(note, note.to_record()) for note in history.notes],
        "courses": solution.courses,
        "along_line": solution.along_line,
        "open": history.is_open,
        "correction": solution.correction,
        "load_sensitivity": solution.load_sensitivity,
    }
    arrays |= {"reach": np.array(growth.reach if growth else 0.0), "variant": np.array(json.dumps(variant))}
    return arrays if solution.after is None else arrays | nested("after", pack(Solution.of(solution.after)))


def recall(problem: Problem, monitor: Monitor, key: str) -> History | None:
    """Return the history that was stored under `key`, if there is one to go on from."""
    if (stored := current_store().recall(key)) is None:
        return None
    history = unpack(problem, stored).history
    monitor.progress(f"resuming from t = {history.last.t:.8g}")
    return history


def unpack(problem: Problem, arrays: Arrays) -> Solution:
    def records(name: str) -> list[Any]:
        (kind, count), found = _STORED[name], list[Any]()
        while f"{name}.{len(found)}.0" in arrays:
            values = (arrays[f"{name}.{len(found)}.{j}"] for j in range(count))
            found.append(kind(*(value if value.ndim else value.item() for value in values)))
        return found

    variant = json.loads(arrays["variant"].item())
    automatic = problem.domain.automatic or (problem.domain.radius, problem.domain.core) == (None, None)
    domain = replace(problem.domain, seeds=variant["seeds"], automatic=automatic, **variant["domain"])
    problem = replace(problem, domain=domain)
    if variant["atomistic"] and not domain.is_cell:
        problem = replace(problem, coupling=Coupling("atomistic"))
    elif variant["kappa"] is not None:
        problem = replace(problem, coupling=replace(problem.chosen, kappa=variant["kappa"]))
    growth = next((Growth(extra, float(arrays["reach"])) for extra in records("extra")), None)
    points, critical, events = records("point"), records("critical"), tuple(records("event"))
    notes, seed = tuple(Notice.from_record(*note) for note in variant["notes"]), variant["seed"]
    return Solution(
        History(problem, problem.model(growth), growth, points, critical, events, notes, seed, variant["open"]),
        unpack(problem, after).history.state if (after := part("after", arrays)) else None,
        variant["certified"],
        variant["factorisations"],
        correction=variant["correction"],
        courses=Courses(*variant["courses"]),
        along_line=variant["along_line"],
        load_sensitivity=variant["load_sensitivity"],
    )
