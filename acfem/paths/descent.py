"""Descends from an instability to the next stable state, or until damage has spread."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.lines import line_of
from acfem.model import REGIONS, Model, Problem
from acfem.paths.options import Course, DescentOptions, FailureOptions
from acfem.paths.tracking import DamageTracker
from acfem.solvers import Backend, PathPoint
from acfem.solvers.system import Iterate
from acfem.states import Event, History, State
from acfem.states.damage import DamageMeasure

_Method = Callable[[Backend, Array, float], Iterator[Iterate]]  # yields the iterates from u at the load t


class Landing(NamedTuple):
    event: Event
    state: State  # it is stable, unless the damage has spread
    has_spread: bool


def descend(
    history: History,
    options: FailureOptions,
    load: float | None = None,
    may_stop_gliding: bool = False,
    attempt: int = 0,
) -> Landing:
    """Push along the critical mode, and go downhill. The load is by default the upper end of the bracket.

    With `may_stop_gliding`, a dislocation is not followed beyond its next valley, so the end shows no glide plane.
    A further `attempt` has other random displacements. It only shows whether damage spreads, so it may end on a saddle.
    """
    model, critical = history.model, history.critical[0]
    t = critical.bracket[1] if load is None else load
    before = State(history.problem, model, history.growth, PathPoint(t, _extrapolate_branch(history, t)))
    push = options.descent.push * critical.mode / model.norm.strain(critical.mode)
    shake = _shake(model, options.descent, np.random.default_rng([history.seed, attempt]))
    state = before.displace(before.point.u + push + shake)
    released = model.energy_decrease(before.point.u, state.point.u, t)
    lean = model  # the last model without the wide skin, which would slow down every later Hessian
    line = line_of(history.problem)
    repeats = lru_cache(1)(
        line.glide_test(history) if may_stop_gliding and line.can_glide else line.repetition_test(history)
    )
    method = Backend.descend_cheaply if attempt else Backend.descend
    for _ in range(options.descent.max_rounds):
        rested, fall, has_spread = _slide(state, options, options.course(history.seed), method, repeats)
        state, released = rested, released + fall
        if (has_spread := has_spread or repeats(state)) or attempt:
            break
        state = rested.complete_bonds() if rested.model is lean else rested.move_to(rested.problem)
        lean = state.model
        if state is rested:
            if (beside := state.backend.leave_saddle(state.point.u, t)) is None:
                break
            state, released = state.displace(beside), released + lean.energy_decrease(state.point.u, beside, t)
    else:
        raise _restless_error(t)
    event = Event(critical.t, critical.bracket, critical.kind, released, *measure_jump(before, state))
    return Landing(replace(event, repeats=has_spread and repeats(state)), state, has_spread)


def step_load(
    history: History,
    guess: Array,
    t: float,
    options: FailureOptions,
    rng: np.random.Generator,
    max_jump: float = math.inf,
) -> Landing:
    """Shake a guess for the state at the load t, and go downhill without a Hessian. A good guess gives a slight event.

    The descent is broken off once a bond has changed by more than the fraction `max_jump` of its length.
    """
    model, last, course = history.model, history.last.t, options.course(history.seed)
    before = State(history.problem, model, history.growth, PathPoint(t, guess))

    @lru_cache(1)
    def origin_in(model: Model, problem: Problem) -> tuple[DamageMeasure, Array]:
        return DamageMeasure(problem, model), before.carry(problem, model, None).point.u

    def is_enough(state: State) -> bool:
        measure, origin = origin_in(state.model, state.problem)
        jump = measure.largest_change(state.point.u - origin)[0]
        return jump > max_jump or (jump > options.marching.large_jump and repeats(state))

    repeats = lru_cache(1)(line_of(history.problem).repetition_test(history))
    shaken = guess + _shake(model, options.descent, rng)
    state, fall, has_spread = _slide(before.displace(shaken), options, course, Backend.descend_cheaply, is_enough)
    event = Event(
        (last + t) / 2, (last, t), "snap", fall + model.energy_decrease(guess, shaken, t), *measure_jump(before, state)
    )
    has_spread = has_spread or (options.marching.large_jump < event.jump <= max_jump and repeats(state))
    return Landing(event, state if has_spread or event.jump > max_jump else state.complete_bonds(), has_spread)


def roll_down(state: State, options: FailureOptions) -> tuple[State, bool]:
    """Go downhill from any state, with atoms around the damage. Return the end, and whether the damage has spread."""
    end, _, has_spread = _slide(state, options, options.course(options.seed), Backend.descend)
    return end, has_spread


def measure_jump(before: State, after: State) -> tuple[Array, float, float]:
    """Return the place, the jump and the extent of an `Event` between these states."""
    measure = DamageMeasure(after.problem, after.model)
    jump, place = measure.largest_change(after.point.u - before.carry_to(after).point.u)
    return place, jump, measure(after.point.u).extent


def _shake(model: Model, options: DescentOptions, rng: np.random.Generator) -> Array:
    """Return small random displacements of the atoms."""
    geometry = model.geometry
    is_atom = np.repeat(model.regions[geometry.free] <= REGIONS.index("interface"), geometry.lattice.components)
    return options.shake * geometry.lattice.shell_radius(1) * rng.normal(size=model.size) * is_atom


def _restless_error(t: float) -> SolverError:
    return SolverError(
        f"the atoms do not come to rest at t = {t:.6g}. The potential may be too rough: run `acfem check`."
    )


def _extrapolate_branch(history: History, t: float) -> Array:
    """Return the old branch's state at t, so that its elastic response does not count as part of the jump."""
    critical = history.critical[0]
    last, step = critical.bracket[0], t - critical.bracket[0]
    behind = [point for point in history.points if history.branch_start <= point.t <= last - step]
    return critical.u + step * (critical.u - behind[-1].u) / (last - behind[-1].t) if behind and step else critical.u


