"""From an instability down to the next stable state, or until damage has spread."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.model import REGIONS, Model
from acfem.paths.damage import Gauge
from acfem.paths.solution import Event, Solution
from acfem.paths.watch import OVERRUN, Watch, with_seeds
from acfem.solvers import Critical, Equilibrium, PathPoint
from acfem.solvers.newton import downhill
from acfem.solvers.quasi_newton import roughly_downhill
from acfem.solvers.saddles import off_saddle

SPREAD = 5.0  # lattice constants from the defect; nothing that comes this far is a mere rearrangement of its surface
_PUSH = 0.005  # strain along the critical mode: enough to leave a saddle, far too little to cross a barrier
_SHAKE = 3e-3  # of a bond's length, on every atom; with less, a descent keeps its symmetry, or rests on a saddle
_LOOK = 3  # steps between looks at the damage, in which it moves by less than a site
_MOST_STEPS = 3000  # a dislocation takes some tens for each lattice constant
_WIDE_SKIN = 0.3  # of the cutoff, for the bond lists of atoms that are on the move
_RECHECK = 0.1  # strain after which the lists are checked; what is missed meanwhile lies at the cutoff, and is weak
_MOST_ROUNDS = 20  # of descending, completing the bond lists and leaving a saddle; most descents take one or two


class Landing(NamedTuple):
    event: Event
    state: Solution  # of one point; stable unless the damage has spread
    has_spread: bool


def descend(solution: Solution, critical: Critical, spread: float, load: float | None = None) -> Landing:
    """Just past the critical load, push along the mode and go downhill, until at rest or until damage has spread."""
    model, t = solution.model, critical.bracket[1] if load is None else load
    before = _predicted(solution, critical, t)
    noise = _noise(model, np.random.default_rng(0))
    pushed = before + _PUSH * critical.mode / model.norm.strain(critical.mode) + noise
    state = Solution(solution.problem, model, [PathPoint(t, pushed, 0.0)], solution.growth)
    freed = model.fall(before, pushed, t)
    lean = model  # the last model without the wide skin, which would weigh on every Hessian from here on
    for _ in range(_MOST_ROUNDS):
        state, fall, has_spread = _slide(state, spread, downhill)
        freed += fall
        if has_spread:
            break
        rested = state
        state = rested.with_all_bonds() if rested.model is lean else rested.moved_to(rested.problem)
        lean, point = state.model, state.points[0]
        if state is rested:
            if (beside := off_saddle(lean, point.u, t)) is None:
                break
            state = replace(state, points=[replace(point, u=beside)])
            freed += lean.fall(point.u, beside, t)
    else:
        raise _restless(t)
    return Landing(
        _event(solution, before, state, critical.t, critical.bracket, critical.kind, freed), state, has_spread
    )


def _event(
    solution: Solution,
    before: Array,
    state: Solution,
    load: float,
    bracket: tuple[float, float],
    kind: str,
    freed: float,
) -> Event:
    """From the state `before`, in the model of `solution`, to `state`."""
    u, gauge = state.points[0].u, Gauge(state.problem, state.model)
    start = replace(solution, points=[PathPoint(load, before, 0.0)], critical=[]).carried(
        state.problem, state.model, None
    )
    jump, place = gauge.largest_change(u - start.points[0].u)
    return Event(load, bracket, kind, freed, place, jump, gauge(u).extent)


def leap(solution: Solution, guess: Array, t: float, spread: float, rng: np.random.Generator, most: float) -> Landing:
    """Shake a guess for the state at load t, and go downhill on forces alone. A good guess gives a slight event.

    It is broken off once a bond has changed by more than the share `most` of its length.
    """
    model, last, gauge = solution.model, solution.points[-1].t, Gauge(solution.problem, solution.model)

    def limited(current: Model, u: Array, t: float) -> Iterator[Equilibrium]:
        for k, found in enumerate(roughly_downhill(current, u, t)):
            yield found
            if not k % _LOOK and len(u) == len(guess) and gauge.largest_change(found.u - guess)[0] > most:
                return

    shaken = guess + _noise(model, rng)
    state = Solution(solution.problem, model, [PathPoint(t, shaken, 0.0)], solution.growth, certified=False)
    state, fall, has_spread = _slide(state, spread, limited)
    freed = fall + model.fall(guess, shaken, t)
    event = _event(solution, guess, state, (last + t) / 2, (last, t), "snap", freed)
    return Landing(event, state if has_spread or event.jump > most else state.with_all_bonds(), has_spread)


def _noise(model: Model, rng: np.random.Generator) -> Array:
    geometry = model.geometry
    is_atom = np.repeat(model.regions[geometry.free] <= REGIONS.index("interface"), geometry.lattice.components)
    return _SHAKE * geometry.lattice.shell_radius(1) * rng.normal(size=model.size) * is_atom


def _restless(t: float) -> SolverError:
    return SolverError(
        f"the atoms do not come to rest at t = {t:.6g}. The potential may be too rough: run `acfem check`."
    )


def _predicted(solution: Solution, critical: Critical, t: float) -> Array:
    """The old branch's state at t, so that its ordinary response to the load does not count as part of the jump."""
    last, step = critical.bracket[0], t - critical.bracket[0]
    landed = solution.events[-1].bracket[1] if solution.events else 0.0
    behind = [p for p in solution.points if landed <= p.t <= last - step]
    return critical.u + step * (critical.u - behind[-1].u) / (last - behind[-1].t) if behind and step else critical.u


def _slide(
    state: Solution, spread: float, method: Callable[[Model, Array, float], Iterator[Equilibrium]]
) -> tuple[Solution, float, bool]:
    """Downhill through as many models as it takes. Returns the state, the fall of the energy, and whether it spread."""
    t, fall, steps = state.points[0].t, 0.0, 0
    on_chain = state.problem.lattice.dim == 1  # which is cheap to follow to the end
    while True:
        model, watch, listed = state.model, Watch(state, spread), state.points[0].u
        energy = model.evaluate(listed, t).energy if model.has_hessian else 0.0
        state = following = replace(state, points=[PathPoint(t, listed, energy)])
        for found in method(model, listed, t):
            fall, energy, steps = fall + energy - found.state.energy, found.state.energy, steps + 1
            state = following = replace(state, points=[PathPoint(t, found.u, energy)])
            if steps > _MOST_STEPS:
                raise _restless(t)
            if steps % _LOOK:
                continue
            if not on_chain and watch.has_spread(found.u, OVERRUN):
                break
            if seeds := watch.needs_atoms(found.u):
                following = _with_atoms(state, seeds)
            elif model.norm.strain(found.u - listed) > _RECHECK:
                following, listed = state.with_all_bonds(_WIDE_SKIN), found.u
            if following is not state:
                break
        else:  # at rest, but perhaps only because the elements are in the way
            if seeds := watch.needs_atoms(state.points[0].u):
                following = _with_atoms(state, seeds)
        if following is state:
            return state, fall, watch.has_spread(state.points[0].u)
        state = following


def _with_atoms(state: Solution, seeds: list[list[int]]) -> Solution:
    return state.moved_to(with_seeds(state.problem, seeds)).with_all_bonds(_WIDE_SKIN)
