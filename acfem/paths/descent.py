"""From an instability down to the next stable state, with atoms that follow the damage."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.coupling import Coupling
from acfem.geometry.sites import unique_sites
from acfem.model import Model, Problem
from acfem.paths.damage import SLIPPED, Gauge
from acfem.paths.equilibrium import settle
from acfem.paths.solution import Event, Solution
from acfem.solvers import Critical, PathPoint
from acfem.solvers.quasi_newton import downhill

SPREAD = 5.0  # lattice constants from the defect; nothing that comes this far is a mere rearrangement of its surface
_PUSH = 0.005  # strain along the critical mode: enough to leave a saddle, far too little to cross a barrier
_NOISE = 1e-4  # of a bond's length, on every atom, so that modes of another symmetry can grow too
_ROUGHLY = 1e-6  # the residual strain at which Newton's method takes over
_MOST_STEPS = 3000  # a dislocation takes some tens for each lattice constant
_OVERRUN = 1.0  # lattice constants beyond the spread, so that the slip behind the front is complete
_STRAINED = 0.7 * SLIPPED  # a bond about to slip must not be near an element either
_CLEARANCE = 1.5  # bond lengths between such a bond and the nearest element
_LEAD = 2.0  # lattice constants ahead of the damage at which new atoms are centred
_WIDE_SKIN = 0.3  # of the cutoff, for the bond lists of atoms that are on the move
_RECHECK = 0.2  # strain after which the lists are checked; what is missed meanwhile lies at the cutoff, and is weak
_MOST_ROUNDS = 20  # of descending and settling; a second one is already rare


class Landing(NamedTuple):
    event: Event
    state: Solution  # of one point; stable unless the damage has spread
    has_spread: bool


def descend(solution: Solution, critical: Critical, spread: float, load: float | None = None) -> Landing:
    """Just past the critical load, push along the mode and go downhill, until at rest or until damage has spread."""
    model, t = solution.model, critical.bracket[1] if load is None else load
    before = _predicted(solution, critical, t)
    noise = _NOISE * solution.problem.lattice.shell_radius(1) * np.random.default_rng(0).normal(size=model.size)
    pushed = before + _PUSH * critical.mode / model.norm.strain(critical.mode) + noise
    state = Solution(solution.problem, model, [PathPoint(t, pushed, 0.0)], solution.growth)
    freed = _energy(model, before, t) - _energy(model, pushed, t)
    for _ in range(_MOST_ROUNDS):
        state, fall, has_spread = _slide(state, spread)
        freed += fall
        if has_spread:
            break
        slid = state
        state = settle(_with_close_lists(slid, solution))
        freed += _energy(slid.model, slid.points[0].u, t) - state.points[0].energy
        watch = _Watch(state, spread)
        if not watch.needs_atoms(state.points[0].u):
            has_spread = watch.has_spread(state.points[0].u)
            break
    u, gauge = state.points[0].u, Gauge(state.problem, state.model)
    start = replace(solution, points=[PathPoint(t, before, 0.0)], critical=[]).carried(state.problem, state.model, None)
    jump, place = gauge.largest_change(u - start.points[0].u)
    event = Event(critical.t, critical.bracket, critical.kind, freed, place, jump, gauge(u).extent)
    return Landing(event, replace(state, points=[PathPoint(t, u, _energy(state.model, u, t))], notes=()), has_spread)


def _energy(model: Model, u: Array, t: float) -> float:
    return model.evaluate(u, t).energy


def _predicted(solution: Solution, critical: Critical, t: float) -> Array:
    """The old branch's state at t, so that its ordinary response to the load does not count as part of the jump."""
    last, step = critical.bracket[0], t - critical.bracket[0]
    landed = solution.events[-1].bracket[1] if solution.events else 0.0
    behind = [p for p in solution.points if landed <= p.t <= last - step]
    return critical.u + step * (critical.u - behind[-1].u) / (last - behind[-1].t) if behind and step else critical.u


def _with_close_lists(state: Solution, original: Solution) -> Solution:
    """Without the wide skin of the descent, which would weigh on every Hessian from here on."""
    if state.model is original.model:
        return state
    return state.moved_to(state.problem)


