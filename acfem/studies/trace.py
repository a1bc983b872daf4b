"""The branch of equilibria, stable or not."""

from typing import Any

from acfem.errors import InputError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.equilibrium import place_line_defect, require_hessian
from acfem.paths.following import follow_path
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import Stepping
from acfem.results.result import Result
from acfem.solvers import Critical
from acfem.studies.answering import keep_to_budget, path_result
from acfem.studies.guard import study
from acfem.trust.sizes import first_model, next_model
from acfem.trust.stabilise import solve_with_penalty


@study
def trace(
    problem: Problem, *, steps: int = 100, resolution: float = 1e-8, modes: int = 1, monitor: Monitor = SILENT
) -> Result:
    """The branch of equilibria through its folds, stable or not, for `steps` points or until |t| = load.stop.

    A sharp tip is followed for two periods of the lattice, which give its `trapping_range`. A tip or a dislocation
    needs no domain.
    """
    if problem.coupling is not None and problem.coupling.kappa == "auto":
        raise InputError(
            'coupling.kappa: "auto" needs study.kind = "critical-load". Run that, and give its kappa here.'
        )
    require_hessian(problem, "study.kind: 'trace'")
    stepping = Stepping(resolution, modes, steps, arclength=True)
    with keep_to_budget("trace"):
        problem = place_line_defect(problem, monitor)
        if problem.line_defect is not None and (problem.domain.radius, problem.domain.core) == (None, None):
            problem = next_model(first_model(problem, for_a_load=True))
        solution = solve_with_penalty(problem, lambda resolved, _: follow_path(resolved, monitor, stepping))[0]

    def described(critical: Critical) -> dict[str, Any]:
        return {"t": float(critical.t), "kind": critical.kind, "amplitude": solution.model.norm(critical.u)}

    kinds = [critical.kind for critical in solution.critical]
    values: dict[str, Any] = {
        "critical_load": solution.critical_load,
        "folds": kinds.count("fold"),
        "bifurcations": kinds.count("bifurcation"),
    }
    values |= {"critical_points": [described(critical) for critical in solution.critical]}
    limits, tables, warnings = line_of(solution.problem).describe_trace(solution.history)
    return path_result("trace", solution, values | limits, tables, warnings)
