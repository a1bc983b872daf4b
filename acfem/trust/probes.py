"""The same problem solved again with another interface."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acfem.coupling import Coupling
from acfem.errors import AcfemError
from acfem.model import Model, Problem
from acfem.paths.following import follow_path
from acfem.paths.mechanism import mechanism_of
from acfem.paths.monitor import Monitor
from acfem.paths.options import Stepping
from acfem.paths.solution import Solution
from acfem.trust.evidence import overlap
from acfem.trust.stabilise import kappa_unit, with_kappa

BEYOND = 1.1  # a probe looks this far past the load; every rule has decided by then
_RESOLUTION = 1e-5  # of a probe's load, relatively: a hundredth of the finest rule
_DEAR_RESOLUTION = 2e-4  # the same for an outside potential
_SHIFT = 5e-3  # a probe starts this share short of a fold; where it is unstable there, it steps back
_STIFFER = 4  # times the penalty, on top of one as stiff as the bonds
_LARGER = (1.4, 3)  # a factor and an addition, which move the interface by more than its own thickness
_LARGER_IN_3D = 1.25  # which already doubles the atoms


SolveAgain = Callable[[Problem, Solution], Solution]  # solves a problem, starting from a solution of a like one


@dataclass(frozen=True)
class Probe:
    shift: float  # of the critical load, relatively; a lower bound if `overlap` is None
    overlap: float | None  # between the two critical modes
    same_mechanism: bool = False  # of two failures


def with_stiffer_interface(solution: Solution) -> Problem:
    problem, model = solution.problem, solution.model
    return with_kappa(problem, _STIFFER * float(model.coupling.kappa) + kappa_unit(problem) * _thinness(model))


def _thinness(model: Model) -> float:
    """One over the squared number of layers in the interface: a blend is thick, and needs less penalty on each."""
    depths = model.geometry.depth[model.scheme.interface]
    return 1 / (1 + float(np.ptp(depths))) ** 2 if len(depths) else 1.0


def with_moved_interface(problem: Problem) -> Problem:
    """A larger core, with the method that is least likely to fail by itself."""
    domain = problem.domain
    if domain.core is None or domain.shape != "finite":
        return replace(problem, coupling=Coupling("atomistic"))
    room = (domain.radius or math.inf) - problem.lattice.distance(
        domain.region(problem.lattice, problem.defects).seeds
    ).max()
    core = (
        math.ceil(_LARGER[0] * domain.core) + _LARGER[1]
        if problem.lattice.dim < 3
        else round(_LARGER_IN_3D * domain.core, 2)
    )
    if core >= room - 1:
        return replace(problem, coupling=Coupling("atomistic"))
    if not isinstance(domain.mesh, str):
        reach = float(abs(domain.mesh.points).max()) / problem.lattice.spacing
        domain = replace(domain, mesh="graded", radius=math.ceil(reach))
    return replace(problem, coupling=None, domain=replace(domain, core=core))


def probe(solution: Solution, other: Problem | Solution, monitor: Monitor, again: SolveAgain) -> Probe | None:
    """None if the other problem cannot be solved."""
    t = solution.critical[0].t
    if isinstance(other, Problem):
        monitor.progress("verdict: another interface")
        try:
            other = again(other, solution)
        except AcfemError:
            return None
    alike = bool(solution.after and other.after and mechanism_of(solution).is_like(mechanism_of(other)))
    return Probe((other.critical_load or other.history.last.t) / t - 1, overlap(solution, other), alike)


def make_path_solver(monitor: Monitor) -> SolveAgain:
    """For a probe of the first critical load."""

    def again(other: Problem, solution: Solution) -> Solution:
        t = solution.critical[0].t
        stepping = Stepping(max(_RESOLUTION * t, 1e-12), modes=0, steps=4, stop=BEYOND * t)
        stepping = replace(stepping, relative_resolution=_DEAR_RESOLUTION * solution.history.backend.is_expensive)
        return follow_path(other, monitor, stepping, solution.history, _SHIFT)

    return again