class _Watch:
    """Tells when the damage has spread, and when it needs more atoms."""

    def __init__(self, state: Solution, spread: float) -> None:
        self.problem, self.spread, self.gauge = state.problem, spread, Gauge(state.problem, state.model)
        model, geometry = state.model, state.model.geometry
        x = geometry.positions[:, : geometry.lattice.dim]
        self._elements = KDTree(x[np.union1d(geometry.mesh.cells[model.scheme.cells > 0], model.scheme.interface)])
        self._boundary = KDTree(x[geometry.clamped])
        self._can_grow = (
            model.coupling.has_interface and geometry.lattice.dim > 1 and state.problem.domain.shape == "finite"
        )
        self._can_grow &= isinstance(state.problem.domain.mesh, str)

    def has_spread(self, u: Array, overrun: float = 0.0) -> bool:
        """A chain is severed by any broken bond. Damage that meets the end of the atoms has gone as far as it can."""
        damage = self.gauge(u)
        if not len(damage.places):
            return False
        ends = [self._boundary] + [self._elements] * (not self._can_grow)
        stopped = any(tree.query(damage.places)[0].min() < self.gauge.length for tree in ends)
        return self.problem.lattice.dim == 1 or stopped or damage.extent >= self.spread + overrun

    def needs_atoms(self, u: Array) -> list[list[int]]:
        """Sites for the core to surround, ahead of the damage that has come near the elements."""
        if not self._can_grow:
            return []
        lattice, damage = self.problem.lattice, self.gauge(u, _STRAINED)
        near = self._elements.query(damage.places)[0] < _CLEARANCE * self.gauge.length
        places = damage.places[near & (damage.distances < self.spread + _OVERRUN)]
        ahead = places + _LEAD * lattice.spacing * self.gauge.outwards(places)
        sites = np.rint(np.vstack([places, ahead]) @ np.linalg.inv(lattice.cell)).astype(np.int64)
        known = {tuple(seed) for seed in self.problem.domain.seeds}
        return [site for site in unique_sites(sites).tolist() if tuple(site) not in known]


def has_spread(state: Solution, spread: float) -> Callable[[Array], bool]:
    """The test for the states of this model."""
    return _Watch(state, spread).has_spread


def with_room(problem: Problem, earlier: Solution, spread: float) -> Problem:
    """With atoms around the damage at the last point of a solution in another model."""
    if not len(Gauge(earlier.problem, earlier.model)(earlier.points[-1].u, _STRAINED).places):
        return problem
    state = replace(earlier, points=earlier.points[-1:], critical=[]).carried(problem, problem.model(), None)
    seeds = _Watch(state, spread).needs_atoms(state.points[0].u)
    return _with_seeds(problem, seeds) if seeds else problem


def _slide(state: Solution, spread: float) -> tuple[Solution, float, bool]:
    """Downhill through as many models as it takes. Returns the state, the fall of the energy, and whether it spread."""
    t, fall, steps = state.points[0].t, 0.0, 0
    on_chain = state.problem.lattice.dim == 1  # which is cheap to follow to the end
    while True:
        model, watch, listed = state.model, _Watch(state, spread), state.points[0].u
        energy, following = _energy(model, listed, t), state
        for found in downhill(model, listed, t, _ROUGHLY):
            fall, energy, steps = fall + energy - found.state.energy, found.state.energy, steps + 1
            state = following = replace(state, points=[PathPoint(t, found.u, energy)])
            if steps > _MOST_STEPS or (not on_chain and watch.has_spread(found.u, _OVERRUN)):
                break
            if seeds := watch.needs_atoms(found.u):
                following = state.moved_to(_with_seeds(state.problem, seeds)).with_all_bonds(_WIDE_SKIN)
            elif model.norm.strain(found.u - listed) > _RECHECK:
                following, listed = state.with_all_bonds(_WIDE_SKIN), found.u
            if following is not state:
                break
        if following is state:
            return state, fall, watch.has_spread(state.points[0].u)
        state = following


def _with_seeds(problem: Problem, seeds: list[list[int]]) -> Problem:
    """With a core about these sites too; fully atomistic if that would reach the boundary."""
    domain = problem.domain
    if problem.lattice.distance(np.array(seeds)).max() + (domain.core or 0) >= (domain.radius or math.inf):
        return replace(problem, coupling=Coupling("atomistic"))
    return replace(problem, domain=replace(domain, seeds=[*domain.seeds, *seeds]))
