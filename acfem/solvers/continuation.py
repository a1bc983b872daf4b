"""Load continuation up to the first loss of stability.

At each equilibrium the Hessian is extrapolated linearly along the path. The *horizon*, the load step at which
that turns singular, sees every mode at once. It equals the distance to a bifurcation and twice that to a fold,
so its own slope tells which lies ahead and how far. Steps close in on that load from the stable side, and
each is certified by one Cholesky factorisation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.linalg import Factor, davidson
from acfem.solvers.newton import Equilibrium, correct
from acfem.solvers.path import Critical, Path, PathPoint, tracked_modes
from acfem.solvers.system import System

_MOST_STRAIN = 0.08  # the largest predicted change of strain in one step
_MOST_ATTEMPTS = 2000


@dataclass(frozen=True, eq=False)
class _Station:
    """A certified point with what the next step needs."""

    point: PathPoint
    factor: Factor
    tangent: Array
    threat: Array  # (n, 1) the mode that sets the horizon


def follow(
    system: System,
    history: Sequence[PathPoint],
    stop: float,
    tolerance: float = 1e-8,
    modes: int = 3,
    steps: int = 8,
    on_point: Callable[[Sequence[PathPoint]], None] | None = None,
    graze: float = 1e-8,
) -> Path:
    """Continue from the last point of `history`, a stable equilibrium, in at least `steps` steps up to `stop`.

    The critical load is bracketed to `tolerance`. `on_point` gets the path so far whenever it has grown.

    A slightly asymmetric mesh rounds off a bifurcation: the eigenvalue dips almost to zero and recovers. A dip
    below `graze` times the first eigenvalue, and about that narrow in t, is reported as that bifurcation.
    """
    points, last = list(history[:-1]), history[-1]
    state = system.evaluate(last.u, last.t, hessian=True, rate=True)
    if (factor := system.factoriser.cholesky(state.hessian)) is None:
        raise UnstableStart(f"the equilibrium at t = {last.t:g} is already unstable.")
    here = _examine(system, Equilibrium(last.u, state), last.t, factor, last.modes, np.empty((system.size, 0)), modes)
    points.append(here.point)
    if on_point:
        on_point(points)
    limit, failed = np.inf, False
    for _ in range(_MOST_ATTEMPTS):
        t = here.point.t
        if t >= stop:
            return Path(points, [])
        distance, exponent, doubt = _forecast(points)
        speed = system.norm.strain(here.tangent) + system.load_speed
        step = min(stop / steps, limit, _MOST_STRAIN / max(speed, 1e-300))
        step = min(step, distance - max(doubt, 0.3 * tolerance)) if distance > 0.7 * tolerance else 0
        step = max(step, 0.999 * tolerance if step <= 0 or failed else 0.3 * tolerance)
        target = stop if t + step > stop - 1e-3 * tolerance else t + step
        there, unstable = _advance(system, here, target, distance, exponent, modes)
        if there is None and target - t <= tolerance:
            return Path(points, [_conclude(system, here, points, graze, target, distance, unstable, tolerance)])
        if there is None:
            limit, failed = step / (4 if failed else 2), True
            continue
        if _is_dip(points, there.point, graze):
            return Path(points, [_grazed(system, here, points)])
        limit, failed, here = max(limit, step) * (1 if failed else 2), False, there
        points.append(here.point)
        if on_point:
            on_point(points)
    raise SolverError(
        f"continuation stalled at t = {here.point.t:.8g}. The potential may be too rough: run `acfem check`."
    )


class UnstableStart(SolverError):
    """The first equilibrium is not a strict minimum."""


def _forecast(points: Sequence[PathPoint]) -> tuple[float, float, float]:
    """The distance to the critical load, the p of gamma ~ distance^p, and how far short of it to aim."""

    def estimate(k: int) -> tuple[float, float]:
        fall = points[k - 1].horizon - points[k].horizon if k and np.isfinite(points[k].horizon) else 0.0
        exponent = float(np.clip((points[k].t - points[k - 1].t) / fall, 0.5, 1)) if fall > 0 else 1.0
        return exponent * points[k].horizon, exponent

    last = len(points) - 1
    distance, exponent = estimate(last)
    if not np.isfinite(distance):
        return distance, exponent, 0.0
    if not last:
        return distance, exponent, 0.5 * distance
    moved = points[-1].t - points[-2].t
    surprise = abs(estimate(last - 1)[0] - moved - distance) / (moved + distance)
    return distance, exponent, distance * float(np.clip(surprise, 0.003, 0.3))


def _advance(
    system: System, here: _Station, t: float, distance: float, exponent: float, modes: int
) -> tuple[_Station | None, bool]:
    """The next station; or None, with whether an equilibrium was found there that is certified unstable."""
    step = t - here.point.t
    if step < distance < np.inf:  # towards a fold, u changes like the square root of the distance left
        step = distance * (1 - (1 - step / distance) ** exponent) / exponent
    predicted = step * system.norm.strain(here.tangent)
    # A correction much larger than the prediction means a jump over a fold, to another branch.
    leash = min(1.5 * predicted + 0.1 * step * system.load_speed + 1e-5, _MOST_STRAIN / 2)
    found = correct(system, here.point.u + step * here.tangent, t, here.factor, leash)
    if found is None:
        return None, False
    if (factor := system.factoriser.cholesky(found.state.hessian)) is None:
        return None, True
    return _examine(system, found, t, factor, here.point.modes, here.threat, modes), False


def _examine(
    system: System, found: Equilibrium, t: float, factor: Factor, previous: Array, threat: Array, modes: int
) -> _Station:
    hessian = found.state.hessian
    tangent = -factor.solve(found.state.rate)
    gammas, vectors = tracked_modes(system, hessian, factor, previous, modes)
    # One exact Newton step removes what the iterative solves left along soft modes, which would break a symmetry.
    point = PathPoint(t, found.u - factor.solve(found.state.gradient), found.state.energy, gammas, vectors)
    speed = system.norm.strain(tangent) + system.load_speed
    if not speed > 1e-200:
        return _Station(point, factor, tangent, threat)
    probe = 2e-5 / speed
    change = system.evaluate(found.u + probe * tangent, t + probe, hessian=True).hessian.plus(-1, hessian)
    noise = np.sqrt(system.norm.areas) * np.random.default_rng(system.factoriser.count).normal(size=system.size)
    start = np.column_stack([threat, vectors, factor.solve(noise)])
    worst = davidson(
        change.__matmul__,
        hessian.__matmul__,
        factor.solve,
        start,
        1,
        lambda m: m.errors < (3e-3 * m.values) ** 2,
        20,
    )
    horizon = -probe / worst.values[0] if worst.values[0] < -1e-13 else np.inf
    softness = system.norm(worst.vectors[:, 0]) ** -2
    return _Station(replace(point, horizon=float(horizon), softness=softness), factor, tangent, worst.vectors)


def _softest(system: System, here: _Station) -> Array:
    mode = here.factor.solve(system.norm @ here.threat[:, 0])
    return mode / system.norm(mode)


def _is_dip(points: Sequence[PathPoint], after: PathPoint, graze: float) -> bool:
    """Whether the last point is the bottom of a deep and sharp dip. A real crystal's near miss is a round one."""
    here = points[-1]
    if len(points) < 2 or not here.softness < min(after.softness / 1.001, graze * points[0].softness):
        return False
    closest = min(min(b.horizon, abs(a.horizon - (b.t - a.t))) for a, b in pairwise(points[-4:]))
    return closest < graze * here.t / 2 and bool(np.isfinite(points[0].softness))


