"""The branch of equilibria, including its unstable parts."""

from acfem.catalogue.study import Study
from acfem.errors import InputError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.bounds import with_stop
from acfem.paths.equilibrium import place_line_defect, require_hessian
from acfem.paths.following import follow_path
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import Stepping
from acfem.results.draft import Draft
from acfem.results.paths import describe_path, state_load
from acfem.results.phrases import describe_boundary, describe_crystal, state_first_instability
from acfem.results.result import Result
from acfem.trust.sizes import first_loaded_model, next_model
from acfem.trust.stabilise import solve_with_penalty


@Study("trace", answer="critical_load", tables={"trapping": ""})
def trace(
    problem: Problem, *, steps: int = 100, resolution: float = 1e-8, modes: int = 1, monitor: Monitor = SILENT
) -> Result:
    """Follow the branch of equilibria through its folds, including its unstable parts.

    The study uses pseudo-arclength continuation, so the load parameter t can fall as well as rise. It ends after
    `steps` points, or where `|t|` reaches `load.stop`. At a bifurcation, it stays on its branch. A sharp crack tip is
    followed for two periods of the lattice, which gives the range of lattice trapping.

    $load

    Parameters
    ----------
    problem : Problem
        The crystal, its potential, its defects and its load. A crack tip or a dislocation needs
        no domain. An outside potential and the penalty `kappa="auto"` are refused.
    steps : int, optional
        The largest number of points on the branch. The default is 100.
    resolution : float, optional
        The accuracy of each critical load, in the unit of t, from 1e-12 to 0.1. The default is 1e-8.
    modes : int, optional
        The number of lowest eigenvalues to track along the branch, from 0 to 50. The default is 1.
    $monitor

    Returns
    -------
    Result
        The main values are:

        - `critical_load`: the value of t at the first critical point, or None if there is none.
        - `cauchy_stress` (GPa) and `strain`: that load in physical terms. A crack tip has `stress_intensity` (MPa
          m^0.5) in their place, and a dislocation has `resolved_shear_stress` (GPa).
        - `critical_points`: the `t`, the `kind` and the `amplitude` (the gradient norm of the displacement) of each
          critical point.
        - `folds` and `bifurcations`: the number of critical points of each kind.
        - `trapping_range`, for a sharp crack tip: the lowest and the highest stress intensity factor at which the tip
          is trapped, in MPa m^0.5.

        The table `path` holds t, the energy (eV), the amplitude and the number of unstable modes at each point.

    Examples
    --------
    A small sheet with a vacancy is stretched along y, so t is the strain:

    >>> import acfem
    >>> problem = acfem.Problem(
    ...     acfem.triangular(),
    ...     acfem.Morse(a=4.0, shells=2),
    ...     acfem.Domain(radius=6),
    ...     defects=[acfem.Vacancies([[0, 0]])],
    ...     load=acfem.Load(direction=[[0, 0], [0, 1]], stop=0.3),
    ... )
    >>> first = acfem.trace(problem, steps=8).critical_points[0]
    >>> round(first["t"], 4), first["kind"]
    (0.0999, 'bifurcation')
    """
    if problem.coupling is not None and problem.coupling.kappa == "auto":
        raise InputError(
            'coupling.kappa: "auto" needs study.kind = "critical-load". Run that, and give its kappa here.'
        )
    require_hessian(problem, "study.kind: 'trace'")
    stepping = Stepping(resolution, modes, steps, arclength=True)
    problem = place_line_defect(with_stop(problem), monitor)
    if problem.line_defect is not None and (problem.domain.radius, problem.domain.core) == (None, None):
        problem = next_model(first_loaded_model(problem))
    solution = solve_with_penalty(problem, lambda resolved, _: follow_path(resolved, monitor, stepping))[0]
    draft, kinds = Draft(solution.problem), [critical.kind for critical in solution.critical]
    draft.values["critical_load"] = load = state_load(draft, solution.critical_load)
    draft.add({"folds": kinds.count("fold"), "bifurcations": kinds.count("bifurcation")})
    draft.values["critical_points"] = [
        {"t": float(one.t), "kind": one.kind, "amplitude": solution.model.norm(one.u)} for one in solution.critical
    ]
    draft.add(*line_of(solution.problem).describe_trace(solution.history))
    describe_path(draft, solution, load)
    if (trapped := draft.values.get("trapping_range")) is None:
        return draft.finish(state_first_instability(draft))
    span = "K = {:.4g} and {:.4g} {}".format(*trapped.value, trapped.unit).rstrip()
    return draft.finish(f"{describe_crystal(draft.problem)} is trapped between {span}{describe_boundary(draft)}.")
