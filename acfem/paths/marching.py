"""Takes plain load steps through small events, without a Hessian."""

import math

import numpy as np

from acfem.arrays import Array
from acfem.paths.descent import step_load
from acfem.paths.options import FailureOptions
from acfem.paths.recorder import Recorder
from acfem.paths.starts import relax_last_point
from acfem.states import History
from acfem.states.damage import SAME_STATE


def march(
    history: History, ceiling: float, stop: float, options: FailureOptions, rng: np.random.Generator, recorder: Recorder
) -> tuple[History, float]:
    """Step up to the last load before a large event, and return the history with the new ceiling.

    The ceiling is a load by which a large event is known to come.
    """
    strides, slope, marching = 1, None, options.marching
    while (t := history.last.t) < stop:
        step = min(strides * marching.stride * t, stop - t, (ceiling - t) / 2 if t < ceiling else math.inf)
        if step < marching.min_strides * marching.stride * t:
            break
        u = history.last.u
        if slope is None or len(slope) != len(u):  # a load step should predict only the elastic response
            slope = _elastic_slope(history)
        max_jump = SAME_STATE if strides > 1 else marching.large_jump
        event, state, has_spread = step_load(history, u + step * slope, t + step, options, rng, max_jump)
        is_event = has_spread or event.jump > SAME_STATE
        if is_event and strides > 1:
            strides = 1
        elif has_spread or event.jump > marching.large_jump:
            ceiling = t + step
            break
        else:
            history = history.append(state, event if is_event else None)
            if not is_event and len(state.point.u) == len(u):
                slope = (state.point.u - u) / step
            strides = min(2 * strides, marching.max_strides) if event.jump < marching.quiet_jump else 1
            recorder.record(history, f"t = {t + step:.6g}, {len(history.events)} events")
    return relax_last_point(history, recorder.monitor), ceiling


def _elastic_slope(history: History) -> Array:
    """Return du / dt over the first half of the path before the first event."""
    first, *others = history.points
    early = [point for point in others if point.t <= (first.t + history.events[0].bracket[0]) / 2] or others[:1]
    return (early[-1].u - first.u) / (early[-1].t - first.t)
