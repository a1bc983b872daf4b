"""Takes plain load steps through the events that need no fine bracket, without a Hessian."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.paths.descent import measure_jump, step_load
from acfem.paths.options import FailureOptions
from acfem.states import History
from acfem.states.damage import SAME_STATE

_ROUNDING = 1.05  # a step that halving has made this much longer than that of the course counts as such


class March:
    """The plain load steps of one course, up to the failure or to a large event that needs the continuation.

    A full stride may pass a small event, or one that repeats an earlier event, as the steps of a crack do. For a new
    kind of event, the step is halved until it is that of the course.
    """

    def __init__(self, stop: float, options: FailureOptions, seed: int) -> None:
        self._stop, self._options, self._rng = stop, options, np.random.default_rng(seed)
        self.ceiling = math.inf  # a load by which the failure, or an event for the continuation, is known to come
        self._event_by = -math.inf  # a load by which a new kind of event is known to come

    def steps(self, history: History) -> Iterator[History]:
        """Yield the history after each step. Its last point is balanced only roughly."""
        options, marching, strides, slope = self._options, self._options.marching, 1, None
        while (t := history.last.t) < self._stop:
            room = (self.ceiling - t) / 2 if t < self.ceiling else math.inf
            step = min(strides * marching.stride * t, self._stop - t, room)
            if step < marching.min_strides * marching.stride * t:
                return
            is_exact, shortest = options.is_exact(history), options.course(history.seed).step * t
            if is_near_event := t < self._event_by:
                step = min(step, max((self._event_by - t) / 2, shortest))
            u = history.last.u
            if slope is None or len(slope) != len(u):  # a load step should predict only the elastic response
                slope = elastic_slope(history)
            is_short = not is_exact and step < _ROUNDING * shortest
            usual = [] if is_exact or is_near_event else list(filter(options.is_large, history.events))
            limit = max([marching.large_jump, *((1 + marching.same_jump) * other.jump for other in usual)])
            max_jump = math.inf if is_short else SAME_STATE if strides > 1 else limit
            event, state, has_spread = step_load(history, u + step * slope, t + step, options, self._rng, max_jump)
            if SAME_STATE < event.jump <= max_jump:  # A slope from just before a fold predicts worse than none.
                event = replace(event, jump=min(event.jump, measure_jump(history.state, state)[1]))
            is_usual = any(options.is_repetition(event, other) for other in usual)
            is_new = options.is_large(event) and not is_short and not is_usual
            if strides > 1 and (has_spread or event.is_jump):
                strides = 1
            elif has_spread or (is_new and is_exact):
                self.ceiling = t + step
                return
            elif is_new:
                self._event_by = t + step
            else:
                if not event.is_jump and len(state.point.u) == len(u):
                    slope = (state.point.u - u) / step
                if options.is_large(event):
                    self.forget()
                is_quiet = event.jump < marching.quiet_jump and not is_near_event
                strides = min(2 * strides, marching.max_strides) if is_quiet else 1
                yield (history := history.append(state, event if event.is_jump else None))

    def forget(self) -> None:
        """Drop what is known of the loads ahead, since a large event has changed the defect."""
        self.ceiling, self._event_by = math.inf, -math.inf


def elastic_slope(history: History) -> Array:
    """Return du / dt over the first half of the path before the first event."""
    first, *others = history.points
    early = [point for point in others if point.t <= (first.t + history.events[0].bracket[0]) / 2] or others[:1]
    return (early[-1].u - first.u) / (early[-1].t - first.t)
