"""Where the next critical load lies, from the buckling steps of the points so far.

The buckling step equals the distance to a bifurcation and twice that to a fold, so its slope tells which lies ahead.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acfem.solvers.path import PathPoint

_FOLD, _BIFURCATION = 0.5, 1.0  # the lowest eigenvalue falls like the distance to these powers
# The share of the distance by which a step falls short. It is the error of the last forecast, within these limits.
_FIRST_MARGIN = 0.5  # with one point, the distance may be that of a fold
_LEAST_MARGIN = 0.003  # the accuracy of a buckling step
_MOST_MARGIN = 0.3  # any more would waste steps; a refused one is simply halved


@dataclass(frozen=True)
class Forecast:
    distance: float  # in t, to the critical load; infinite if nothing softens
    exponent: float  # the p of gamma ~ distance^p
    safety_margin: float  # how far short of it to aim

    def stretched(self, step: float) -> float:
        """The multiple of the tangent that predicts a load step. Near a fold, u moves like a square root."""
        if step < self.distance < np.inf:
            return self.distance * (1 - (1 - step / self.distance) ** self.exponent) / self.exponent
        return step


def forecast(points: Sequence[PathPoint]) -> Forecast:
    distance, exponent = _extrapolate(points)
    if not np.isfinite(distance):
        return Forecast(distance, exponent, 0.0)
    if len(points) == 1:
        return Forecast(distance, exponent, _FIRST_MARGIN * distance)
    moved = points[-1].t - points[-2].t
    last_error = abs(_extrapolate(points[:-1])[0] - moved - distance) / (moved + distance)
    return Forecast(distance, exponent, distance * float(np.clip(last_error, _LEAST_MARGIN, _MOST_MARGIN)))


def _extrapolate(points: Sequence[PathPoint]) -> tuple[float, float]:
    """The distance and the exponent, from the last two points."""
    last = points[-1]
    fall = points[-2].buckling_step - last.buckling_step if len(points) > 1 and np.isfinite(last.buckling_step) else 0.0
    exponent = float(np.clip((last.t - points[-2].t) / fall, _FOLD, _BIFURCATION)) if fall > 0 else _BIFURCATION
    return exponent * last.buckling_step, exponent
