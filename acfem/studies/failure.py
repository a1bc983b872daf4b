"""The load at which damage spreads, and how it does."""

from dataclasses import replace
from typing import Any

from acfem.clock import OutOfTime
from acfem.errors import InputError, SolverError
from acfem.geometry import Dislocation
from acfem.geometry.domain import advise_more_atoms
from acfem.model import Problem
from acfem.paths.cores import placed
from acfem.paths.descent import SPREAD
from acfem.paths.failing import failed, last_instability
from acfem.paths.following import WIDEST_RESOLUTION, Stepping, followed, load_stop
from acfem.paths.homogeneous import ideal_strength
from acfem.paths.marching import rearrangements
from acfem.paths.mechanism import mechanism_of
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.solution import Solution
from acfem.paths.watch import has_glided
from acfem.results.describe import mechanism_values
from acfem.results.lines import resolved_shear
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.studies.answering import answered, budgeted, path_result
from acfem.studies.guard import study
from acfem.studies.ideal import as_unbounded, ideal_answer, lattice_fails_first, unbounded_answer
from acfem.trust.accuracy import WIDEST_BRACKET
from acfem.trust.budget import Budget
from acfem.trust.probes import BEYOND
from acfem.trust.sizes import pilot
from acfem.trust.verdict import judge

_RESOLUTION = 1e-4  # of the load, relatively, on a given domain
_BRACKET_SHARE = 0.05  # of the tolerance that the bracket on a load may use up
_FIRST_BRACKET = 4  # times that, for the first critical load, which is not the answer
_VERDICT_COST = 1.0  # in solves of the last model
_IDEAL = 1e-7  # resolution of the ideal strength, as a share of the path
_BEFORE_IDEAL = 0.999  # of the ideal strength; the path ends here, since at it every atom gives way at once
_MOST_SPREAD = 100  # lattice constants; atoms must follow the damage this far


@study
def failure(
    problem: Problem,
    *,
    tolerance: float | None = None,
    budget: Budget | None = None,
    spread: float = SPREAD,
    resolution: float | None = None,
    modes: int | None = None,
    steps: int = 8,
    verdict: bool = True,
    monitor: Monitor = SILENT,
) -> Result:
    """The least t at which a slipped or broken bond lies `spread` lattice constants from the defect.

    The load is followed through every harmless instability before that. The first and the last are bracketed to
    `resolution` times the load. The other arguments are those of `critical_load`; no modes are tracked by default.
    """
    stop = load_stop(problem)
    if not 0 < spread <= _MOST_SPREAD:
        raise InputError(
            f"study.spread: {spread:g} is out of range. Give up to {_MOST_SPREAD} lattice constants; 5 is usual."
        )
    if (homogeneous := as_unbounded(problem, tolerance)) is not None:
        return unbounded_answer("failure", homogeneous, _IDEAL * stop, verdict, tolerance, budget)
    if resolution is None:
        resolution = _RESOLUTION if tolerance is None else _BRACKET_SHARE * tolerance
    stepping, omissions = Stepping(resolution, modes or 0, steps), Omissions()
    if tolerance is not None:
        stepping = replace(stepping, resolution=min(resolution, WIDEST_BRACKET * tolerance))
    with budgeted("failure", budget, tolerance) as allowance:
        problem = placed(problem, monitor)
        if tolerance is not None and problem.defects and problem.load.force is None:
            ideal = ideal_strength(problem, stop)
            stepping = replace(stepping, stop=ideal and _BEFORE_IDEAL * ideal)

        small = pilot(problem) if tolerance is None else None
        guide = None if small is None else failed(small, monitor, stepping, None, spread)

        def solve(sized: Problem, warm: Solution | None) -> Solution:
            return failed(sized, monitor, stepping, warm or guide, spread)

        def again(other: Problem, solution: Solution) -> Solution:
            """For the verdict. A stiffened interface would hold damage back, so there only the instability counts."""
            stiffened = other.domain == solution.problem.domain and other.chosen.kappa
            probing = replace(stepping, modes=0, steps=4, stop=BEYOND * solution.critical[0].t)
            return (last_instability if stiffened else failed)(other, monitor, probing, solution, spread)

        found = answered(
            problem, tolerance, allowance, solve, lambda s: s.critical_load, monitor, stop, _VERDICT_COST * verdict
        )
        solution = _with_first_event(found.solution, found.smaller, stepping, monitor)
        first = float(solution.events[0].load) if solution.events and solution.events[0].kind != "gradual" else None
        if not solution.critical and (stepping.stop or lattice_fails_first(problem, solution, tolerance, omissions)):
            result = ideal_answer("failure", problem, _IDEAL * stop, verdict, tolerance)
            return replace(result, values=result.values | ({} if first is None else {"critical_load": first}))
        values: dict[str, Any] = {"failure_load": solution.critical_load, **found.values}
        if solution.critical:
            with omissions.optional("the mechanism"):
                values |= mechanism_values(mechanism_of(solution), problem.lattice)
            values |= judge(solution, monitor, found.smaller or guide, again)._asdict() if verdict else {}
            values["bracket"] = [float(t) for t in solution.critical[0].bracket]
    values |= {"critical_load": first, "factorisations": solution.factorisations}
    if first is not None and isinstance(problem.line_defect, Dislocation):
        with omissions.optional("the stress of the first jump"):
            values["first_resolved_shear_stress"] = resolved_shear(problem, first)
    return path_result(
        "failure", solution, values, found.tables, found.warnings + _remarks(solution, spread), omissions
    )


def _with_first_event(solution: Solution, smaller: Solution | None, stepping: Stepping, monitor: Monitor) -> Solution:
    """The first event was taken over from the smallest model. Find its load again in `smaller`, the last but one."""
    if smaller is None or not solution.events[len(solution.critical) :]:
        return solution
    first, *rest = solution.events
    before = replace(smaller, points=[p for p in smaller.points if p.t <= first.bracket[0]], events=())
    resolution = min(_FIRST_BRACKET * stepping.resolution * first.load, WIDEST_RESOLUTION)
    narrow = replace(stepping, resolution=resolution, modes=0, stop=solution.points[-1].t)
    try:
        own = followed(smaller.problem, monitor, narrow, before).critical
    except (SolverError, OutOfTime):
        return replace(solution, notes=(*solution.notes, "critical_load is that of the smallest model."))
    if not own:
        return solution
    first = replace(first, load=own[0].t, bracket=own[0].bracket)
    return replace(solution, events=(first, *(e for e in rest if e.load > first.load or e is solution.events[-1])))


def _remarks(solution: Solution, spread: float) -> tuple[str, ...]:
    notes = []
    if solution.after is not None and has_glided(solution.after):  # its events were the same barrier again
        return ()
    if solution.critical and solution.problem.lattice.dim > 1 and (extent := solution.events[-1].extent) < spread:
        notes.append(
            f"the damage met the end of the atoms {extent:.1f} lattice constants from the defect, short of "
            f"study.spread, and was counted as failure. {advise_more_atoms(solution.problem.domain)}"
        )
    if solution.critical and (count := rearrangements(solution)):
        notes.append(
            f"the atoms rearrange {count} time{'s' * (count > 1)} before the failure, in a course that is partly a "
            "matter of chance. Another can shift the load by several per cent, which no error estimate includes."
        )
    return tuple(notes)
