"""Pseudo-arclength continuation, which passes folds and follows unstable branches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.linalg import Factor
from acfem.linalg.eigen import shift_below
from acfem.solvers.backends import Backend
from acfem.solvers.modes import track_modes
from acfem.solvers.path import Critical, Path, PathPoint, PathRequest
from acfem.solvers.system import Evaluation, System, is_balanced

_MAX_ITERATIONS = 10  # Newton's method gives up after so many steps; it takes three or four on a smooth potential
_HELD_NODES = 10  # the nodes that the branch strains most; holding them fixed removes a defect's own unstable mode
_MIN_COSINE = 0.97  # if successive tangents have a smaller cosine, the turn may have led to another branch


@dataclass(frozen=True, eq=False)
class _Station:
    x: Array  # u, and then t
    tangent: Array  # of unit length
    evaluation: Evaluation
    factor: Factor


class _Curve:
    """The set of equilibria, with the metric |du|^2 + (weight dt)^2."""

    def __init__(self, system: System, weight: float, max_strain: float) -> None:
        self.system, self.weight, self.max_strain = system, weight, max_strain

    def metric(self, x: Array) -> Array:
        return np.append(self.system.norm @ x[:-1], self.weight**2 * x[-1])

    def station(self, guess: Array, heading: Array, trust_radius: float) -> _Station | None:
        """Return the equilibrium on the plane through `guess` that is normal to `heading`, or None."""
        system, x, normal = self.system, guess, self.metric(heading)
        factoriser, m = system.factoriser, system.factoriser.pattern.components
        moving = (
            m * np.argsort(system.norm.nodal_contributions(heading[:-1]))[-_HELD_NODES:, None] + np.arange(m)
        ).ravel()
        for iteration in range(_MAX_ITERATIONS):
            evaluation = system.evaluate(x[:-1], x[-1], hessian=True, rate=True)
            if not np.isfinite(evaluation.energy):
                return None
            factor = factoriser.cholesky(evaluation.hessian) or factoriser.held(evaluation.hessian, moving)
            factor = factor or factoriser.indefinite(evaluation.hessian)
            if factor is None or factor.negatives is None:
                return None
            along = np.append(-factor.solve(evaluation.rate), 1)
            last = iteration == _MAX_ITERATIONS - 1  # a pair may be stuck at the cutoff
            if is_balanced(system, evaluation, x[:-1], 1e-11 + last * system.noise):
                along *= np.sign(normal @ along) / np.sqrt(along @ self.metric(along))
                return _Station(x, along, evaluation, factor)
            step = np.append(-factor.solve(evaluation.gradient), 0)
            x = x + step - along * (normal @ step) / (normal @ along)
            if system.norm.strain((x - guess)[:-1]) > trust_radius:
                return None
        return None

    def advance(self, here: _Station, length: float) -> _Station | None:
        """Return the station after a step of this arclength, or None if the step is too long."""
        there = self.station(here.x + length * here.tangent, here.tangent, self.max_strain / 2)
        return there if there is not None and there.tangent @ self.metric(here.tangent) > _MIN_COSINE else None

    def locate(self, here: _Station, there: _Station, tolerance: float) -> tuple[_Station, Critical]:
        """Bisect for the first change of inertia, and return the station just past it with the critical point."""
        before, normal = here, self.metric(here.tangent)
        for halvings in range(60):
            gap = abs(normal @ (there.x - before.x))
            if halvings > 3 and gap * max(abs(before.tangent[-1]), abs(there.tangent[-1])) <= tolerance:
                break
            middle = self.station((before.x + there.x) / 2, here.tangent, self.max_strain)
            if middle is None or middle.tangent @ normal < 2 * _MIN_COSINE - 1:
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
        bracket = min(lower, before.x[-1] + rise), max(upper, before.x[-1] + rise)
        return there, Critical(top, bracket, "fold", before.x[:-1], mode)


def trace(backend: Backend, earlier: Sequence[PathPoint], request: PathRequest) -> Iterator[Path]:
    """Follow the branch through the last of the `earlier` points, and yield the path each time that it has grown.

    It ends after `request.steps` points, or where t leaves [-stop, stop]. The backend must be the direct one.
    """
    system, max_strain, stop = backend.system, backend.options.continuation.max_strain, request.stop
    points, critical, modes = list(earlier[:-1]), list[Critical](), earlier[-1].modes
    first = system.evaluate(earlier[0].u, earlier[0].t, hessian=True, rate=True)
    slope = system.norm(shift_below(first.hessian, system.norm_matrix, system.factoriser)[1].solve(first.rate))
    curve = _Curve(system, max(slope, system.load_speed(earlier[0].t), 1e-6), max_strain)
    x = np.append(earlier[-1].u, earlier[-1].t)
    heading = x - np.append(points[-1].u, points[-1].t) if points else np.append(0 * x[:-1], 1)
    here, length = curve.station(x, heading, max_strain), np.inf
    while here is not None:
        hessian, t, factor, unstable = here.evaluation.hessian, float(here.x[-1]), here.factor, here.factor.negatives
        if unstable and request.modes:
            factor = shift_below(hessian, system.norm_matrix, system.factoriser)[1]
        gammas, modes = track_modes(system, hessian, factor, modes, request.modes)
        points = [*points, PathPoint(t, here.x[:-1], here.evaluation.energy, gammas, modes, unstable=unstable or 0)]
        yield Path(points, list(critical))
        if len(points) >= request.steps or abs(t) >= stop * (1 - 1e-9):
            return
        speed, strain = abs(here.tangent[-1]) + 1e-300, max(system.norm.strain(here.tangent[:-1]), 1e-300)
        to_end = (stop - t * np.sign(here.tangent[-1])) / speed
        length = min(2 * length, stop / 12 / speed, to_end, max_strain / strain)
        while (there := curve.advance(here, length)) is None and length > 1e-9:
            length /= 2
        for _ in range(50):  # more changes of inertia in one step are rounding, in a crystal without stiffness
            if there is None or there.factor.negatives == here.factor.negatives:
                break
            here, found = curve.locate(here, there, request.resolution)
            critical.append(found)
        here = there
    raise SolverError(
        f"the branch cannot be followed beyond point {len(points)}. Set study.steps = {len(points)} to keep "
        "the part before it."
    )
