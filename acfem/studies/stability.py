"""The stability constant of the homogeneous state."""

from dataclasses import replace

from acfem.catalogue.study import Study
from acfem.errors import InputError
from acfem.model import Problem
from acfem.paths.equilibrium import add_modes, place_line_defect, require_hessian
from acfem.paths.homogeneous import bloch
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import Stepping
from acfem.paths.solution import Solution
from acfem.results.draft import Draft
from acfem.results.models import describe_model, state_stability
from acfem.results.result import Result
from acfem.states import State
from acfem.studies.common.unbounded import add_unbounded_stability
from acfem.trust.stabilise import solve_with_penalty, with_flat_kappa


@Study("stability", answer="gamma")
def stability_constant(
    problem: Problem, *, modes: int = 3, tolerance: float | None = None, monitor: Monitor = SILENT
) -> Result:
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
    tolerance : float, optional
        Any tolerance asks for the infinite crystal, whose analysis is exact. By default, `problem.domain` is used.
    $monitor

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
    if tolerance is not None and problem.domain.shape == "finite":
        if problem.domain.radius is not None:
            raise InputError("study.tolerance: it chooses the domain itself. Remove [domain], or remove the tolerance.")
        problem = replace(problem, domain=replace(problem.domain, shape="infinite"))
    draft = Draft(problem := with_flat_kappa(place_line_defect(problem, monitor)))
    if problem.domain.shape in ("infinite", "half-space"):
        draft.values = {"gamma": add_unbounded_stability(draft)} | draft.values
        return draft.finish()
    require_hessian(problem, "study.kind: 'stability' on a finite domain")

    def solve_unrelaxed(resolved: Problem, warm: Solution | None) -> Solution:
        model = resolved.model()
        monitor.progress(f"eigenvalues of {model.size:,} unknowns")
        return Solution.of(add_modes(State.unrelaxed(resolved, model), max(Stepping(modes=modes).modes, 1)))

    solution = solve_with_penalty(problem, solve_unrelaxed)[0]
    gammas = solution.history.points[0].gammas
    lattice = bloch(problem, problem.path.start.F).atomistic.gamma
    constants = {"gamma": float(gammas[0]), "gammas": gammas.tolist(), "gamma_lattice": lattice}
    draft.add({key: state_stability(draft, gamma) for key, gamma in constants.items()})
    describe_model(draft, solution, stiffness_matters=True)
    return draft.finish()
