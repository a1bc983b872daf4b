"""The stable equilibrium at one load."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from acfem.arrays import Array
from acfem.errors import AcfemError, InputError, SolverError
from acfem.geometry import CrackTip, Dislocation, Domain
from acfem.geometry.domain import advise_more_atoms, defect_sites
from acfem.linalg import lowest_modes
from acfem.loading import HomogeneousStrain, Loading
from acfem.loading.faults import easiest_emission
from acfem.model import Growth, Model, Problem, Transfer
from acfem.paths.homogeneous import describe_start, require_stable_crystal, start_key, unstable_crystal
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.potentials import abilities_of
from acfem.solvers import PathPoint, UnstableStart, follow, minimise
from acfem.solvers.saddles import off_saddle
from acfem.stability import BlochAnalysis

_HELD = 5.0  # lattice constants about a dislocation; the clamp then pushes back harder than a glissile core's valleys
_ROUGHLY = 1e-3  # share of the energy, for a start
_TORN = 0.4  # a strain beyond which a bond has broken, for any ordinary potential


class UnstableInterface(UnstableStart):
    """The coupling is unstable where the lattice is not, which a penalty can mend."""


def equilibrium(
    problem: Problem,
    monitor: Monitor,
    warm: Solution | None = None,
    certify: bool = True,
    tolerance: float = 0.0,
) -> Solution:
    """The minimum nearest to y = F x at the first load. `warm` is a solution of the same problem on another mesh."""
    growth = None if warm is None or warm.growth is None else Growth(reach=warm.growth.reach)
    model = problem.model(growth)
    monitor.progress(f"relaxing {model.size:,} unknowns")

    @cache
    def require_sound_crystal() -> None:
        _require_stable_start(problem)

    if warm is None and problem.lattice.has_basis:  # a defect can relax in a crystal whose shifts are unstable
        require_stable_crystal(problem)
    if warm is None and isinstance(problem.line_defect, Dislocation):
        warm = _held_core(problem)
    if warm is not None:
        u = Transfer(warm.model, model)(warm.points[0].u)
    else:
        u = np.zeros(model.size) if problem.load.force is None else _ramp(problem, model)
    start = Solution(problem, model, [PathPoint(model.path.first_load, u, 0.0)], growth)
    if model.geometry.cut is None:
        solution = settle(start, certify, tolerance, require_sound_crystal)
    else:  # its field alone brings atoms together that the lattice keeps apart
        solution = _measured_from_rest(settle(start.with_all_bonds(), certify, tolerance))
    if (reached := _torn(solution)) == "edge":
        raise unstable_start(problem, "it tears from the defect to the edge of the atomistic region")
    torn = f"bonds broke or atoms rearranged while relaxing {describe_start(problem)}; look at the displacement."
    return replace(solution, notes=solution.notes + (torn,) * (reached == "core"))


def _held_core(problem: Problem) -> Solution:
    """Relaxed within a close clamp. A core that forms in the open is thrown some valleys along, or into another one."""
    radius = float(problem.lattice.distance(defect_sites(problem.lattice, problem.defects)).max()) + _HELD
    domain = Domain(radius=min(radius, problem.domain.radius or radius), automatic=True)
    held = replace(problem, domain=domain, coupling=None)
    model = held.model()
    return settle(
        Solution(held, model, [PathPoint(held.path.first_load, np.zeros(model.size), 0.0)]).with_all_bonds(),
        False,
        _ROUGHLY,
    )


def unstable_start(problem: Problem, finding: str) -> AcfemError:
    """Return the error for a defect that does not hold at the first load, with advice that fits the user's input."""
    line, lattice, potential, t = problem.line_defect, problem.lattice, problem.potential, problem.path.first_load
    if isinstance(line, CrackTip):
        emission = easiest_emission(lattice, potential, line.far_field(lattice, potential, problem.load))
        blunt = "Set layers = 3 in [[defects]]: such a notch cannot heal, and so is loaded from K = 0."
        if line.layers:
            advice = "Reduce load.start." if problem.load.start else advise_more_atoms(problem.domain)
        elif emission is not None and emission.load < t:
            advice = f"By Rice's theory it is ductile, and emits from t = {emission.load:.4g} on. {blunt}"
            advice += " Remove load.start too." * (problem.load.start is not None)
        else:
            other = (
                "Change load.start"
                if problem.load.start is not None
                else "To try another first load, add start to [load]"
            )
            advice = f"A sharp tip heals below Griffith's value, and may fail right above it. {blunt} {other}."
        return UnstableStart(f"the tip does not hold at the first load, t = {t:.4g}: {finding}. {advice}")
    if isinstance(line, Dislocation) and (shorter := line.shorter_vector(lattice)) is not None:
        return InputError(
            f"defects.burgers: {list(line.burgers)} is a multiple of the lattice vector {shorter}, so the dislocation "
            "splits into several. Give that vector."
        )
    reduce = f"Reduce {key}, unless the defect only rearranges. " if (key := start_key(problem)) else ""
    return UnstableStart(
        f"the crystal is already unstable {describe_start(problem)}: {finding}. "
        f"{reduce}{advise_more_atoms(problem.domain)}"
    )


