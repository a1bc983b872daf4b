"""Methods compared over a ladder of sizes."""

import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from acfem.coupling import Coupling
from acfem.dimensions import DIMENSIONS
from acfem.errors import InputError, SolverError
from acfem.model import Problem, Transfer
from acfem.paths.equilibrium import find_equilibrium, place_line_defect
from acfem.paths.following import follow_path
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import Stepping
from acfem.paths.solution import Solution
from acfem.results.describe import model_values
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.tables import table_of
from acfem.results.warnings import warnings_of
from acfem.studies.guard import study
from acfem.trust.stabilise import solve_with_penalty

ERRORS = ("h1_error", "energy_error", "load_error")


@study
def convergence(
    problem: Problem,
    methods: Sequence[str | Coupling],
    cores: Sequence[float],
    *,
    reference: float | None = None,
    monitor: Monitor = SILENT,
) -> Result:
    """Relative errors against unknowns and time, with fitted slopes.

    A coupled model of core K has radius 2 K^2, unless the problem fixes one; the atomistic model has radius 2 K.
    The errors are against the default method with the core `reference`, by default 2.5 times the largest. H1 and
    energy errors are at t = 0. Critical loads are compared too if the problem has load.stop.
    """
    if len(set(cores)) < 2 or not methods or min(cores) < 1:
        raise InputError(
            "study.cores: a convergence study needs two or more sizes from 1 up, and at least one of study.methods."
        )
    if not problem.defects and problem.load.force is None:
        raise InputError("defects: a perfect crystal has no error to converge. Add a defect or load.force.")
    if reference is not None and reference <= max(cores):
        raise InputError("study.reference: this core must be larger than all of study.cores.")
    problem = place_line_defect(problem, monitor)
    couplings = [Coupling(method) if isinstance(method, str) else method for method in methods]

    def solve(coupling: Coupling | None, core: float) -> tuple[Solution, float]:
        atomistic = coupling is not None and coupling.name == "atomistic"
        radius = (
            2 * core
            if atomistic
            else problem.domain.radius or min(math.ceil(2 * core**2), DIMENSIONS[problem.lattice.dim].max_radius)
        )
        sized, began = replace(problem, coupling=coupling).sized(radius, core), time.perf_counter()
        if problem.load.stop is None:
            return solve_with_penalty(sized, lambda resolved, _: Solution.of(find_equilibrium(resolved, monitor)))[
                0
            ], time.perf_counter() - began
        solution = solve_with_penalty(
            sized, lambda resolved, _: follow_path(resolved, monitor, Stepping(modes=0)), problem.load.stop
        )[0]
        return solution, time.perf_counter() - began

    exact = solve(None, reference or math.ceil(2.5 * max(cores)))[0]
    rows: list[tuple[Any, ...]] = []
    try:
        for coupling, core in itertools.product(couplings, sorted(cores)):
            solution, seconds = solve(coupling, core)
            rows.append((coupling.label, core, solution.model.size, seconds, *_errors(solution, exact)))
    except SolverError as error:
        error.result = _gather(exact, rows, {"stopped": str(error)})
        raise
    return _gather(exact, rows, {})


def _errors(solution: Solution, exact: Solution) -> tuple[float, float, float]:
    """Return the relative errors in the order of `ERRORS`."""
    start, target, norm = solution.history.points[0], exact.history.points[0], exact.model.norm
    h1 = np.divide(norm(Transfer(solution.model, exact.model)(start.u) - target.u), norm(target.u))
    load = abs(solution.critical[0].t / exact.critical[0].t - 1) if solution.critical and exact.critical else np.nan
    return h1, abs(np.divide(start.energy, target.energy) - 1), load


def _gather(exact: Solution, rows: Sequence[tuple[Any, ...]], more: dict[str, Any]) -> Result:
    """Return the result of the reference model and of the models that were compared with it."""
    omissions, warnings = Omissions(), tuple[str, ...]()
    values = {"relaxation_energy": float(exact.history.points[0].energy), "critical_load": exact.critical_load, **more}
    values |= model_values(exact, omissions)
    with omissions.optional("the checks of the potential"):
        warnings = warnings_of(exact)
    if not rows:
        return Result("convergence", values, warnings=warnings + omissions.warnings)
    table = table_of(("method", "core", "dofs", "seconds", *ERRORS), rows)
    slopes: dict[str, dict[str, float]] = {}
    for label in dict.fromkeys(table["method"].tolist()):
        usable = {name: (table["method"] == label) & (table[name] > 0) for name in ERRORS}
        slopes[label] = {
            name: float(np.polyfit(np.log(table["dofs"][own]), np.log(table[name][own]), 1)[0])
            for name, own in usable.items()
            if len(set(table["dofs"][own])) > 1
        }
    return Result(
        "convergence", {"slopes": slopes} | values, {"convergence": table}, None, warnings + omissions.warnings
    )
