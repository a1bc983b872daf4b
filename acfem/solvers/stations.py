"""Certified points of a path, and the predictor-corrector step from one to the next.

At each point a linearised buckling analysis extrapolates the Hessian along the path. The *buckling step*, the load
step at which that extrapolation turns singular, sees every mode at once.
"""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from acfem.arrays import Array
from acfem.linalg import Factor, davidson
from acfem.solvers.forecast import Forecast
from acfem.solvers.newton import correct
from acfem.solvers.path import PathPoint, UnstableStart, tracked_modes
from acfem.solvers.system import Equilibrium, System

MOST_STRAIN = 0.08  # predicted in one step; over more, a bond's stiffness changes too much to extrapolate
_PROBE_STRAIN = 2e-5  # of the difference quotient for the Hessian's rate: above rounding, below its curvature
_BUCKLING_ACCURACY = 3e-3  # of the buckling step, relatively; no forecast is trusted further than this
_BUCKLING_ITERATIONS = 20  # ample for a start from the last point's mode
_NO_SOFTENING = 1e-13  # a smaller relative change of the Hessian is rounding
_NO_MOTION = 1e-200  # strain per unit load, below which the load does nothing at all
# The corrector's trust radius. A correction much larger than its prediction is a jump over a fold, to another branch.
_TRUST_PER_PREDICTED = 1.5
_TRUST_PER_APPLIED = 0.1  # for a crystal that starts to relax only in this step
_LEAST_TRUST = 1e-5  # so that the shortest steps still have room for their rounding


@dataclass(frozen=True, eq=False)
class Station:
    """A stable equilibrium, with what the next step needs."""

    point: PathPoint
    factor: Factor  # of its Hessian, which is the certificate
    tangent: Array  # du / dt
    buckling_mode: Array  # (n, 1) the mode that sets the buckling step

    def speed(self, system: System) -> float:
        """The largest strain per unit of load."""
        return system.norm.strain(self.tangent) + system.load_speed(self.point.t)

    def trust_radius(self, system: System, step: float) -> float:
        """For the correction after a prediction by this multiple of the tangent."""
        predicted, applied = step * system.norm.strain(self.tangent), step * system.load_speed(self.point.t)
        radius = _TRUST_PER_PREDICTED * predicted + _TRUST_PER_APPLIED * applied + _LEAST_TRUST
        return min(radius, MOST_STRAIN / 2) + system.noise

    def softest_mode(self, system: System) -> Array:
        """The buckling mode after one inverse iteration, of unit norm."""
        mode = self.factor.solve(system.norm @ self.buckling_mode[:, 0])
        return mode / system.norm(mode)


class Refusal(Enum):
    """Why a step was not taken."""

    NO_EQUILIBRIUM = "no stable equilibrium lies within the trust radius"
    UNSTABLE = "the equilibrium there is certified unstable"


def first_station(system: System, point: PathPoint, modes: int) -> Station:
    state = system.evaluate(point.u, point.t, hessian=True, rate=True)
    if (factor := system.factoriser.cholesky(state.hessian)) is None:
        raise UnstableStart(f"the equilibrium at t = {point.t:g} is already unstable.")
    return _examine(
        system, Equilibrium(point.u, state), point.t, factor, point.modes, np.empty((system.size, 0)), modes
    )


def advance(system: System, here: Station, t: float, ahead: Forecast, modes: int, balance: float) -> Station | Refusal:
    """Predict, correct and certify the equilibrium at load t."""
    step = ahead.stretched(t - here.point.t)
    found = correct(
        system, here.point.u + step * here.tangent, t, here.factor, here.trust_radius(system, step), balance
    )
    if found is None:
        return Refusal.NO_EQUILIBRIUM
    if (factor := system.factoriser.cholesky(found.state.hessian)) is None:
        return Refusal.UNSTABLE
    return _examine(system, found, t, factor, here.point.modes, here.buckling_mode, modes)


def _examine(
    system: System, found: Equilibrium, t: float, factor: Factor, last_modes: Array, last_buckling: Array, modes: int
) -> Station:
    """The tangent, the tracked modes and the buckling analysis at an equilibrium."""
    hessian = found.state.hessian
    gammas, vectors = tracked_modes(system, hessian, factor, last_modes, modes)
    # One exact Newton step removes what the iterative solves left along soft modes, which would break a symmetry.
    point = PathPoint(t, found.u - factor.solve(found.state.gradient), found.state.energy, gammas, vectors)
    here = Station(point, factor, -factor.solve(found.state.rate), last_buckling)
    if not (speed := here.speed(system)) > _NO_MOTION:
        return here
    probe = _PROBE_STRAIN / speed
    change = system.evaluate(found.u + probe * here.tangent, t + probe, hessian=True).hessian.plus(-1, hessian)
    noise = np.sqrt(system.norm.areas) * np.random.default_rng(system.factoriser.count).normal(size=system.size)
    worst = davidson(
        change.__matmul__,
        hessian.__matmul__,
        factor.solve,
        np.column_stack([last_buckling, vectors, factor.solve(noise)]),
        1,
        lambda m: m.errors < (_BUCKLING_ACCURACY * m.values) ** 2,
        _BUCKLING_ITERATIONS,
    )
    step = float(-probe / worst.values[0]) if worst.values[0] < -_NO_SOFTENING else np.inf
    point = replace(point, buckling_step=step, buckling_gamma=system.norm(worst.vectors[:, 0]) ** -2)
    return replace(here, point=point, buckling_mode=worst.vectors)
