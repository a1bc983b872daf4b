"""Classifies the critical point at which a path ends: a fold, a bifurcation, or an imperfect bifurcation.

A slightly asymmetric mesh makes a bifurcation imperfect: the eigenvalue dips almost to zero and recovers. A dip counts
as a bifurcation if it falls below a fraction of the first eigenvalue, which is called the model's `imperfection`.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from acfem.solvers.backends import Backend, Rejection, Station
from acfem.solvers.forecast import make_forecast
from acfem.solvers.path import Critical, PathPoint
from acfem.solvers.system import System

_RECOVERY = 1.001  # a smaller rise of the eigenvalue may be the error of its estimate
_DIP_POINTS = 4  # one of so many last points must have predicted the bottom of the dip
_SHOULDER = 8  # at this multiple of its bottom, a dip still falls as the perfect bifurcation would
_NEAR_DIP = 0.98  # the fraction of the load from which on that fall is linear
_DIP_CENTRE, _DIP_BRACKET = 0.75, (-1, 2)  # steps reach a dip from below, so these lie so many widths beyond it
_CLEAR_OF_BRACKET = 5  # within so many resolutions of the critical load, the bracket blurs the approach
_FOLD_RATIO = 1.4  # the buckling step is 1 times the distance to a bifurcation, and 2 times that to a fold
_ALONG_MODE = 0.1  # if the cosine between the path and the mode is larger, the path has chosen the mode's sense
_SMOOTH = 1e-7  # a noise below this strain is the rounding of a smooth table
_SOFTENED = 0.5  # a mode below this fraction of its largest stiffness explains the end of a path
_FAR_RESOLUTIONS, _FAR_FRACTION = 1000, 1e-5  # a prediction that is further off than both has not foreseen the end


def has_softened(points: Sequence[PathPoint]) -> bool:
    """Return whether the buckling mode has lost enough stiffness to explain the end of the path."""
    return points[-1].buckling_gamma <= _SOFTENED * max(point.buckling_gamma for point in points)


def is_foreseen(backend: Backend, points: Sequence[PathPoint], resolution: float) -> bool:
    """Return whether an instability can explain why there is no equilibrium within `resolution` of the last point."""
    distance = make_forecast(points).distance
    return (
        distance <= max(_FAR_RESOLUTIONS * resolution, _FAR_FRACTION * points[-1].t)
        or (has_softened(points) and not backend.predicts_exactly)
        or backend.system.noise >= _SMOOTH  # a jump of the forces can tip over a fold early
    )


def is_dip(points: Sequence[PathPoint], after: PathPoint, imperfection: float) -> bool:
    """Return whether the last point is the bottom of a deep and sharp dip. A real crystal's near miss is round."""
    here, first = points[-1], points[0].buckling_gamma
    if len(points) < 2 or not here.buckling_gamma < min(after.buckling_gamma / _RECOVERY, imperfection * first):
        return False
    closest = min(min(b.buckling_step, abs(a.buckling_step - (b.t - a.t))) for a, b in pairwise(points[-_DIP_POINTS:]))
    return closest < imperfection * here.t / 2 and bool(np.isfinite(first))


def locate_imperfect_bifurcation(system: System, here: Station, points: Sequence[PathPoint]) -> Critical:
    """Bracket the bifurcation by the width of the dip, which follows from the fall of the eigenvalue into it.

    A point's buckling mode may be another, stiffer one. That overstates the fall, so the gentlest near the dip counts.
    """
    t, bottom = here.point.t, here.point.buckling_gamma
    shoulder = [p for p in points if _SHOULDER * bottom < p.buckling_gamma < np.inf]
    near = [p for p in shoulder if p.t > _NEAR_DIP * t] or shoulder[-1:]
    width = max(bottom * (t - p.t) / (p.buckling_gamma - bottom) for p in near)
    bracket = (t + _DIP_BRACKET[0] * width, t + _DIP_BRACKET[1] * width)
    return Critical(t + _DIP_CENTRE * width, bracket, "bifurcation", here.point.u, here.softest_mode(system), True)


def classify_end(
    backend: Backend,
    here: Station,
    points: Sequence[PathPoint],
    rejected: float,
    reason: Rejection,
    resolution: float,
    imperfection: float,
) -> Critical:
    """Return the critical point between `here` and the load `rejected`, which is within `resolution` of it."""
    system, t, is_lost = backend.system, here.point.t, reason is Rejection.NO_EQUILIBRIUM
    mode, distance = here.softest_mode(system), make_forecast(points).distance
    load = min(t + distance, rejected)
    # The approach tells the kind, at a distance where neither the bracket nor an imperfection blurs it.
    floor = imperfection * points[0].buckling_gamma
    clear = [p for p in points if load - p.t > _CLEAR_OF_BRACKET * resolution and p.buckling_gamma > floor]
    seen = clear[-1] if clear else points[0]
    is_fold = is_lost and seen.buckling_step > _FOLD_RATIO * (load - seen.t)
    motion = mode @ (system.norm @ here.tangent)
    has_sense = is_fold or abs(motion) > _ALONG_MODE * system.norm(here.tangent)
    mode *= np.copysign(1, motion if has_sense else mode[np.argmax(np.abs(mode))])
    return Critical(load, (t, rejected), "fold" if is_fold else "bifurcation", here.point.u, mode)
