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
    """Compute the stability constant of the uniformly strained state y = F x, without relaxing it.

    The stability constant gamma is the minimum, over all displacements u, of <Hu, u> divided by the integral of
    `|grad u|^2`, where H is the Hessian of the energy. The state is stable if gamma is positive. F is the deformation
    gradient at the first load, which is `load.base` by default.

    Parameters
    ----------
    problem : Problem
        The problem to examine. Its domain may be finite, the infinite lattice, or a half-space with one flat interface.
        An outside potential is refused on a finite domain.
    modes : int, optional
        The number of lowest eigenvalues to compute on a finite domain, up to 50. The default is 3.
    monitor : Monitor, optional
        The object that receives progress reports and checkpoints. By default, the study is silent.

    Returns
    -------
    Result
        The stability constants are in eV/angstrom^3 for a real material in three dimensions. The main values are:

        - `gamma`: the stability constant of the model.
        - `gamma_lattice`: the stability constant of the infinite perfect lattice at the same F.
        - `gammas`, on a finite domain: the lowest eigenvalues. Their modes are in `fields`.
        - `gamma_cauchy_born`, on an unbounded domain: the stability constant of the continuum.
        - `wave_vector` and `polarisation` in the infinite lattice, or `wavenumber` at a flat interface: the softest
          wave.

    Examples
    --------
    A vacancy makes the crystal softer than the perfect lattice, but it is still stable:

    >>> import acfem
    >>> crystal, morse = acfem.triangular(), acfem.Morse(a=4.0, shells=2)
    >>> problem = acfem.Problem(crystal, morse, acfem.Domain(radius=6), defects=[acfem.Vacancies([[0, 0]])])
    >>> result = acfem.stability_constant(problem)
    >>> 0 < result.gamma < result.gamma_lattice
    True
    """
    problem = with_flat_kappa(place_line_defect(problem, monitor))
    if problem.domain.shape in ("infinite", "half-space"):
        return unbounded_stability(problem)
    require_hessian(problem, "study.kind: 'stability' on a finite domain")

    def solve_unrelaxed(resolved: Problem, warm: Solution | None) -> Solution:
        model = resolved.model()
        monitor.progress(f"eigenvalues of {model.size:,} unknowns")
        return Solution.of(add_modes(State.unrelaxed(resolved, model), max(Stepping(modes=modes).modes, 1)))

    solution = solve_with_penalty(problem, solve_unrelaxed)[0]
    gammas = solution.history.points[0].gammas
    values = {
        "gamma": float(gammas[0]),
        "gammas": gammas.tolist(),
        "gamma_lattice": bloch(problem, problem.path.start.F).atomistic.gamma,
    }
    omissions = Omissions()
    values |= model_values(solution, omissions)
    return Result("stability", values, {}, fields_of(solution), warnings_of(solution) + omissions.warnings)
