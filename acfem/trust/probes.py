"""The probes of a verdict. A probe solves the same problem again with a different interface."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acfem.coupling import Coupling
from acfem.errors import AcfemError
from acfem.model import Model, Problem
from acfem.paths.comparison import overlap
from acfem.paths.courses import is_same_course
from acfem.paths.following import follow_path
from acfem.paths.mechanism import mechanism_of
from acfem.paths.monitor import Monitor
from acfem.paths.options import FailureOptions, Stepping
from acfem.paths.solution import Solution
from acfem.setbacks import record_setback
from acfem.trust.stabilise import kappa_unit, with_kappa

PROBE_LOAD_FACTOR = 1.1  # A probe ends at this multiple of the critical load, by which every rule has decided.
_RESOLUTION = 1e-5  # The relative resolution of a probe's load is a hundredth of the finest threshold of the rules.
_EXPENSIVE_RESOLUTION = 2e-4  # This coarser resolution is used with an outside potential.
# A probe starts this fraction of the load below a fold, and steps back if it is unstable there.
_START_BELOW_FOLD = 5e-3
_PENALTY_FACTOR = 4  # A probe multiplies the penalty by this factor, and adds a penalty as stiff as the bonds.
_CORE_GROWTH = (1.4, 3)  # This factor and this increment move the interface by more than its own thickness.
_CORE_GROWTH_IN_3D = 1.25  # This factor already doubles the number of atoms.


# A function of this type solves a problem, starting from the solution of a similar problem.
SolveAgain = Callable[[Problem, Solution], Solution]


@dataclass(frozen=True)
class Probe:
    """The difference between the solution with a changed interface and the original solution."""

    shift: float  # the relative change of the critical load, which is only a lower bound if `overlap` is None
    overlap: float | None  # the cosine between the two critical modes
    same_mechanism: bool = False  # whether both solutions are failures by the same mechanism
    beyond_chance: float = 0.0  # the fraction by which a failure load lies outside the range of the original courses
    same_course: bool = True  # whether the events before a failure have left the defect in the same state


def with_stiffer_interface(solution: Solution) -> Problem:
    """Return the problem of the solution with a much stronger penalty on the interface."""
    problem, model = solution.problem, solution.model
    return with_kappa(
        problem, _PENALTY_FACTOR * float(model.coupling.kappa) + kappa_unit(problem) * _inverse_squared_thickness(model)
    )


def _inverse_squared_thickness(model: Model) -> float:
    """Return 1 / n^2 for an interface of n layers, since a thick blend needs less penalty on each layer."""
    depths = model.geometry.depth[model.scheme.interface]
    return 1 / (1 + float(np.ptp(depths))) ** 2 if len(depths) else 1.0


def with_moved_interface(problem: Problem) -> Problem:
    """Return the problem with a larger core and the default method, which is least likely to cause an instability.

    The returned problem is fully atomistic if the domain has no room for a larger core.
    """
    domain = problem.domain
    if domain.core is None or domain.shape != "finite":
        return replace(problem, coupling=Coupling("atomistic"))
    room = (domain.radius or math.inf) - problem.lattice.distance(
        domain.region(problem.lattice, problem.defects).seeds
    ).max()
    core = (
        math.ceil(_CORE_GROWTH[0] * domain.core) + _CORE_GROWTH[1]
        if problem.lattice.dim < 3
        else round(_CORE_GROWTH_IN_3D * domain.core, 2)
    )
    if core >= room - 1:
        return replace(problem, coupling=Coupling("atomistic"))
    if not isinstance(domain.mesh, str):
        reach = float(abs(domain.mesh.points).max()) / problem.lattice.spacing
        domain = replace(domain, mesh="graded", radius=math.ceil(reach))
    return replace(problem, coupling=None, domain=replace(domain, core=core))


def probe(solution: Solution, other: Problem | Solution, monitor: Monitor, again: SolveAgain) -> Probe | None:
    """Compare the solution with `other`, which is solved first if it is a problem. Return None if that fails."""
    t = solution.critical[0].t
    if isinstance(other, Problem):
        monitor.progress("verdict: another interface")
        try:
            other = again(other, solution)
        except AcfemError as error:
            record_setback(error)
            return None
    same_mechanism = bool(solution.after and other.after and mechanism_of(solution).is_like(mechanism_of(other)))
    shift = (other.critical_load or other.history.last.t) / t - 1
    # Where the ranges of the two models' courses overlap, chance explains the difference.
    beyond_chance = max(shift - solution.courses.scatter, 0) + min((1 + shift) * (1 + other.courses.scatter) - 1, 0)
    is_same = solution.after is None or is_same_course(solution, other, FailureOptions())
    return Probe(shift, overlap(solution, other), same_mechanism, beyond_chance, is_same)


def make_path_solver(monitor: Monitor) -> SolveAgain:
    """Return the function with which a probe finds the first critical load of its problem."""

    def again(other: Problem, solution: Solution) -> Solution:
        t = solution.critical[0].t
        stepping = Stepping(max(_RESOLUTION * t, 1e-12), modes=0, steps=4, stop=PROBE_LOAD_FACTOR * t)
        stepping = replace(stepping, relative_resolution=_EXPENSIVE_RESOLUTION * solution.history.backend.is_expensive)
        return follow_path(other, monitor, stepping, solution.history, _START_BELOW_FOLD)

    return again
