"""The load at which damage spreads, and how it does."""

from dataclasses import dataclass, replace
from typing import Any

from acfem.clock import OutOfTime
from acfem.errors import InputError, SolverError
from acfem.model import Problem
from acfem.paths.descent import SPREAD
from acfem.paths.failing import failed, rearrangements
from acfem.paths.following import Stepping, followed, load_stop
from acfem.paths.homogeneous import ideal_strength
from acfem.paths.mechanism import mechanism_of
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.solution import Solution
from acfem.results.describe import mechanism_values
from acfem.results.result import Result
from acfem.studies.answering import answered, budgeted, path_result
from acfem.studies.guard import study
from acfem.studies.unbounded import as_unbounded, ideal_answer, lattice_fails_first, unbounded_answer
from acfem.trust.budget import Budget
from acfem.trust.probes import BEYOND
from acfem.trust.sizes import next_model
from acfem.trust.verdict import judge

_RESOLUTION = 1e-4  # of the load, relatively, on a given domain
_BRACKET_SHARE = 0.05  # of the tolerance that the bracket on a load may use up
_VERDICT_COST = 1.0  # in solves of the last model
_CASCADE = 2  # rearrangements before the failure, from which on their order can matter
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
        return unbounded_answer("failure", homogeneous, _IDEAL * stop, verdict, tolerance)
    if resolution is None:
        resolution = _RESOLUTION if tolerance is None else _BRACKET_SHARE * tolerance
    stepping = Stepping(resolution, modes or 0, steps)
    with budgeted("failure", budget, tolerance) as allowance:
        if tolerance is not None and problem.defects and problem.load.force is None:
            ideal = ideal_strength(problem, stop)
            stepping = replace(stepping, stop=ideal and _BEFORE_IDEAL * ideal)
        walk = _Walk(monitor, stepping, spread, tolerance)
        found = answered(
            problem, tolerance, allowance, walk.solve, lambda s: s.critical_load, monitor, stop, _VERDICT_COST * verdict
        )
        solution = _with_own_first_event(found.solution, found.smaller is not None, stepping, monitor)
        first = float(solution.events[0].load) if solution.events and solution.events[0].kind != "gradual" else None
        if not solution.critical and (stepping.stop or lattice_fails_first(problem, solution, tolerance)):
            result = ideal_answer("failure", problem, _IDEAL * stop, verdict, tolerance)
            return replace(result, values=result.values | ({} if first is None else {"critical_load": first}))
        values: dict[str, Any] = {"failure_load": solution.critical_load, **found.values}
        if solution.critical:
            values |= mechanism_values(mechanism_of(solution), problem.lattice)
            values |= judge(solution, monitor, found.smaller, walk.again)._asdict() if verdict else {}
            values["bracket"] = [float(t) for t in solution.critical[0].bracket]
    values |= {"critical_load": first, "factorisations": solution.factorisations}
    return path_result(
        "failure", solution, values, found.tables, found.warnings + _remarks(solution, spread, tolerance)
    )


@dataclass(eq=False)
class _Walk:
    """Solves the models of one study. Each takes over the events of the one before, so that the answers converge."""

    monitor: Monitor
    stepping: Stepping
    spread: float
    tolerance: float | None
    second: Solution | None = None  # the second model, if it has been solved along with the first

    def solve(self, sized: Problem, warm: Solution | None) -> Solution:
        if self.second and warm and self.second.problem.domain.core == sized.domain.core:
            second, self.second = self.second, None
            return second
        solution = failed(sized, self.monitor, self.stepping, warm, self.spread)
        if warm is None and self.tolerance and solution.critical and rearrangements(solution) >= _CASCADE:
            return self._weaker_of_two_histories(sized, solution, self.tolerance)
        return solution

    def again(self, other: Problem, solution: Solution) -> Solution:
        """For the verdict."""
        stepping = replace(self.stepping, modes=0, steps=4, stop=BEYOND * solution.critical[0].t)
        return failed(other, self.monitor, stepping, solution, self.spread)

    def _weaker_of_two_histories(self, sized: Problem, first: Solution, tolerance: float) -> Solution:
        """Where symmetry leaves the order of the events open, let the second model choose for itself too."""
        try:
            second = failed(next_model(sized), self.monitor, self.stepping, first, self.spread, afresh=True)
        except OutOfTime:
            return first
        if not second.critical:
            return first
        scatter = second.critical[0].t / first.critical[0].t - 1
        if abs(scatter) <= tolerance:
            self.second = second
            return first
        note = (
            f"{rearrangements(first)} rearrangements come before the failure, and their order is a matter of chance: "
            f"two walks along the path failed {abs(scatter):.1%} apart. The answer and its error are for the weaker."
        )
        if scatter > 0:
            return replace(first, notes=(*first.notes, note))
        self.second = replace(second, notes=(*second.notes, note))
        return failed(sized, self.monitor, self.stepping, self.second, self.spread)


def _with_own_first_event(solution: Solution, inherited: bool, stepping: Stepping, monitor: Monitor) -> Solution:
    """The first critical load of this model, where the first event was taken over from a smaller one."""
    if not inherited or not solution.events[len(solution.critical) :]:
        return solution
    first, *rest = solution.events
    before = replace(solution, points=[p for p in solution.points if p.t <= first.bracket[0]], events=())
    narrow = replace(stepping, resolution=stepping.resolution * first.load, modes=0, stop=solution.points[-1].t)
    try:
        own = followed(solution.problem, monitor, narrow, before).critical
    except (SolverError, OutOfTime):
        return replace(solution, notes=(*solution.notes, "critical_load is that of a smaller model."))
    if not own:
        return solution
    first = replace(first, load=own[0].t, bracket=own[0].bracket)
    return replace(solution, events=(first, *(e for e in rest if e.load > first.load or e is solution.events[-1])))


def _remarks(solution: Solution, spread: float, tolerance: float | None) -> tuple[str, ...]:
    notes = []
    if solution.critical and solution.problem.lattice.dim > 1 and (extent := solution.events[-1].extent) < spread:
        notes.append(
            f"the damage met the end of the atoms {extent:.1f} lattice constants from the defect, short of "
            "study.spread, and was counted as failure. Enlarge the domain."
        )
    if tolerance is None and solution.critical and (count := rearrangements(solution)) >= _CASCADE:
        notes.append(
            f"{count} rearrangements come before the failure. Their order is partly a matter of chance, and another "
            "order can shift the load by several per cent."
        )
    return tuple(notes)
