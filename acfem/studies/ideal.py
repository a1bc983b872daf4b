"""The load at which a perfect crystal without a boundary fails: the ideal strength, or that of a flat interface."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from acfem.clock import require_time
from acfem.errors import SolverError
from acfem.model import Problem
from acfem.paths.homogeneous import (
    bloch,
    first_zero,
    flat,
    ideal_strength,
    require_stable_crystal,
    strain_speed,
)
from acfem.paths.options import load_stop
from acfem.paths.solution import Solution
from acfem.potentials import abilities_of
from acfem.potentials.perfect import perfect_crystal
from acfem.potentials.units import GPA, stress_unit
from acfem.results.headline import headline_values
from acfem.results.loads import load_values, stress_strain
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.tables import Table, table_of
from acfem.stability import BlochAnalysis
from acfem.studies.answering import keep_to_budget
from acfem.studies.unbounded import require_perfect, unbounded_stability
from acfem.trust.accuracy import (
    EXPENSIVE_BRACKET_FRACTION,
    MAX_BRACKET_FRACTION,
    SAFETY_FACTOR,
    require_automatic_domain,
)
from acfem.trust.budget import Budget
from acfem.trust.stabilise import with_flat_kappa
from acfem.trust.verdict import judge_unbounded

_SLOPE_START = 0.99  # the slope of the stability constant is measured from this fraction of the critical load
_DIFFERENCES_WARNING = (
    "the tolerance was not met. The stiffness of this potential comes from differences of forces within a finite "
    "range, and error_estimate is the error that this causes."
)


def as_unbounded(problem: Problem, tolerance: float | None) -> Problem | None:
    """Return the equivalent problem without a boundary, or None if the answer needs a finite model."""
    if tolerance is None:
        return problem if problem.domain.shape in ("infinite", "half-space") else None
    require_automatic_domain(problem, tolerance)
    is_perfect = not problem.defects and problem.load.force is None and problem.coupling is None
    return _infinite_perfect_crystal(problem) if is_perfect else None


def _infinite_perfect_crystal(problem: Problem) -> Problem:
    """Return the problem on an infinite domain, without its defects, its dead load and its coupling."""
    load = problem.load if problem.load.force is None else replace(problem.load, force=None)
    perfect = replace(problem, load=load).without_defects()
    return replace(perfect, coupling=None, domain=replace(problem.domain, shape="infinite"))


def lattice_fails_first(problem: Problem, solution: Solution, tolerance: float | None, omissions: Omissions) -> bool:
    """Return whether the crystal far from the defect gives way before the end of this solution's path."""
    with omissions.optional("the check that the perfect crystal does not fail first", within_budget=True):
        if not solution.critical and problem.path.limit_below(load_stop(problem)) < math.inf:
            return True  # the crystal cannot carry the stress
        infinite = tolerance is not None and bool(problem.defects) and problem.load.force is None
        return infinite and ideal_strength(problem, solution.history.last.t) is not None
    return False


def ideal_answer(study: str, problem: Problem, resolution: float, verdict: bool, tolerance: float | None) -> Result:
    """Return the result for a defect that holds until the perfect crystal fails. No budget limits this step."""
    result = unbounded_answer(
        study, _infinite_perfect_crystal(problem), resolution, verdict, tolerance, Budget(math.inf)
    )
    return replace(result, warnings=("the perfect crystal far from the defect fails first.", *result.warnings))


def unbounded_answer(
    study: str, problem: Problem, resolution: float, verdict: bool, tolerance: float | None, budget: Budget | None
) -> Result:
    """Return the result of `critical-load` or of `failure`, which are the same study in a perfect crystal."""
    stop, omissions, stable = load_stop(problem), Omissions(), list[tuple[float, float]]()
    try:
        with keep_to_budget(study, budget, tolerance):
            problem = with_flat_kappa(problem, stop)
            t, resolution, table = _find_critical_load(problem, stop, resolution, tolerance, stable)
            judged = judge_unbounded(problem, t)._asdict() if verdict and t is not None else {}
    except SolverError as error:
        if stable:
            stopped = {"stopped": str(error), "stable_up_to": max(stable)[0]}
            path = {"path": table_of(("t", "gamma"), sorted(stable))}
            error.result = Result(study, headline_values(study, problem, stopped) | stopped, path)
        raise
    values: dict[str, Any] = {"critical_load": t}
    if t is not None:
        values["bracket"] = [t - resolution / 2, t + resolution / 2]
    tables, warnings = {"path": table}, tuple[str, ...]()
    with omissions.optional("the stresses along the path"):
        name, stresses = _nominal_stresses(problem, table["t"].tolist())
        table[name] = stresses
        values |= {} if t is None else {f"critical_{name}": float(table[name][-1])}
    with omissions.optional("the unstable wave"):
        at_end = unbounded_stability(problem, float(table["t"][-1]))
        values |= {key: value for key, value in at_end.values.items() if key != "gamma"}
        tables, warnings = tables | at_end.tables, at_end.warnings
    if study == "failure":
        values = (
            {"failure_load": t}
            | ({} if t is None else {"mechanism": "lattice", "failure_range": [t, t]})
            | values
            | {"events": []}
        )
    if tolerance:
        error_estimate = None
        with omissions.optional("the error estimate"):
            error_estimate = resolution + (_error_of_differences(problem, t) if t else 0)
        is_met = error_estimate is not None and (t is None or error_estimate <= tolerance * t)
        values |= {"error_estimate": error_estimate, "tolerance": tolerance, "tolerance_met": is_met}
        warnings += (_DIFFERENCES_WARNING,) * (not is_met and error_estimate is not None)
    values |= judged
    with omissions.optional("the load in physical terms"):
        values |= load_values(problem, t or stop)
        tables["stress_strain"] = stress_strain(problem, 0.0, t or stop)
    return Result(study, headline_values(study, problem, values) | values, tables, None, warnings + omissions.warnings)


