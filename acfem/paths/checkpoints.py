"""Converts a solution to plain arrays for a checkpoint, and back."""

import json
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from acfem.coupling import Coupling
from acfem.geometry import ExtraBonds
from acfem.model import Growth, Problem
from acfem.paths.monitor import Arrays, Monitor
from acfem.paths.options import Stepping
from acfem.paths.solution import Courses, Solution
from acfem.solvers import Critical, PathPoint
from acfem.states import Event, History

# The names under which format 1 keeps the fields of each record, in their order. They stay when the code changes.
_STORED: dict[str, tuple[Any, tuple[str, ...]]] = {
    "point": (PathPoint, ("t", "u", "energy", "gammas", "modes", "horizon", "softness", "unstable")),
    "critical": (Critical, ("t", "bracket", "kind", "u", "mode", "grazed")),
    "extra": (ExtraBonds, ("start", "end", "vectors")),
    "event": (Event, ("load", "bracket", "kind", "energy", "place", "jump", "extent", "repeats")),
}


def checkpoint_key(problem: Problem, stepping: Stepping) -> str:
    """Return the name under which the path of this model is stored. Released checkpoints depend on its form."""
    coupling, domain = problem.chosen, problem.domain
    key = repr((coupling.name, coupling.kappa, domain.radius, domain.core, domain.seeds, stepping))
    return key if (domain.order, domain.fineness) == (1, 1) else f"{key} {domain.order, domain.fineness, domain.centre}"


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
        f"{name}.{k}.{stored}": np.asarray(getattr(record, field.name))
        for name, group in records.items()
        for k, record in enumerate(group)
        for field, stored in zip(fields(record), _STORED[name][1], strict=False)  # a later field is only a hint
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
        "primitive": True,
        "factorisations": solution.factorisations,
        "seed": history.seed,
        "courses": solution.courses,
        "along_line": solution.along_line,
        "open": history.is_open,
        "correction": solution.correction,
        "load_sensitivity": solution.load_sensitivity,
    }
    arrays |= {"reach": np.array(growth.reach if growth else 0.0), "notes": np.array(history.notes, dtype=str)}
    arrays |= {"variant": np.array(json.dumps(variant))}
    return arrays if solution.after is None else arrays | nested("after", pack(Solution.of(solution.after)))


def is_current(problem: Problem, arrays: Arrays) -> bool:
    """Return whether a checkpoint is of this release's model. Up to release 1.1, a user's cell was solved as given."""
    variant = json.loads(arrays["variant"].item()) if "variant" in arrays else {}
    structure = problem.lattice.structure
    is_changed = problem.lattice.is_from_cell and structure is not None and structure.is_identified
    return "primitive" in variant or not is_changed


def recall(problem: Problem, monitor: Monitor, key: str) -> History | None:
    """Return the history that was stored under `key`, if there is one to go on from."""
    if (stored := monitor.recall(key)) is None or not is_current(problem, stored):
        return None
    history = unpack(problem, stored).history
    monitor.progress(f"resuming from t = {history.last.t:.8g}")
    return history


def unpack(problem: Problem, arrays: Arrays) -> Solution:
    def records(name: str) -> list[Any]:
        (kind, names), found = _STORED[name], list[Any]()
        while f"{name}.{len(found)}.{names[0]}" in arrays:
            values = (arrays[f"{name}.{len(found)}.{field}"] for field in names if f"{name}.0.{field}" in arrays)
            found.append(kind(*(value if value.ndim else value.item() for value in values)))
        return found

    variant = json.loads(arrays["variant"].item()) if "variant" in arrays else {}  # release 1.0 stored none
    if variant:
        automatic = problem.domain.automatic or (problem.domain.radius, problem.domain.core) == (None, None)
        domain = replace(problem.domain, seeds=variant["seeds"], automatic=automatic, **variant["domain"])
        problem = replace(problem, domain=domain)
        if variant["atomistic"] and not domain.is_cell:
            problem = replace(problem, coupling=Coupling("atomistic"))
        elif variant["kappa"] is not None:
            problem = replace(problem, coupling=replace(problem.chosen, kappa=variant["kappa"]))
    growth = next((Growth(extra, float(arrays["reach"])) for extra in records("extra")), None)
    points, critical, events = records("point"), records("critical"), tuple(records("event"))
    notes, seed = tuple(arrays["notes"].tolist()), variant.get("seed", 0)
    return Solution(
        History(
            problem, problem.model(growth), growth, points, critical, events, notes, seed, variant.get("open", False)
        ),
        unpack(problem, after).history.state if (after := part("after", arrays)) else None,
        variant.get("certified", True),
        variant.get("factorisations", 0),
        correction=variant.get("correction", 0.0),
        courses=Courses(*variant.get("courses", (0.0, int(len(events) <= len(critical))))),
        along_line=variant.get("along_line"),
        load_sensitivity=variant.get("load_sensitivity", 1.0),
    )


def compute_once(monitor: Monitor, key: str, compute: Callable[[], Arrays]) -> Arrays:
    """Return the arrays that were kept under `key`, or else compute and keep them."""
    if (stored := monitor.recall(key)) is not None:
        return stored
    found = compute()
    monitor.keep(key, lambda: found)
    return found


def nested(name: str, arrays: Arrays) -> Arrays:
    """Return the arrays with keys that begin with this name."""
    return {f"{name}/{key}": value for key, value in arrays.items()}


def part(name: str, arrays: Arrays) -> Arrays:
    """Return the arrays that were `nested` under this name."""
    return {key.removeprefix(f"{name}/"): value for key, value in arrays.items() if key.startswith(f"{name}/")}
