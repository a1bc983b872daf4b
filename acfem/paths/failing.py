"""Follows the load through harmless events, until damage spreads.

Only the first events and the failure need a fine bracket, which the continuation gives them. Between them, the load
marches in plain steps without a Hessian.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from acfem.errors import SolverError
from acfem.model import Problem
from acfem.paths.checkpoints import checkpoint_key, recall
from acfem.paths.comparison import SAME_COURSE, difference, is_same_instability
from acfem.paths.descent import descend, measure_jump, step_load
from acfem.paths.driver import Decision, drive
from acfem.paths.equilibrium import TornStart, unstable_start_error
from acfem.paths.marching import March
from acfem.paths.monitor import Monitor
from acfem.paths.options import FINEST_RESOLUTION, WIDEST_RESOLUTION, FailureOptions, Stepping
from acfem.paths.recorder import Recorder
from acfem.paths.solution import Solution
from acfem.paths.starts import relax_last_point, rewind_to, start_afresh, start_at_fold, warm_start
from acfem.paths.tracking import DamageTracker, can_grow, move_with_room, widen_core
from acfem.solvers import Critical
from acfem.states import Event, History
from acfem.states.damage import SLIPPED

_REUSED_LOAD = 0.995  # of another model's failure load; if this model fails earlier, the driver steps back
_SMALL_LOAD = 0.1  # the fraction of the last load that stands in for the load at the start
_MAX_BRACKET = 4  # resolutions; a wider bracket shows that this fraction was far above the critical load
_MAX_EVENTS = 1000  # a very rough table has some tens
_SPREAD_AT_START = "damage has spread already beyond study.spread"


def run_to_failure(
    problem: Problem,
    monitor: Monitor,
    stepping: Stepping,
    options: FailureOptions,
    warm: History | None = None,
    known: Solution | None = None,
) -> Solution:
    """Return the path up to the instability from which damage spreads, with every event on the way.

    `stepping.resolution` is relative to the load. `warm` is the same path in another model, whose events are reused
    up to a little before it fails. If no earlier event is left, and the next instability is that of the failure
    `known`, its descent is reused too.
    """
    key = f"failure {checkpoint_key(problem, stepping)}" + f" seed {options.seed}" * bool(options.seed)
    if (stored := recall(problem, monitor, key)) is not None:
        start = relax_last_point(stored, monitor)
    else:
        start = _start(problem, monitor, options) if warm is None else _reuse(warm, problem, monitor, stepping, options)
    if DamageTracker(start.state, options).has_spread(start.first_state):
        raise unstable_start_error(problem, _SPREAD_AT_START)
    with Recorder(monitor, key) as recorder:
        if known is not None and known.history.events[-1].kind != "gradual":
            found = Solution(_find_instability(start, stepping, options, recorder)[0])
            has_passed_events = len(found.history.events) >= len(known.history.events) - 1
            if has_passed_events and is_same_instability(known, found):
                return replace(_end_like(found.history, known), factorisations=recorder.factorisations)
            start = found.history if found.critical else start
        return continue_to_failure(start, stepping, options, recorder, is_near_failure=warm is not None)


def continue_to_failure(
    history: History,
    stepping: Stepping,
    options: FailureOptions,
    recorder: Recorder,
    is_near_failure: bool = False,
    is_enough: Callable[[History], bool] = lambda history: False,
) -> Solution:
    """Go on from the last point of any history, such as a branch of an earlier one.

    The path ends early after a plain load step that `is_enough`.
    """
    march = March(stop := stepping.last_load(history.problem), options, history.seed)
    recorder.remember(start := history)
    for passed in range(_MAX_EVENTS):
        if (passed or (history.events and not is_near_failure)) and options.should_march(history):
            for history in march.steps(start):
                recorder.record(history, f"t = {history.last.t:.6g}, {len(history.events)} events")
                if is_enough(history):
                    return Solution(history)
            history = relax_last_point(history, recorder.monitor)
        outcome = pass_next_instability(history, stepping, options, recorder)
        if outcome.critical or outcome.history.last.t >= stop:
            return replace(outcome, factorisations=recorder.factorisations)
        start = history = outcome.history
        if options.is_large(history.events[-1]):
            march.forget()
    raise SolverError(
        f"{_MAX_EVENTS} events have passed without failure. The potential is too rough: run `acfem check`."
    )


def pass_next_instability(
    history: History, stepping: Stepping, options: FailureOptions, recorder: Recorder, attempts: Iterable[int] = ()
) -> Solution:
    """Find the next instability, and return the path after the descent from it.

    An event that does damage gets these further `attempts` to spread it.
    The path has a critical point only if the damage has spread. Without an instability, it ends at the last load.
    """
    stepping = replace(stepping, stop=stepping.last_load(history.problem))
    history, has_spread = _find_instability(history, stepping, options, recorder)
    if has_spread and len(history.points) == 1:  # The start was a saddle, and the damage has spread beside it.
        raise unstable_start_error(history.problem, _SPREAD_AT_START)
    if has_spread or not history.critical:
        return _bracket_gradual_failure(history, stepping, options, recorder) if has_spread else Solution(history)
    recorder.monitor.progress(f"{history.model.size:,} unknowns, descending at t = {history.critical[0].t:.6g}")
    event, state, has_spread = first = descend(history, options)
    if event.is_damage and not has_spread:
        further = (descend(history, options, attempt=attempt) for attempt in attempts)
        event, state, has_spread = next((landing for landing in further if landing.has_spread), first)
    if has_spread:
        return Solution(replace(history, events=(*history.events, event)), state)
    recorder.remember(history := history.append(state, event))
    return Solution(history)


def _find_instability(
    history: History, stepping: Stepping, options: FailureOptions, recorder: Recorder
) -> tuple[History, bool]:
    """Return what `_find_next_instability` does, with a bracket whose width is relative to its load."""
    scale = history.last.t or _SMALL_LOAD * stepping.last_load(history.problem)
    width = max(stepping.resolution * scale, FINEST_RESOLUTION)
    history, has_spread = _find_next_instability(history, stepping, width, options, recorder)
    if history.critical and history.critical[0].is_wider_than(_MAX_BRACKET * stepping.resolution):  # a generous stop
        width = max(stepping.resolution * history.critical[0].t, FINEST_RESOLUTION)
        return _find_next_instability(replace(history, critical=[]), stepping, width, options, recorder)
    return history, has_spread


def _end_like(history: History, known: Solution) -> Solution:
    """Return the failure at the critical point of the history, with the descent of another model."""
    critical, after = history.critical[0], known.after
    assert after is not None
    event = replace(known.history.events[-1], load=critical.t, bracket=critical.bracket, kind=critical.kind)
    after = replace(after, point=replace(after.point, t=critical.bracket[1]))
    return Solution(replace(history, events=(*history.events, event)), after)


def find_last_instability(
    problem: Problem, monitor: Monitor, stepping: Stepping, options: FailureOptions, warm: History
) -> Solution:
    """Find the instability at which `warm` failed again in the model of `problem`, without descending from it."""
    if warm.events[-1].kind == "gradual":  # there was none, so only the damage can show the load
        return run_to_failure(problem, monitor, stepping, options, warm)
    narrow = replace(stepping, resolution=min(stepping.resolution * warm.last.t, WIDEST_RESOLUTION))
    with Recorder(monitor) as recorder:
        return Solution(drive(_reuse(warm, problem, monitor, stepping, options), narrow, recorder))


def _start(problem: Problem, monitor: Monitor, options: FailureOptions) -> History:
    """Return the equilibrium at the first load. If the defect tears there, a blend that lies too near may be the cause.

    A domain that the user gave then gets more atoms. With a tolerance, the sequence of models sees to that.
    """
    try:
        return start_afresh(problem, monitor, options.seed)
    except TornStart:
        if problem.domain.automatic or not can_grow(problem):
            raise
        return start_afresh(widen_core(problem, options), monitor, options.seed)


def _reuse(warm: History, problem: Problem, monitor: Monitor, stepping: Stepping, options: FailureOptions) -> History:
    moved = move_with_room(replace(warm, seed=options.seed), problem, options)
    if (found := start_at_fold(moved, stepping.resolution * warm.last.t, stepping.last_load(problem))) is not None:
        return found
    t = _REUSED_LOAD * warm.last.t  # a new point right there saves load steps, which matters if they are expensive
    start = rewind_to(moved, t) if moved.backend.is_expensive else moved.rewind(t)
    return relax_last_point(_settle(start, options), monitor)


def _settle(history: History, options: FailureOptions) -> History:
    """Return a history from a smaller model up to its last point at which a relaxation keeps the damage as it is.

    Faces that have just become atoms may relax far. Newton's method would refuse that, and so lose all large events.
    """
    rng = np.random.default_rng(history.seed)
    while any(map(options.is_large, history.events)):
        event, state, has_spread = step_load(history, history.last.u, history.last.t, options, rng, SLIPPED)
        earlier = replace(history, points=history.points[:-1]).rewind(math.inf)
        if not has_spread and not event.is_damage and difference(state, history.state) < SAME_COURSE:
            return replace(earlier, events=history.events).append(state)
        history = earlier
    return history


class _DamageObserver:
    """Ends a path at which damage has spread without an instability, and adds atoms where slip nears the elements."""

    def __init__(self, options: FailureOptions, monitor: Monitor) -> None:
        self._options, self._monitor, self.has_spread = options, monitor, False
        self._tracker: DamageTracker | None = None

    def __call__(self, history: History) -> Decision | None:
        if history.problem.lattice.dim == 1:  # the weak bond of a chain may stretch far without breaking
            return None
        if self._tracker is None or self._tracker.mesh is not history.model.geometry.mesh:
            self._tracker = DamageTracker(history.state, self._options)
        if self._tracker.has_spread(history.state):
            self.has_spread = True
            return Decision(history, is_final=True)
        larger = self._tracker.enlarge_core(history.last.u)
        return None if larger is None else Decision(warm_start(history, larger, self._monitor), is_final=False)


def _find_next_instability(
    start: History, stepping: Stepping, width: float, options: FailureOptions, recorder: Recorder
) -> tuple[History, bool]:
    """Return the path with a bracket of this width, and whether damage has spread at its last point instead."""
    damage = _DamageObserver(options, recorder.monitor)
    relative = stepping.resolution * start.backend.is_expensive
    narrow = replace(stepping, resolution=min(width, WIDEST_RESOLUTION), relative_resolution=relative)
    history = drive(start, narrow, recorder, [damage])
    return history, damage.has_spread


def _bracket_gradual_failure(
    history: History, stepping: Stepping, options: FailureOptions, recorder: Recorder
) -> Solution:
    """Bisect between the last two points for the load at which the damage passes the threshold."""
    safe, after = replace(history, points=history.points[:-1]), history.state
    rng, known = np.random.default_rng(history.seed), safe.last
    while (high := after.point.t) - (low := safe.last.t) > stepping.resolution * high:
        guess = (safe.last.u + after.carry_to(safe).point.u) / 2
        _, state, has_spread = step_load(safe, guess, (low + high) / 2, options, rng)
        safe, after = (safe, state) if has_spread else (safe.append(state), after)
    if safe.last is not known:  # the last stable state needs its certificate
        there = replace(stepping, stop=safe.last.t)
        safe = drive(relax_last_point(safe, recorder.monitor), there, recorder)
    carried, bracket = after.carry_to(safe), (safe.last.t, after.point.t)
    change = carried.point.u - safe.last.u
    critical = Critical(sum(bracket) / 2, bracket, "gradual", safe.last.u, change / safe.model.norm(change))
    event = Event(critical.t, bracket, "gradual", 0.0, *measure_jump(safe.state, carried))
    history = replace(safe, critical=[critical], events=(*safe.events, event))
    return Solution(history, after)