def _measured_from_rest(solution: Solution) -> Solution:
    """An energy counts from u = 0, so the lists need the bonds of that state too."""
    point = solution.points[0]
    both = replace(solution, points=[point, replace(point, u=0 * point.u)]).with_all_bonds()
    if both.model is solution.model:
        return solution
    listed = replace(both, points=both.points[:1]).with_all_bonds()
    point = listed.points[0]
    return replace(listed, points=[replace(point, energy=listed.model.evaluate(point.u, point.t).energy)])


def settle(
    start: Solution,
    certify: bool = True,
    tolerance: float = 0.0,
    on_indefinite: Callable[[], None] | None = None,
) -> Solution:
    """Descend from the last point of `start` to a minimum, growing the bond lists and leaving saddles on the way."""
    solution, notes, t, u = start, start.notes, start.points[-1].t, start.points[-1].u
    for _ in range(40):
        model = solution.model
        found = minimise(model, u, t, tolerance, on_indefinite)
        relaxed = Solution(
            start.problem,
            model,
            [PathPoint(t, found.u, model.energy_of(found.u, t, found.state))],
            solution.growth,
            [],
            notes,
        )
        solution = relaxed.with_all_bonds()
        u = solution.points[0].u
        if solution is not relaxed:
            continue
        certified = certify and (not model.has_hessian or model.factoriser.affordable)
        if not certified or (pushed := off_saddle(model, u, t)) is None:
            return replace(relaxed, certified=certified)
        if on_indefinite:
            on_indefinite()
        u = pushed
        notes = ("the symmetric equilibrium is a saddle; the answer is for the minimum beside it.",)
    raise SolverError("the relaxation did not settle: the atoms keep moving. Check the potential with `acfem check`.")


def _torn(solution: Solution) -> str | None:
    """Where bonds have broken: "core", "edge" if also at the interface or the clamped boundary, or None."""
    model, u = solution.model, solution.points[-1].u
    geometry = model.geometry
    if not model.has_defects or geometry.lattice.dim == 1 or model.norm.strain(u) < _TORN:
        return None
    regions = model.regions[geometry.mesh.cells]
    torn = (np.abs(model.elements.gradient(geometry.nodal(u))).max(axis=(1, 2)) > _TORN) & (regions.min(axis=1) >= 0)
    if (regions[torn].max(axis=1) >= 2).any():
        return "edge"
    expected = len(geometry.positions) > len(geometry.mesh.nodes) or geometry.cut  # of interstitials and line defects
    return "core" if model.norm.strain(u) > 2 * _TORN and not expected else None


def _ramp(problem: Problem, model: Model) -> Array:
    """Switch the dead load on gradually: under all of it at once, Newton can start at an indefinite Hessian."""
    F = model.path.start.F
    ramp = model.along(HomogeneousStrain(Loading(F, 0.0), Loading(0 * F, 1.0)))
    free = minimise(ramp, np.zeros(model.size))
    try:
        path = follow(ramp, [PathPoint(0.0, free.u, 0.0)], 1.0, 1e-6, modes=0, steps=1)
    except UnstableStart:
        _require_stable_start(problem)
        raise
    if path.critical:
        raise UnstableStart(
            f"the chain is already unstable at the first load: it fails under "
            f" {path.critical[0].t:.1%} of load.force. Reduce load.force.beta."
        )
    return path.points[-1].u


def _require_stable_start(problem: Problem) -> None:
    """Tell a defect that rearranges, which is fine, from a crystal or a coupling that is unstable without it."""
    perfect = problem.without_defects().model()
    lattice = BlochAnalysis(problem.lattice, problem.potential, perfect.path.start.F).atomistic.gamma
    if perfect.has_hessian and perfect.factoriser.affordable:
        if perfect.factoriser.cholesky(perfect.evaluate(np.zeros(perfect.size), hessian=True).hessian) is not None:
            return
    elif lattice > 0:
        return
    if not np.isfinite(lattice):
        raise SolverError(
            f"the potential is not finite {describe_start(problem)}. Check its parameters and the spacing."
        )
    if lattice <= 0 or not perfect.coupling.has_interface:
        raise unstable_crystal(problem, lattice)
    raise UnstableInterface(
        f"the '{perfect.coupling.name}' interface is already unstable {describe_start(problem)}, although the "
        'lattice is stable. Set coupling.kappa = "auto", or choose another method.'
    )


def require_hessian(problem: Problem, what: str) -> None:
    if abilities_of(problem.potential).is_outside:
        raise InputError(f"{what} needs a Hessian, which LAMMPS and ASE do not give. Use potential.kind = 'eam'.")


def with_modes(solution: Solution, count: int) -> Solution:
    """With the lowest eigenpairs of its one point."""
    model, point = solution.model, solution.points[0]
    found = lowest_modes(model.evaluate(point.u, point.t, True).hessian, model.norm_matrix, model.factoriser, count)
    return replace(solution, points=[replace(point, gammas=found.values, modes=found.vectors)])