def _find_critical_load(
    problem: Problem, stop: float, resolution: float, tolerance: float | None, stable: list[tuple[float, float]]
) -> tuple[float | None, float, Table]:
    """Return the critical load, the width of its bracket, and the path. Each stable load is appended to `stable`."""
    require_perfect(problem)
    path, continuum = problem.path, problem.chosen.name == "cauchy-born"
    is_table = abilities_of(problem.potential).roughness is not None
    if not continuum:
        require_stable_crystal(problem)

    def gamma(t: float) -> float:
        require_time()
        if problem.domain.shape == "half-space":
            value = flat(problem, path(t).F).mode.gamma
        else:
            analysis = bloch(problem, path(t).F)
            value = (analysis.cauchy_born if continuum else analysis.atomistic).gamma
        stable.extend([(t, value)] * (value > 0))
        return value

    is_expensive = abilities_of(problem.potential).is_expensive
    if is_expensive and tolerance is not None:
        resolution = max(resolution, EXPENSIVE_BRACKET_FRACTION * tolerance * stop)
    while True:  # the first answer shows how narrow the bracket must be for the tolerance
        limit, speed = path.limit_below(stop), strain_speed(problem)
        if is_expensive and not continuum:
            critical, table = _search_with_few_atoms(problem, gamma, stop, resolution)
        else:
            critical, table = first_zero(gamma, stop, resolution, limit=limit, speed=speed, is_rough=is_table)
        if tolerance is None or critical is None or resolution <= MAX_BRACKET_FRACTION * tolerance * critical:
            return critical, resolution, table
        resolution = MAX_BRACKET_FRACTION * tolerance * (critical or resolution) / 2


def _search_with_few_atoms(
    problem: Problem, gamma: Callable[[float], float], stop: float, resolution: float
) -> tuple[float | None, Table]:
    """Return the critical load and the path, from fine steps for the long waves and wide steps for all others.

    A long wave needs only the primitive cell, and a short one a cell twice as wide as the range of the potential.
    """
    path, speed = problem.path, strain_speed(problem)

    def long_gamma(t: float) -> float:
        return bloch(problem, path(t).F).cauchy_born.gamma

    def short_gamma(t: float) -> float:
        value = gamma(t)
        return max(value, np.finfo(float).tiny) if t == long and bloch(problem, path(t).F).atomistic.is_long else value

    long = first_zero(long_gamma, stop, resolution, limit=path.limit_below(stop), speed=speed)[0]
    short, table = first_zero(short_gamma, long or stop, resolution, 1, speed=speed)
    return long if short is None else short, table


def _nominal_stresses(problem: Problem, loads: list[float]) -> tuple[str, Any]:
    """Return the name of the stress's column, and the component that the load drives at each of the loads."""
    unit, pattern = stress_unit(problem.lattice, problem.potential), problem.load.pattern(problem.lattice)
    along = pattern / np.linalg.norm(pattern, 2)
    stresses = [np.sum(bloch(problem, problem.path(t).F).stress * along) / np.sum(along * along) for t in loads]
    return "stress_gpa" if unit == GPA else "stress", unit * np.array(stresses)


def _error_of_differences(problem: Problem, t: float) -> float:
    """Estimate how far the critical load t would move if the potential's stiffness were exactly that of its energy."""
    crystal, F = perfect_crystal(problem.lattice, problem.potential), problem.path(t).F
    if (potential := crystal.finer_potential()) is problem.potential:
        return 0.0
    is_long = problem.chosen.name == "cauchy-born" or bloch(problem, F).atomistic.is_long
    analyses = (
        bloch(problem, problem.path(_SLOPE_START * t).F),
        bloch(problem, F),
        BlochAnalysis(problem.lattice, potential, F),
    )
    before, now, finer = ((one.cauchy_born if is_long else one.atomistic).gamma for one in analyses)
    return t * (SAFETY_FACTOR * abs(finer - now) * (1 - _SLOPE_START) / abs(before - now) + crystal.verify().mismatch)
