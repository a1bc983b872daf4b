"""Plain load steps through small events, on forces alone."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from acfem.arrays import Array
from acfem.paths.checkpoints import pack
from acfem.paths.descent import leap
from acfem.paths.following import relaxed
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Event, Solution

_STRIDE = 0.02  # of the march, as a share of the load; closer events merge into one
_LEAST_STRIDE = 0.05  # of a stride; nearer to a load that is known to bring a large event, the continuation is faster
_LONGEST = 4  # strides in one step, where nothing happens
_SLIGHT = 0.03  # change of a bond, as a share of its length, below which a step counts as no event
LARGE = 0.1  # and above which its outcome depends on where exactly it sets off, so that the continuation must find it
_QUIET = 0.1  # share of a slight event within which a step's prediction was good enough to double it


def march(
    solution: Solution,
    ceiling: float,
    stop: float,
    spread: float,
    rng: np.random.Generator,
    monitor: Monitor,
    key: str,
) -> tuple[Solution, float]:
    """Up to the last load before a large event. Returns the new ceiling too."""
    strides, slope = 1, None
    while (t := solution.points[-1].t) < stop:
        step = min(strides * _STRIDE * t, stop - t, (ceiling - t) / 2 if t < ceiling else math.inf)
        if step < _LEAST_STRIDE * _STRIDE * t:
            break
        u = solution.points[-1].u
        if slope is None or len(slope) != len(u):  # the elastic response, which is all that a load step should predict
            slope = _elastic_slope(solution)
        event, state, has_spread = leap(
            solution, u + step * slope, t + step, spread, rng, _SLIGHT if strides > 1 else LARGE
        )
        eventful = has_spread or event.jump > _SLIGHT
        if eventful and strides > 1:
            strides = 1
        elif has_spread or event.jump > LARGE:
            ceiling = t + step
            break
        else:
            solution = landed(solution, state, event if eventful else None)
            if not eventful and len(state.points[0].u) == len(u):
                slope = (state.points[0].u - u) / step
            strides = min(2 * strides, _LONGEST) if event.jump < _QUIET * _SLIGHT else 1
            monitor.progress(f"{solution.model.size:,} unknowns, t = {t + step:.6g}, {len(solution.events)} events")
            monitor.store(key, partial(pack, solution))
    return relaxed(solution, monitor), ceiling


def _elastic_slope(solution: Solution) -> Array:
    """du / dt over the path before the first event."""
    first, *others = solution.points
    last = [p for p in others if p.t <= (first.t + solution.events[0].bracket[0]) / 2] or others[:1]
    return (last[-1].u - first.u) / (last[-1].t - first.t)


def landed(solution: Solution, state: Solution, event: Event | None) -> Solution:
    """The path so far with one more state, in the model that holds that state."""
    path = replace(solution, critical=[]).carried(state.problem, state.model, state.growth)
    return replace(path, points=[*path.points, state.points[0]], events=(*solution.events, *filter(None, [event])))


def rearrangements(solution: Solution) -> int:
    """How many of the harmless events were large."""
    return sum(event.jump > LARGE for event in solution.events[: len(solution.events) - len(solution.critical)])