def _grazed(system: System, here: _Station, points: Sequence[PathPoint]) -> Critical:
    """The bifurcation lies within the width of the dip, which the slope before the dip measures."""
    before = next(p for p in reversed(points) if p.softness > 8 * here.point.softness)
    width, t = min(before.horizon, here.point.t) * here.point.softness / before.softness, here.point.t
    return Critical(
        t + 0.75 * width,
        (t - width, t + 2 * width),
        "bifurcation",
        here.point.u,
        _softest(system, here),
        True,
    )


def _conclude(
    system: System,
    here: _Station,
    points: Sequence[PathPoint],
    graze: float,
    upper: float,
    distance: float,
    unstable: bool,
    tolerance: float,
) -> Critical:
    t, mode = here.point.t, _softest(system, here)
    critical = min(t + distance, upper)
    if not unstable and distance > max(1000 * tolerance, 1e-5 * t):
        raise SolverError(
            f"Newton's method fails beyond t = {t:.8g} although no mode is close to instability. The potential "
            "may not be smooth there: run `acfem check`."
        )
    # The approach tells the kind, at a distance where neither the bracket nor a slight asymmetry blurs it.
    clear = [p for p in points if critical - p.t > 5 * tolerance and p.softness > graze * points[0].softness]
    seen = clear[-1] if clear else points[0]
    fold = not unstable and seen.horizon > 1.4 * (critical - seen.t)
    mode *= np.copysign(1, mode @ (system.norm @ here.tangent) if fold else mode[np.argmax(np.abs(mode))])
    return Critical(critical, (t, upper), "fold" if fold else "bifurcation", here.point.u, mode)
