"""The comparison of coupling methods over a sequence of model sizes."""

import itertools
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from acfem.catalogue.parameters import Name
from acfem.catalogue.study import Study
from acfem.coupling import Coupling
from acfem.dimensions import DIMENSIONS
from acfem.errors import InputError, SolverError
from acfem.model import Problem, Transfer
from acfem.paths.bounds import require_rising_load
from acfem.paths.equilibrium import find_equilibrium, place_line_defect
from acfem.paths.following import follow_path
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import Stepping
from acfem.paths.solution import Solution
from acfem.quantities import ALL_DIGITS, Quantity
from acfem.results.draft import Draft
from acfem.results.models import add_model_values, size_unit
from acfem.results.paths import state_load
from acfem.results.result import Result
from acfem.results.reviews import add_reviews
from acfem.tables import table_of
from acfem.trust.stabilise import solve_with_penalty

_ERRORS = ("h1_error", "energy_error", "load_error")


def _read_methods(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """Return the methods of a scenario, each with the penalty of its table [coupling]."""
    kappa = scenario["coupling"].get("kappa", 0.0)
    return {"methods": [Coupling(name, 0.0 if name == "atomistic" else kappa) for name in scenario["study"]["methods"]]}


@Study(
    "convergence",
    tables={"convergence": "Errors"},
    printed={"convergence": ("method", "core", "dofs", *_ERRORS)},
    read_keys=_read_methods,
)
def convergence(
    problem: Problem,
    methods: Sequence[Name | Coupling],
    cores: Sequence[float],
    *,
    reference: float | None = None,
    monitor: Monitor = SILENT,
) -> Result:
    """Measure how the errors of coupling methods fall as the model grows.

    Each method is solved with each core radius K. A coupled model has the domain radius 2 K^2, unless the problem fixes
    the radius. The atomistic model has the radius 2 K. The errors are relative to a reference solution, which uses the
    default method with a larger core. The H1 error and the energy error are measured at the first load, which is t = 0
    by default. If the load has a `stop`, the critical loads are compared too.

    $load

    Parameters
    ----------
    problem : Problem
        The problem to solve, which needs a defect or a dead load. Its coupling and its core radius are replaced.
    methods : sequence of str or Coupling
        The coupling methods to compare, such as "atomistic", "bqce" or "bgfc".
    cores : sequence of float
        Two or more core radii K of at least 1, in the unit of `Domain.core`.
    reference : float, optional
        The core radius of the reference solution, which must exceed all of `cores`. The default is 2.5 times the
        largest.
    $monitor

    Returns
    -------
    Result
        The main values are:

        - `slopes`: for each method and each error, the fitted slope against the number of unknowns on logarithmic axes.
        - `relaxation_energy` (eV) and `critical_load` (a value of t, or None): the answers of the reference solution.

        The table `convergence` has the columns `method`, `core`, `dofs` and `seconds`, and the relative errors
        `h1_error`, `energy_error` and `load_error`.

    Examples
    --------
    For a vacancy in 2D, the H1 error of the atomistic model falls like the number of unknowns to the power -1/2:

    >>> import acfem
    >>> crystal, morse = acfem.triangular(), acfem.Morse(a=4.0, shells=2)
    >>> problem = acfem.Problem(crystal, morse, defects=[acfem.Vacancies([[0, 0]])])
    >>> result = acfem.convergence(problem, ["atomistic"], [2, 4], reference=6)
    >>> round(result.slopes["atomistic"]["h1_error"], 1)
    -0.5
    """
    if len(set(cores)) < 2 or not methods or min(cores) < 1:
        raise InputError(
            "study.cores: a convergence study needs two or more sizes of at least 1, and a method in study.methods."
        )
    if not problem.defects and problem.load.force is None:
        raise InputError("defects: a perfect crystal has no error to converge. Add a defect or load.force.")
    if reference is not None and reference <= max(cores):
        raise InputError("study.reference: this core must be larger than all of study.cores.")
    problem = place_line_defect(problem, monitor)
    if problem.load.stop is not None:
        require_rising_load(problem)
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
            rows.append((coupling.label, core, solution.model.size, seconds, *_relative_errors(solution, exact)))
    except SolverError as error:
        error.result = _build_result(exact, rows, {"stopped": str(error)})
        raise
    return _build_result(exact, rows, {})


def _relative_errors(solution: Solution, exact: Solution) -> tuple[float, float, float]:
    """Return the relative errors in the order of `_ERRORS`."""
    start, target, norm = solution.history.points[0], exact.history.points[0], exact.model.norm
    h1 = np.divide(norm(Transfer(solution.model, exact.model)(start.u) - target.u), norm(target.u))
    load = abs(solution.critical[0].t / exact.critical[0].t - 1) if solution.critical and exact.critical else np.nan
    return h1, abs(np.divide(start.energy, target.energy) - 1), load


def _build_result(exact: Solution, rows: Sequence[tuple[Any, ...]], extra_values: dict[str, Any]) -> Result:
    """Return the result of the reference model and of the models that were compared with it."""
    draft = Draft(exact.problem)
    energy = Quantity(float(exact.history.points[0].energy), draft.units.energy, digits=ALL_DIGITS)
    draft.add({"relaxation_energy": energy, "critical_load": state_load(draft, exact.critical_load)} | extra_values)
    add_model_values(draft, exact)
    add_reviews(draft, exact, stiffness_matters=True)
    if not rows:
        return draft.finish()
    columns = {"method": "", "core": size_unit(exact.problem), "dofs": "", "seconds": "s"}
    table = table_of(columns | dict.fromkeys(_ERRORS, ""), rows)
    slopes: dict[str, dict[str, float]] = {}
    for label in dict.fromkeys(table["method"].tolist()):
        usable = {name: (table["method"] == label) & (table[name] > 0) for name in _ERRORS}
        slopes[label] = {
            name: float(np.polyfit(np.log(table["dofs"][own]), np.log(table[name][own]), 1)[0])
            for name, own in usable.items()
            if len(set(table["dofs"][own])) > 1
        }
    draft.add({"slopes": slopes}, {"convergence": table})
    return draft.finish()
