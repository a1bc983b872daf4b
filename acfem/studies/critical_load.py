"""The first loss of stability along a load path."""

from dataclasses import replace
from typing import Any

from acfem.errors import SolverError
from acfem.model import Problem, Transfer
from acfem.paths.equilibrium import damage, settle
from acfem.paths.following import Stepping, followed, load_stop
from acfem.paths.homogeneous import ideal_strength
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.solution import Solution
from acfem.results.describe import fields_of, ladder_table, ladder_values, model_values, path_table, warnings_of
from acfem.results.result import Result
from acfem.solvers import PathPoint
from acfem.studies.guard import study
from acfem.studies.unbounded import unbounded_critical_load
from acfem.trust.accuracy import Budget, refine, require_open
from acfem.trust.evidence import phonon_constant
from acfem.trust.stabilise import stabilised, with_flat_kappa
from acfem.trust.verdict import judge, judge_unbounded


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
    `verdict` judges whether the instability is physical. `descend` follows its mode to the next stable state.
    """
    stop = load_stop(problem)
    stepping = Stepping(resolution, (3 if tolerance is None else 1) if modes is None else modes, steps)
    perfect = replace(problem, defects=(), coupling=None, domain=replace(problem.domain, shape="infinite"))
    if tolerance is None and problem.domain.shape in ("infinite", "half-space"):
        return _unbounded(problem, stop, resolution, verdict, None)
    if tolerance is not None:
        require_open(problem, tolerance)
        if not problem.defects and problem.load.force is None and problem.coupling is None:
            return _unbounded(perfect, stop, resolution, verdict, tolerance)

    def solve(sized: Problem, warm: Solution | None) -> Solution:
        coarse = max(resolution, 0.01 * tolerance * warm.points[-1].t) if tolerance and warm else resolution
        return followed(sized, monitor, replace(stepping, resolution=coarse), warm)

    tables, notes, moved = {}, tuple[str, ...](), None
    if tolerance is None:
        solution, extra = stabilised(problem, solve, stop)
    else:
        ladder = refine(
            problem,
            tolerance,
            budget or Budget(),
            lambda sized, warm: stabilised(sized, lambda resolved, last: solve(resolved, last or warm), stop)[0],
            lambda found: found.critical_load,
            monitor,
        )
        solution, moved = ladder.solutions[-1], ladder.solutions[0] if len(ladder.solutions) > 1 else None
        extra, tables, notes = ladder_values(ladder), {"refinement": ladder_table(ladder)}, ladder.warnings()
        if problem.defects and problem.load.force is None and ideal_strength(problem, solution.points[-1].t):
            result = _unbounded(perfect, stop, resolution, verdict, tolerance)
            return replace(result, warnings=("the perfect crystal far from the defect fails first.", *result.warnings))
    values: dict[str, Any] = {"critical_load": solution.critical_load, **extra}
    if solution.critical:
        first = solution.critical[0]
        values |= {"bracket": [float(t) for t in first.bracket], "instability": first.kind}
        if first.imperfect:
            notes += (
                "the eigenvalue dips almost to zero and recovers: "
                "a bifurcation that the model's slight asymmetry has rounded off.",
            )
    values["factorisations"] = solution.factorisations
    if verdict and solution.critical:
        values |= judge(solution, monitor, moved)._asdict()
    elif verdict and solution.model.element_term is not None and phonon_constant(solution, stop) < 0:
        notes += ("the real lattice is unstable at the continuum's strains before load.stop; the elements hide that.",)
    tables = {"path": path_table(solution)} | tables
    if descend and solution.critical:
        solution, values["descent"] = _descend(solution, monitor)
    return Result(
        "critical-load", values | model_values(solution), tables, fields_of(solution), notes + warnings_of(solution)
    )


def _unbounded(problem: Problem, stop: float, resolution: float, verdict: bool, tolerance: float | None) -> Result:
    problem = with_flat_kappa(problem, stop)
    result = unbounded_critical_load(problem, stop, resolution)
    values = result.values | (
        {"error_estimate": resolution, "tolerance": tolerance, "tolerance_met": True} if tolerance else {}
    )
    if verdict and result.critical_load is not None:
        values |= judge_unbounded(problem, result.critical_load)._asdict()
    return replace(result, values=values)


def _descend(solution: Solution, monitor: Monitor) -> tuple[Solution, dict[str, Any] | None]:
    """Just past the critical load, push along the mode and relax. The new state becomes the last frame."""
    model, critical = solution.model, solution.critical[0]
    t = critical.t * 1.001
    monitor.progress("descending along the critical mode")
    pushed = PathPoint(t, critical.u + 0.02 * critical.mode / model.norm.strain(critical.mode), 0.0)
    try:
        after = settle(replace(solution, points=[pushed]))
    except SolverError as error:
        return replace(
            solution, notes=(*solution.notes, f"no stable state was found beyond the critical load: {error}")
        ), None
    end = after.points[0]
    u = Transfer(after.model, model)(end.u)
    values = {
        "load": t,
        "energy_released": model.evaluate(critical.u, t).energy - end.energy,
        "largest_change_of_strain": model.norm.strain(u - critical.u),
    }
    notes = ("the failure runs to the edge of the atomistic region, so only the beginning of the descent is real.",) * (
        damage(after) == "edge"
    )
    last = replace(solution.points[-1], t=t, u=u, energy=end.energy)
    return replace(solution, points=[*solution.points, last], notes=solution.notes + notes), values
