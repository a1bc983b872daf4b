"""Takes plain load steps through small events, without a Hessian."""

import math
from collections.abc import Iterator

import numpy as np

from acfem.arrays import Array
from acfem.paths.descent import step_load
from acfem.paths.options import FailureOptions
from acfem.states import History
from acfem.states.damage import SAME_STATE, SLIPPED

_NEARLY_TWICE = 2.1  # halving a gap of so many passing steps would give hardly more than one


class March:
    """The plain load steps of one course, up to the failure or to a large event that needs the continuation."""

    def __init__(self, stop: float, options: FailureOptions, seed: int) -> None:
        self._stop, self._options, self._rng = stop, options, np.random.default_rng(seed)
        self.ceiling = math.inf  # a load by which such an instability is known to come

    def steps(self, history: History) -> Iterator[History]:
        """Yield the history after each step. Its last point is balanced only roughly."""
        options, marching, strides, slope = self._options, self._options.marching, 1, None
        event_by = math.inf  # a load by which a large event comes that a shorter step may pass
        while (t := history.last.t) < self._stop:
            passing = 0.0 if options.is_exact(history) else options.course(history.seed).step * t
            room = (self.ceiling - t) / 2 if t < self.ceiling else math.inf
            step = min(strides * marching.stride * t, self._stop - t, room)
            if step < marching.min_strides * marching.stride * t:
                return
            if t < event_by:
                step = min(step, passing if event_by - t < _NEARLY_TWICE * passing else (event_by - t) / 2)
            u = history.last.u
            if slope is None or len(slope) != len(u):  # a load step should predict only the elastic response
                slope = elastic_slope(history)
            usual = SLIPPED if passing else marching.large_jump  # only slip is worth a shorter step
            max_jump = math.inf if step <= passing else SAME_STATE if strides > 1 else usual
            event, state, has_spread = step_load(history, u + step * slope, t + step, options, self._rng, max_jump)
            is_refused = has_spread or event.jump > max_jump
            if is_refused and strides > 1:
                strides = 1
            elif is_refused and (has_spread or not passing):
                self.ceiling = t + step
                return
            elif is_refused:
                event_by = t + step
            else:
                if not event.is_jump and len(state.point.u) == len(u):
                    slope = (state.point.u - u) / step
                if options.is_large(event):
                    self.ceiling = event_by = math.inf
                strides = min(2 * strides, marching.max_strides) if event.jump < marching.quiet_jump else 1
                yield (history := history.append(state, event if event.is_jump else None))


def elastic_slope(history: History) -> Array:
    """Return du / dt over the first half of the path before the first event."""
    first, *others = history.points
    end = history.events[0].bracket[0] if history.events else history.last.t
    early = [point for point in others if point.t <= (first.t + end) / 2] or others[:1]
    return (early[-1].u - first.u) / (early[-1].t - first.t) if early else 0 * first.u
