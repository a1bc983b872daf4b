"""The stability constant of the homogeneous state."""

from acfem.model import Problem
from acfem.paths.equilibrium import add_modes, place_line_defect, require_hessian
from acfem.paths.homogeneous import bloch
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import Stepping
from acfem.paths.solution import Solution
from acfem.results.describe import fields_of, model_values
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.warnings import warnings_of
from acfem.states import State
from acfem.studies.guard import study
from acfem.studies.unbounded import unbounded_stability
from acfem.trust.stabilise import solve_with_penalty, with_flat_kappa


@study
def stability_constant(problem: Problem, *, modes: int = 3, monitor: Monitor = SILENT) -> Result:
    """The stability constant `gamma` of y = F x at the base load: the least <Hu, u> / integral of |grad u|^2."""
    problem = with_flat_kappa(place_line_defect(problem, monitor))
    if problem.domain.shape in ("infinite", "half-space"):
        return unbounded_stability(problem)
    require_hessian(problem, "study.kind: 'stability' on a finite domain")

    def at_rest(resolved: Problem, warm: Solution | None) -> Solution:
        model = resolved.model()
        monitor.progress(f"eigenvalues of {model.size:,} unknowns")
        return Solution.of(add_modes(State.unrelaxed(resolved, model), max(Stepping(modes=modes).modes, 1)))

    solution = solve_with_penalty(problem, at_rest)[0]
    gammas = solution.history.points[0].gammas
    values = {
        "gamma": float(gammas[0]),
        "gammas": gammas.tolist(),
        "gamma_lattice": bloch(problem, problem.path.start.F).atomistic.gamma,
    }
    omissions = Omissions()
    values |= model_values(solution, omissions)
    return Result("stability", values, {}, fields_of(solution), warnings_of(solution) + omissions.warnings)
