"""The load at which a perfect crystal without a boundary fails: the ideal strength, or that of a flat interface."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.clock import require_time
from acfem.errors import SolverError
from acfem.model import Problem
from acfem.notices import Notice
from acfem.paths.homogeneous import bloch, first_zero, flat, ideal_strength, require_stable_crystal, strain_speed
from acfem.paths.options import load_stop
from acfem.paths.solution import Solution
from acfem.potentials import abilities_of
from acfem.potentials.units import GPA, stress_unit
from acfem.quantities import ALL_DIGITS, Quantity
from acfem.results.draft import Draft
from acfem.results.loads import load_values, stress_strain
from acfem.results.models import state_stability
from acfem.results.paths import finish_stopped, state_load
from acfem.studies.common.ideal_errors import lasting_errors
from acfem.studies.common.unbounded import add_unbounded_stability, require_perfect
from acfem.tables import Columns, Table, table_of
from acfem.trust.budget import Budget
from acfem.trust.loads import EXPENSIVE_BRACKET_FRACTION, MAX_BRACKET_FRACTION
from acfem.trust.refinement import Answers, Refinement
from acfem.trust.sizes import require_automatic_domain
from acfem.trust.stabilise import with_flat_kappa
from acfem.trust.verdict import judge_unbounded

_LATTICE_FIRST = Notice("lattice-first", "the perfect crystal far from the defect fails first.")


class _Search(NamedTuple):
    """The outcome of a search for the critical load."""

    t: float | None
    width: float  # of its bracket
    path: Columns


def as_unbounded(problem: Problem, tolerance: float | None) -> Problem | None:
    """Return the equivalent problem without a boundary, or None if the answer needs a finite model."""
    if tolerance is None:
        return problem if problem.domain.shape in ("infinite", "half-space") else None
    require_automatic_domain(problem)
    is_perfect = not problem.defects and problem.load.force is None and problem.coupling is None
    return _infinite_perfect_crystal(problem) if is_perfect else None


def _infinite_perfect_crystal(problem: Problem) -> Problem:
    """Return the problem on an infinite domain, without its defects, its dead load and its coupling."""
    load = problem.load if problem.load.force is None else replace(problem.load, force=None)
    perfect = replace(problem, load=load).without_defects()
    return replace(perfect, coupling=None, domain=replace(problem.domain, shape="infinite"))


def lattice_fails_first(draft: Draft, solution: Solution) -> bool:
    """Return whether the crystal far from the defect gives way before the end of this solution's path."""
    problem = draft.problem
    with draft.optional("the check that the perfect crystal does not fail first", within_budget=True):
        if not solution.critical and problem.path.limit_below(load_stop(problem)) < math.inf:
            return True  # the crystal cannot carry the stress
        infinite = draft.tolerance is not None and bool(problem.defects) and problem.load.force is None
        return infinite and ideal_strength(problem, solution.history.last.t) is not None
    return False


def draft_perfect_crystal(problem: Problem, tolerance: float | None) -> Draft:
    """Return the draft for a defect that holds until the perfect crystal fails. No budget limits it."""
    draft = Draft(_infinite_perfect_crystal(problem), tolerance, Budget(math.inf))
    draft.warn(_LATTICE_FIRST)
    return draft


def add_ideal_strength(draft: Draft, key: str, resolution: float, verdict: bool) -> None:
    """Add the critical load of a perfect crystal as the answer `key`, with the path and the unstable wave."""
    stop, stable = load_stop(draft.problem), list[tuple[float, float]]()
    columns = {"t": state_load(draft, None).unit, "gamma": state_stability(draft, None).unit}
    try:
        with draft.keep_to_budget():
            draft.problem = problem = with_flat_kappa(draft.problem, stop)
            search = _refine_bracket(draft, stop, resolution, stable)
            t, width, path = search.found[-1]
            judged = judge_unbounded(problem, t)._asdict() if verdict and t is not None else {}
    except SolverError as error:
        if stable:
            draft.tables["path"] = table_of(columns, sorted(stable))
            error.result = finish_stopped(draft, max(stable)[0], str(error))
        raise
    lasting = {"differences": math.nan}
    with draft.optional("the error estimate"):
        lasting = lasting_errors(problem, t, draft.tolerance) if t and draft.tolerance else {}
    draft.add_answers({key: search.answers["t"].plus(**lasting)}, search)
    draft.add({} if t is None else {"bracket": state_load(draft, [t - width / 2, t + width / 2])})
    draft.tables["path"] = table = Table({name: (path[name], unit) for name, unit in columns.items()})
    with draft.optional("the stresses along the path"):
        name = "stress_gpa" if stress_unit(problem.lattice, problem.potential) == GPA else "stress"
        table.add(name, _nominal_stresses(problem, table["t"].tolist()), draft.units.stress)
        last = Quantity(float(table[name][-1]), draft.units.stress, digits=ALL_DIGITS)
        draft.add({} if t is None else {f"critical_{name}": last})
    with draft.optional("the unstable wave"):
        add_unbounded_stability(draft, float(table["t"][-1]))
    draft.add(judged)
    with draft.optional("the load in physical terms"):
        draft.add(load_values(problem, Quantity(t or stop)), {"stress_strain": stress_strain(problem, 0.0, t or stop)})


def _refine_bracket(
    draft: Draft, stop: float, resolution: float, stable: list[tuple[float, float]]
) -> Refinement[float, _Search]:
    """Search for the critical load until its bracket suits the tolerance. Each stable load is appended to `stable`."""
    require_perfect(problem := draft.problem)
    path, continuum, abilities = problem.path, problem.chosen.name == "cauchy-born", abilities_of(problem.potential)
    tolerance = draft.tolerance or 0.0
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

    def list_widths() -> Iterator[float]:
        yield max(resolution, EXPENSIVE_BRACKET_FRACTION * tolerance * stop * abilities.is_expensive)
        while True:  # the first answer shows how narrow the bracket must be
            yield MAX_BRACKET_FRACTION * tolerance * (search.found[-1].t or search.found[-1].width) / 2

    def solve(width: float, _: _Search | None) -> _Search:
        if abilities.is_expensive and not continuum:
            t, found = _search_with_few_atoms(problem, gamma, stop, width)
        else:
            limit, speed, is_table = path.limit_below(stop), strain_speed(problem), abilities.roughness is not None
            t, found = first_zero(gamma, stop, width, limit=limit, speed=speed, is_rough=is_table)
        return _Search(t, width, found)

    def estimate(found: Sequence[_Search]) -> Answers:
        return {"t": replace(state_load(draft, found[-1].t), errors={"bracket": found[-1].width} if tolerance else {})}

    search = Refinement(list_widths(), solve, estimate, 1)
    return search.refine(draft.allowance, draft.tolerance and MAX_BRACKET_FRACTION * tolerance)


def _search_with_few_atoms(
    problem: Problem, gamma: Callable[[float], float], stop: float, resolution: float
) -> tuple[float | None, Columns]:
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


def _nominal_stresses(problem: Problem, loads: list[float]) -> Array:
    """Return the component of the stress that the load drives, at each of the loads."""
    unit, pattern = stress_unit(problem.lattice, problem.potential), problem.load.pattern(problem.lattice)
    along = pattern / np.linalg.norm(pattern, 2)
    stresses = [np.sum(bloch(problem, problem.path(t).F).stress * along) / np.sum(along * along) for t in loads]
    return unit * np.array(stresses)
