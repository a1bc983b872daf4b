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
    """Step up to the last load before the failure, or before a large event that needs the continuation.

    The ceiling is a load by which such an instability is known to come. Return the history with the new ceiling.
    """
    strides, slope, marching = 1, None, options.marching
    event_by = math.inf  # a load by which a large event comes, which a shorter step will pass
    while (t := history.last.t) < stop:
        passing = 0.0 if options.is_exact(history) else options.course(history.seed).step * t
        step = min(strides * marching.stride * t, stop - t, (ceiling - t) / 2 if t < ceiling else math.inf)
        if step < marching.min_strides * marching.stride * t:
            break
        if t < event_by < t + 2 * step:
            step = min(step, max((event_by - t) / 2, passing))
        u = history.last.u
        if slope is None or len(slope) != len(u):  # a load step should predict only the elastic response
            slope = elastic_slope(history)
        max_jump = math.inf if step <= passing else SAME_STATE if strides > 1 else marching.large_jump
        event, state, has_spread = step_load(history, u + step * slope, t + step, options, rng, max_jump)
        is_event = has_spread or event.is_jump
        if is_event and strides > 1 and step > passing:
            strides = 1
        elif has_spread or (event.jump > max_jump and not passing):
            ceiling = t + step
            break
        elif event.jump > max_jump:
            event_by = t + step
        else:
            history = history.append(state, event if is_event else None)
            if not is_event and len(state.point.u) == len(u):
                slope = (state.point.u - u) / step
            if options.is_large(event):
                ceiling = event_by = math.inf
            strides = min(2 * strides, marching.max_strides) if event.jump < marching.quiet_jump else 1
            recorder.record(history, f"t = {t + step:.6g}, {len(history.events)} events")
    return relax_last_point(history, recorder.monitor), ceiling


def elastic_slope(history: History) -> Array:
    """Return du / dt over the first half of the path before the first event."""
    first, *others = history.points
    end = history.events[0].bracket[0] if history.events else history.last.t
    early = [point for point in others if point.t <= (first.t + end) / 2] or others[:1]
    return (early[-1].u - first.u) / (early[-1].t - first.t) if early else 0 * first.u
