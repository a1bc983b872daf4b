"""The first loss of stability along a load path."""

from dataclasses import replace
from typing import Any

from acfem.clock import OutOfTime
from acfem.errors import SolverError
from acfem.lines import line_of
from acfem.model import Problem, Transfer
from acfem.paths.descent import descend
from acfem.paths.equilibrium import place_line_defect
from acfem.paths.following import follow_path
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import FINEST_RESOLUTION, WIDEST_RESOLUTION, FailureOptions, Stepping, load_stop
from acfem.paths.solution import Solution
from acfem.potentials import abilities_of
from acfem.potentials.units import units_of
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.studies.answering import find_answer, keep_to_budget, path_result
from acfem.studies.guard import study
from acfem.studies.ideal import as_unbounded, ideal_answer, lattice_fails_first, unbounded_answer
from acfem.trust.accuracy import WIDEST_BRACKET
from acfem.trust.budget import Budget
from acfem.trust.evidence import phonon_constant
from acfem.trust.verdict import judge

_BRACKET_SHARE = 0.03  # of the tolerance that the bracket on a load may use up
_DEAR_BRACKET_SHARE = 0.1  # the same for an outside potential, where each halving costs some tens of calls
# A model's critical load is expected within this share of the last one's:
_FIRST_SHIFT = 5e-3  # for the second model
_LEAST_SHIFT = 10 * _BRACKET_SHARE  # for later ones, the last change and this share of the tolerance
_EARLY = 0.05  # share of load.stop that stands in for the load in the first model
_VERDICT_COST = 1.0  # in solves of the last model: one more penalty, the phonons and the descent
_HIDDEN_WAVE = "the real lattice is unstable at the continuum's strains before load.stop; the elements hide that."
_IMPERFECT = (
    "the eigenvalue dips almost to zero and recovers: a bifurcation that the model's slight asymmetry has rounded off."
)


@study
def critical_load(
    problem: Problem,
    *,
    tolerance: float | None = None,
    budget: Budget | None = None,
    resolution: float = 1e-8,
    modes: int | None = None,
    steps: int = 8,
    verdict: bool = True,
    descend: bool = False,
    monitor: Monitor = SILENT,
) -> Result:
    """The least t at which the followed equilibrium stops being stable, bracketed to `resolution`.

    With `tolerance`, the domain is chosen so that the load has that relative error for the infinite crystal.
    `modes` eigenvalues are tracked (default 3, or 1 with a tolerance) over at least `steps` steps to load.stop.
    `verdict` judges whether the instability is physical, and whether it is harmless. `descend` reports the next
    stable state.
    """
    stop = load_stop(problem)
    stepping = Stepping(resolution, (3 if tolerance is None else 1) if modes is None else modes, steps)
    if (homogeneous := as_unbounded(problem, tolerance)) is not None:
        return unbounded_answer("critical-load", homogeneous, resolution, verdict, tolerance, budget)

    loads: list[float] = []  # of the models so far
    relative = _DEAR_BRACKET_SHARE * (tolerance or 0) * abilities_of(problem.potential).is_expensive

    def solve(sized: Problem, warm: Solution | None) -> Solution:
        if tolerance is None:
            return follow_path(sized, monitor, stepping, warm.history if warm else None)
        t = _EARLY * stop if warm is None else warm.history.last.t
        width = min(max(resolution, _BRACKET_SHARE * tolerance * t), WIDEST_BRACKET * tolerance * t)
        width = min(max(width, FINEST_RESOLUTION), WIDEST_RESOLUTION)
        coarse = replace(stepping, resolution=width, exact=False, relative_resolution=relative)
        if warm is None:
            return follow_path(sized, monitor, coarse)
        shift = abs(loads[-1] / t - 1) + _LEAST_SHIFT * tolerance if loads and t else _FIRST_SHIFT
        loads.append(t)
        return follow_path(sized, monitor, coarse, warm.history, shift if warm.problem.domain != sized.domain else None)

    with keep_to_budget("critical-load", budget, tolerance) as allowance:
        problem = place_line_defect(problem, monitor)
        found = find_answer(
            problem, tolerance, allowance, solve, lambda s: s.critical_load, monitor, stop, _VERDICT_COST * verdict
        )
        solution, notes, omissions = found.solution, found.warnings, Omissions()
        if lattice_fails_first(problem, solution, tolerance, omissions):
            return ideal_answer("critical-load", problem, resolution, verdict, tolerance)
        values: dict[str, Any] = {"critical_load": solution.critical_load, **found.values}
        if solution.critical:
            first = solution.critical[0]
            values |= {"bracket": [float(t) for t in first.bracket], "instability": first.kind}
            notes += (_IMPERFECT,) * first.imperfect
            if verdict:
                values |= judge(solution, monitor, found.smaller)._asdict()
            if descend or (verdict and problem.defects):
                solution, more, warnings = _descended(solution, monitor, descend)
                values, notes = values | more, notes + warnings
        elif verdict and solution.model.element_term is not None:
            with omissions.optional("the check of the phonons in the elements", within_budget=True):
                notes += (_HIDDEN_WAVE,) * (phonon_constant(solution, stop) < 0)
    values["factorisations"] = solution.factorisations
    return path_result("critical-load", solution, values, found.tables, notes, omissions)


def _descended(solution: Solution, monitor: Monitor, report: bool) -> tuple[Solution, dict[str, Any], tuple[str, ...]]:
    """Whether the instability is harmless; and to `report`, the descent, whose end becomes the last frame."""
    critical = solution.critical[0]
    load = max(line_of(solution.problem).overshoot * critical.t, critical.bracket[1])
    monitor.progress("descending along the critical mode")
    try:
        event, state, has_spread = descend(solution.history, FailureOptions(), load)
    except (SolverError, OutOfTime) as error:
        cause = str(error) or "the budget ended first. Raise study.seconds."
        unknown = {"harmless": None} | ({"descent": None} if report else {})
        return solution, unknown, (f"no stable state was found beyond the critical load: {cause}",)
    values: dict[str, Any] = {"harmless": not has_spread}
    notes: tuple[str, ...] = ()
    if not has_spread:
        energy = f"{max(event.energy, 0):.2g} {units_of(solution.problem.lattice, solution.problem.potential).energy}"
        notes = (
            f"this instability is a harmless snap: it frees {energy.rstrip()}, and the crystal carries on. "
            'For the load at which it fails, set study.kind = "failure".',
        )
    if not report:
        return solution, values, notes
    if has_spread and solution.problem.lattice.dim > 1:
        notes = ("damage spreads without end, so the descent shows only its beginning.",)
    end = state.point
    change = state.model.norm.strain(end.u - Transfer(solution.model, state.model)(critical.u))
    values["descent"] = {"load": end.t, "energy_released": event.energy, "largest_change_of_strain": change}
    return replace(solution, after=state), values, notes
