"""Names the critical point at which a path ends: a fold, a bifurcation, or an imperfect bifurcation.

A slightly asymmetric mesh makes a bifurcation imperfect: the eigenvalue dips almost to zero and recovers. The
`imperfection` of a model is the depth, as a share of the first eigenvalue, below which a dip counts as a bifurcation.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from acfem.errors import SolverError
from acfem.solvers.forecast import forecast
from acfem.solvers.path import Critical, PathPoint
from acfem.solvers.stations import Refusal, Station
from acfem.solvers.system import System

_RECOVERY = 1.001  # a smaller rise of the eigenvalue may be the error of its estimate
_DIP_POINTS = 4  # the last points, among which one must have seen the bottom coming
_SHOULDER = 8  # this many times above its bottom, a dip still falls as the perfect bifurcation would
_NEAR_DIP = 0.98  # share of the load from which on that fall is straight
_DIP_CENTRE, _DIP_BRACKET = 0.75, (-1, 2)  # in widths past the lowest point, which steps reach from below
_CLEAR_OF_BRACKET = 5  # resolutions; nearer to the critical load, the bracket blurs the approach
_FOLD_RATIO = 1.4  # of the buckling step to the distance: between a bifurcation's 1 and a fold's 2
_SMOOTH = 1e-7  # a noise below this strain is the rounding of a smooth table
_SOFTENED = 0.5  # share of its stiffness, below which a mode explains the end of a path
_FAR = (1000, 1e-5)  # resolutions, and a share of the load: a forecast beyond both did not foresee the end


def is_dip(points: Sequence[PathPoint], after: PathPoint, imperfection: float) -> bool:
    """Whether the last point is the bottom of a deep and sharp dip. A real crystal's near miss is a round one."""
    here, first = points[-1], points[0].buckling_gamma
    if len(points) < 2 or not here.buckling_gamma < min(after.buckling_gamma / _RECOVERY, imperfection * first):
        return False
    closest = min(min(b.buckling_step, abs(a.buckling_step - (b.t - a.t))) for a, b in pairwise(points[-_DIP_POINTS:]))
    return closest < imperfection * here.t / 2 and bool(np.isfinite(first))


def imperfect_bifurcation(system: System, here: Station, points: Sequence[PathPoint]) -> Critical:
    """It lies within the width of the dip, which the fall of the eigenvalue into the dip measures.

    A point's buckling mode may be another, stiffer one. That overstates the fall, so the gentlest near the dip counts.
    """
    t, bottom = here.point.t, here.point.buckling_gamma
    shoulder = [p for p in points if _SHOULDER * bottom < p.buckling_gamma < np.inf]
    near = [p for p in shoulder if p.t > _NEAR_DIP * t] or shoulder[-1:]
    width = max(bottom * (t - p.t) / (p.buckling_gamma - bottom) for p in near)
    bracket = (t + _DIP_BRACKET[0] * width, t + _DIP_BRACKET[1] * width)
    return Critical(t + _DIP_CENTRE * width, bracket, "bifurcation", here.point.u, here.softest_mode(system), True)


def has_softened(points: Sequence[PathPoint]) -> bool:
    """Whether the last point has a mode that would explain the end of the path."""
    return bool(points[-1].buckling_gamma <= _SOFTENED * max(p.buckling_gamma for p in points))


def end_of_path(
    system: System,
    here: Station,
    points: Sequence[PathPoint],
    refused: float,
    why: Refusal,
    resolution: float,
    imperfection: float,
) -> Critical:
    """The critical point between `here` and the load `refused`, which is within `resolution` of it."""
    t, mode, distance = here.point.t, here.softest_mode(system), forecast(points).distance
    unforeseen = why is Refusal.NO_EQUILIBRIUM and distance > max(_FAR[0] * resolution, _FAR[1] * t)
    if not system.has_hessian:  # its forecast comes from one mode, and from differences
        unforeseen &= not has_softened(points)
    if unforeseen and system.noise < _SMOOTH:  # a jump of the forces can tip the crystal over a fold early
        raise SolverError(
            f"Newton's method fails beyond t = {t:.8g} although no mode is close to instability. The potential "
            "may not be smooth there: run `acfem check`."
        )
    load = min(t + distance, refused)
    # The approach tells the kind, at a distance where neither the bracket nor an imperfection blurs it.
    floor = imperfection * points[0].buckling_gamma
    clear = [p for p in points if load - p.t > _CLEAR_OF_BRACKET * resolution and p.buckling_gamma > floor]
    seen = clear[-1] if clear else points[0]
    fold = why is Refusal.NO_EQUILIBRIUM and seen.buckling_step > _FOLD_RATIO * (load - seen.t)
    mode *= np.copysign(1, mode @ (system.norm @ here.tangent) if fold else mode[np.argmax(np.abs(mode))])
    return Critical(load, (t, refused), "fold" if fold else "bifurcation", here.point.u, mode)
