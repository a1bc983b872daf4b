"""The load at which damage spreads, and how it does."""

from dataclasses import replace
from typing import Any

from acfem.clock import OutOfTime
from acfem.errors import InputError, SolverError
from acfem.geometry.domain import advise_more_atoms
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.equilibrium import place_line_defect
from acfem.paths.failing import find_last_instability, run_to_failure
from acfem.paths.following import follow_path
from acfem.paths.homogeneous import ideal_strength
from acfem.paths.mechanism import mechanism_of
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import SPREAD, WIDEST_RESOLUTION, FailureOptions, Stepping, load_stop
from acfem.paths.solution import Solution
from acfem.results.describe import mechanism_values
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.studies.answering import find_answer, keep_to_budget, path_result
from acfem.studies.guard import study
from acfem.studies.ideal import as_unbounded, ideal_answer, lattice_fails_first, unbounded_answer
from acfem.trust.accuracy import WIDEST_BRACKET
from acfem.trust.budget import Budget
from acfem.trust.probes import BEYOND
from acfem.trust.sizes import small_core_model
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
    stepping, options, omissions = Stepping(resolution, modes or 0, steps), FailureOptions(spread), Omissions()
    if tolerance is not None:
        stepping = replace(stepping, resolution=min(resolution, WIDEST_BRACKET * tolerance))
    with keep_to_budget("failure", budget, tolerance) as allowance:
        problem = place_line_defect(problem, monitor)
        if tolerance is not None and problem.defects and problem.load.force is None:
            ideal = ideal_strength(problem, stop)
            stepping = replace(stepping, stop=ideal and _BEFORE_IDEAL * ideal)

        small = small_core_model(problem) if tolerance is None else None
        guide = None if small is None else run_to_failure(small, monitor, stepping, options)

        def solve(sized: Problem, warm: Solution | None) -> Solution:
            earlier = warm or guide
            return run_to_failure(sized, monitor, stepping, options, earlier.history if earlier else None)

        def again(other: Problem, solution: Solution) -> Solution:
            """For the verdict. A stiffened interface would hold damage back, so there only the instability counts."""
            stiffened = other.domain == solution.problem.domain and other.chosen.kappa
            probing = replace(stepping, modes=0, steps=4, stop=BEYOND * solution.critical[0].t)
            return (find_last_instability if stiffened else run_to_failure)(
                other, monitor, probing, options, solution.history
            )

        found = find_answer(
            problem, tolerance, allowance, solve, lambda s: s.critical_load, monitor, stop, _VERDICT_COST * verdict
        )
        solution = _with_first_event(found.solution, found.smaller, stepping, monitor)
        events = solution.history.events
        first = float(events[0].load) if events and events[0].kind != "gradual" else None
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
    if first is not None:
        with omissions.optional("the stress of the first jump"):
            values |= line_of(problem).first_jump_values(first)
    return path_result(
        "failure", solution, values, found.tables, found.warnings + _remarks(solution, options), omissions
    )


def _with_first_event(solution: Solution, smaller: Solution | None, stepping: Stepping, monitor: Monitor) -> Solution:
    """The first event was taken over from the smallest model. Find its load again in `smaller`, the last but one."""
    if smaller is None or not solution.history.events[len(solution.critical) :]:
        return solution
    first, *rest = solution.history.events
    before = smaller.history.rewind(first.bracket[0])
    resolution = min(_FIRST_BRACKET * stepping.resolution * first.load, WIDEST_RESOLUTION)
    narrow = replace(stepping, resolution=resolution, modes=0, stop=solution.history.last.t)
    try:
        own = follow_path(smaller.problem, monitor, narrow, before).critical
    except (SolverError, OutOfTime):
        return solution.add_note("critical_load is that of the smallest model.")
    if not own:
        return solution
    first = replace(first, load=own[0].t, bracket=own[0].bracket)
    return solution.amend(events=(first, *(e for e in rest if e.load > first.load or e is solution.history.events[-1])))


def _remarks(solution: Solution, options: FailureOptions) -> tuple[str, ...]:
    notes, events = [], solution.history.events
    if solution.after is not None and line_of(solution.problem).has_glided(
        solution.after
    ):  # its events were the same barrier again
        return ()
    if solution.critical and solution.problem.lattice.dim > 1 and (extent := events[-1].extent) < options.spread:
        notes.append(
            f"the damage met the end of the atoms {extent:.1f} lattice constants from the defect, short of "
            f"study.spread, and was counted as failure. {advise_more_atoms(solution.problem.domain)}"
        )
    if solution.critical and (count := sum(event.jump > options.marching.large_jump for event in events[:-1])):
        notes.append(
            f"the atoms rearrange {count} time{'s' * (count > 1)} before the failure, in a course that is partly a "
            "matter of chance. Another can shift the load by several per cent, which no error estimate includes."
        )
    return tuple(notes)
