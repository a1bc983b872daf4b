"""Predicts the next critical load from the buckling steps of the points so far.

The buckling step equals the distance to a bifurcation, and twice the distance to a fold. So its slope along the path
tells which of the two lies ahead.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acfem.solvers.path import PathPoint

BUCKLING_ACCURACY = 3e-3  # the relative error of a buckling step, and so the smallest margin of a prediction
_MAX_MARGIN = 0.3  # a larger fraction of the distance would waste steps, since a rejected step is simply halved
_FOLD, _BIFURCATION = 0.5, 1.0  # the lowest eigenvalue falls like the distance to these powers


@dataclass(frozen=True)
class Forecast:
    distance: float  # in t, to the critical load; it is infinite if no mode softens
    exponent: float  # the p in gamma ~ distance^p
    safety_margin: float  # how far short of the critical load the next step should aim

    def tangent_factor(self, step: float) -> float:
        """Return the multiple of the tangent that predicts a load step. Near a fold, u moves like a square root."""
        if step < self.distance < np.inf:
            return self.distance * (1 - (1 - step / self.distance) ** self.exponent) / self.exponent
        return step


def make_forecast(points: Sequence[PathPoint]) -> Forecast:
    """Return the prediction from the last points. Its margin follows the error of the previous prediction."""
    distance, exponent = _extrapolate(points)
    if not np.isfinite(distance):
        return Forecast(distance, exponent, 0.0)
    if len(points) == 1:  # one point cannot tell a bifurcation from a fold, which would be nearer
        return Forecast(distance, exponent, (1 - _FOLD) * distance)
    moved = points[-1].t - points[-2].t
    last_error = abs(_extrapolate(points[:-1])[0] - moved - distance) / (moved + distance)
    return Forecast(distance, exponent, distance * float(np.clip(last_error, BUCKLING_ACCURACY, _MAX_MARGIN)))


def _extrapolate(points: Sequence[PathPoint]) -> tuple[float, float]:
    """Return the distance and the exponent that the last two points give."""
    last = points[-1]
    fall = points[-2].buckling_step - last.buckling_step if len(points) > 1 and np.isfinite(last.buckling_step) else 0.0
    exponent = float(np.clip((last.t - points[-2].t) / fall, _FOLD, _BIFURCATION)) if fall > 0 else _BIFURCATION
    return exponent * last.buckling_step, exponent
