"""Pseudo-arclength continuation, which passes folds and follows unstable branches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.assembly import State
from acfem.errors import SolverError
from acfem.linalg import Factor
from acfem.linalg.eigen import shift_below
from acfem.solvers.path import Critical, Path, PathPoint, tracked_modes
from acfem.solvers.stations import MOST_STRAIN
from acfem.solvers.system import System, balanced

_MOST_ITERATIONS = 10  # of Newton's method, which takes three or four on a smooth potential
_HELD_NODES = 10  # where the branch strains most; holding them stops a defect's own unstable mode
_LEAST_COSINE = 0.97  # between successive tangents


@dataclass(frozen=True, eq=False)
class _Station:
    x: Array  # u, and then t
    tangent: Array  # of unit length
    state: State
    factor: Factor


class _Curve:
    """The set of equilibria, with the metric |du|^2 + (weight dt)^2."""

    def __init__(self, system: System, weight: float) -> None:
        self.system, self.weight = system, weight

    def metric(self, x: Array) -> Array:
        return np.append(self.system.norm @ x[:-1], self.weight**2 * x[-1])

    def station(self, guess: Array, heading: Array, trust_radius: float) -> _Station | None:
        """The equilibrium on the plane through `guess` across `heading`."""
        system, x, normal = self.system, guess, self.metric(heading)
        factoriser, m = system.factoriser, system.factoriser.pattern.components
        moving = (m * np.argsort(system.norm.shares(heading[:-1]))[-_HELD_NODES:, None] + np.arange(m)).ravel()
        for iteration in range(_MOST_ITERATIONS):
            state = system.evaluate(x[:-1], x[-1], hessian=True, rate=True)
            if not np.isfinite(state.energy):
                return None
            factor = factoriser.cholesky(state.hessian) or factoriser.held(state.hessian, moving)
            factor = factor or factoriser.indefinite(state.hessian)
            if factor is None or factor.negatives is None:
                return None
            along = np.append(-factor.solve(state.rate), 1)
            last = iteration == _MOST_ITERATIONS - 1  # a pair may be sticking at the cutoff
            if balanced(system, state, x[:-1], 1e-11 + last * system.noise):
                along *= np.sign(normal @ along) / np.sqrt(along @ self.metric(along))
                return _Station(x, along, state, factor)
            step = np.append(-factor.solve(state.gradient), 0)
            x = x + step - along * (normal @ step) / (normal @ along)
            if system.norm.strain((x - guess)[:-1]) > trust_radius:
                return None
        return None

    def advance(self, here: _Station, length: float) -> _Station | None:
        there = self.station(here.x + length * here.tangent, here.tangent, MOST_STRAIN / 2)
        return there if there is not None and there.tangent @ self.metric(here.tangent) > _LEAST_COSINE else None

    def locate(self, here: _Station, there: _Station, tolerance: float) -> tuple[_Station, Critical]:
        """Bisect for the first change of inertia. Returns the station just past it."""
        before, normal = here, self.metric(here.tangent)
        for halvings in range(60):
            gap = abs(normal @ (there.x - before.x))
            if halvings > 3 and gap * max(abs(before.tangent[-1]), abs(there.tangent[-1])) <= tolerance:
                break
            middle = self.station((before.x + there.x) / 2, here.tangent, MOST_STRAIN)
            if middle is None or middle.tangent @ normal < 2 * _LEAST_COSINE - 1:
                break  # on a side branch, which a slight asymmetry has joined to this one
            before, there = (middle, there) if middle.factor.negatives == here.factor.negatives else (before, middle)
        mode = np.random.default_rng(0).normal(size=self.system.size)
        for _ in range(4):  # the eigenvalue that crosses is by far the nearest to zero here
            mode = before.factor.solve(self.system.norm @ mode)
            mode /= self.system.norm(mode)
        mode *= np.copysign(1, mode @ (self.system.norm @ before.tangent[:-1]))
        lower, upper = sorted([before.x[-1], there.x[-1]])
        if before.tangent[-1] * there.tangent[-1] >= 0:
            return there, Critical((lower + upper) / 2, (lower, upper), "bifurcation", before.x[:-1], mode)
        slope = before.tangent[-1]  # t is a parabola in the arclength, whose top lies between the two
        rise = slope * gap
        top = before.x[-1] + rise / 2 * slope / (slope - there.tangent[-1])
        return there, Critical(
            top,
            (min(lower, before.x[-1] + rise), max(upper, before.x[-1] + rise)),
            "fold",
            before.x[:-1],
            mode,
        )


def trace(
    system: System,
    history: Sequence[PathPoint],
    stop: float,
    tolerance: float = 1e-8,
    modes: int = 3,
    steps: int = 200,
    on_point: Callable[[Sequence[PathPoint]], None] | None = None,
    critical: list[Critical] | None = None,
    is_over: Callable[[Sequence[PathPoint]], bool] = lambda points: False,
) -> Path:
    """Follow the branch through the last point of `history` for `steps` points, or until it `is_over`.

    It also ends where t leaves [-stop, stop]. Critical points are appended to `critical` as they are met.
    """
    points, found = list(history), [] if critical is None else critical
    first = system.evaluate(points[0].u, points[0].t, hessian=True, rate=True)
    slope = system.norm(shift_below(first.hessian, system.norm_matrix, system.factoriser)[1].solve(first.rate))
    curve = _Curve(system, max(slope, system.load_speed(points[0].t), 1e-6))
    x = np.append(points[-1].u, points[-1].t)
    heading = x - np.append(points[-2].u, points[-2].t) if len(points) > 1 else np.append(0 * x[:-1], 1)
    here, length = curve.station(x, heading, MOST_STRAIN), np.inf
    previous = points.pop().modes
    while here is not None:
        hessian, t = here.state.hessian, float(here.x[-1])
        below = (
            shift_below(hessian, system.norm_matrix, system.factoriser)[1]
            if here.factor.negatives and modes
            else here.factor
        )
        gammas, previous = tracked_modes(system, hessian, below, previous, modes)
        points.append(
            PathPoint(t, here.x[:-1], here.state.energy, gammas, previous, unstable=here.factor.negatives or 0)
        )
        if on_point:
            on_point(points)
        if len(points) >= steps or abs(t) >= stop * (1 - 1e-9) or is_over(points):
            return Path(points, found)
        speed = abs(here.tangent[-1]) + 1e-300
        to_end = (stop - t * np.sign(here.tangent[-1])) / speed
        length = min(
            2 * length,
            stop / 12 / speed,
            to_end,
            MOST_STRAIN / max(system.norm.strain(here.tangent[:-1]), 1e-300),
        )
        while (there := curve.advance(here, length)) is None and length > 1e-9:
            length /= 2
        before = here
        for _ in range(50):  # more changes of inertia in one step are rounding, in a crystal without stiffness
            if there is None or there.factor.negatives == before.factor.negatives:
                break
            before, event = curve.locate(before, there, tolerance)
            found.append(event)
        here = there
    raise SolverError(
        f"the branch cannot be followed beyond point {len(points)}. Set study.steps = {len(points)} to keep "
        "the part before it."
    )