def _slide(
    state: State,
    options: FailureOptions,
    course: Course,
    method: _Method,
    is_enough: Callable[[State], bool] = lambda state: False,
) -> tuple[State, float, bool]:
    """Go downhill, through as many models as it takes, until the atoms rest, the damage spreads or a state `is_enough`.

    Return the last state, the fall of the energy, and whether the damage has spread.
    """
    t, fall, steps, descent = state.point.t, 0.0, 0, options.descent
    stops_early = state.problem.lattice.dim > 1  # a chain is cheap to follow to the end
    while True:
        model, backend = state.model, state.backend.with_minimiser(**course.minimiser)
        tracker, seen, listed = DamageTracker(state, options), state.point.u, state.point.u
        state = successor = state.displace(listed, model.evaluate(listed, t).energy if backend.has_energy else 0.0)
        for u, evaluation in method(backend, listed, t):
            fall, steps = fall + state.point.energy - evaluation.energy, steps + 1
            state = successor = state.displace(u, evaluation.energy)
            if steps > backend.options.quasi_newton.max_steps:
                raise _restless_error(t)
            if steps % descent.look_every or model.norm.strain(u - seen) < descent.min_motion:
                continue
            seen = u
            if is_enough(state) or (stops_early and tracker.has_spread(state, options.tracking.overrun)):
                break
            if larger := tracker.enlarge_core(u):
                successor = state.move_to(larger, descent.wide_skin)
            elif model.norm.strain(u - listed) > descent.recheck:
                successor, listed = state.complete_bonds(descent.wide_skin), u
            if successor is not state:
                break
        else:  # the atoms are at rest, but perhaps only because the elements are in the way
            if larger := tracker.enlarge_core(state.point.u):
                successor = state.move_to(larger, descent.wide_skin)
        if successor is state:
            return state, fall, tracker.has_spread(state)
        state = successor
