"""The stable points of a path, and the predictor-corrector step from one to the next with a Hessian.

At each point, a linearised buckling analysis extrapolates the Hessian along the path. The *buckling step* is the load
step at which that extrapolation becomes singular. It takes every mode into account at once.
"""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from acfem.arrays import Array
from acfem.linalg import Factor, davidson
from acfem.solvers.folds import FoldGuess, Preconditioner, find_fold
from acfem.solvers.forecast import Forecast
from acfem.solvers.modes import track_modes
from acfem.solvers.newton import correct
from acfem.solvers.options import ContinuationOptions, SolverOptions
from acfem.solvers.path import Critical, PathPoint, PathRequest
from acfem.solvers.system import Iterate, System

_NO_SOFTENING = 1e-13  # a smaller relative change of the Hessian is rounding
_NO_MOTION = 1e-200  # the strain per unit of load below which the load has no effect at all


@dataclass(frozen=True, eq=False)
class Station:
    """A stable equilibrium, together with what the next step needs."""

    point: PathPoint
    factor: Factor  # solves with the Hessian there
    tangent: Array  # du / dt
    buckling_mode: Array  # (n, 1) the mode that sets the buckling step

    def speed(self, system: System) -> float:
        """Return the largest strain per unit of load."""
        return system.norm.strain(self.tangent) + system.load_speed(self.point.t)

    def trust_radius(self, system: System, options: ContinuationOptions, step: float) -> float:
        """Return how far the corrector may move after a prediction by this multiple of the tangent."""
        predicted, applied = step * system.norm.strain(self.tangent), step * system.load_speed(self.point.t)
        radius = options.trust_per_predicted * predicted + options.trust_per_applied * applied
        return min(radius + options.trust_for_rounding, options.max_strain / 2) + system.noise

    def softest_mode(self, system: System) -> Array:
        """Return the buckling mode after one inverse iteration, with unit norm."""
        mode = self.factor.solve(system.norm @ self.buckling_mode[:, 0])
        return mode / system.norm(mode)


class Rejection(Enum):
    """The reason why a load step was not accepted."""

    NO_EQUILIBRIUM = "no stable equilibrium lies within the trust radius"
    UNSTABLE = "the equilibrium there is unstable"


def advance(
    system: System, options: SolverOptions, here: Station, t: float, forecast: Forecast, request: PathRequest
) -> Station | Rejection:
    """Predict, correct and certify the equilibrium at the load t."""
    step = forecast.tangent_factor(t - here.point.t)
    guess, trust_radius = here.point.u + step * here.tangent, here.trust_radius(system, options.continuation, step)
    if (found := correct(system, options.newton, guess, t, here.factor, trust_radius, request.balance)) is None:
        return Rejection.NO_EQUILIBRIUM
    return examine(system, options, found, t, here.point.modes, here.buckling_mode, request.modes)


def examine(
    system: System, options: SolverOptions, found: Iterate, t: float, modes: Array, buckling_mode: Array, count: int
) -> Station | Rejection:
    """Certify an equilibrium, and find its tangent, `count` modes and its buckling step from the previous modes."""
    (u, evaluation), hessian, buckling = found, found.evaluation.hessian, options.buckling
    if (factor := system.factoriser.cholesky(hessian)) is None:
        return Rejection.UNSTABLE
    gammas, vectors = track_modes(system, hessian, factor, modes, count)
    # One exact Newton step removes what the iterative solves left along soft modes, which would break a symmetry.
    point = PathPoint(t, u - factor.solve(evaluation.gradient), evaluation.energy, gammas, vectors)
    here = Station(point, factor, -factor.solve(evaluation.rate), buckling_mode)
    if not (speed := here.speed(system)) > _NO_MOTION:
        return here
    probe = buckling.probe_strain / speed
    change = system.evaluate(u + probe * here.tangent, t + probe, hessian=True).hessian.plus(-1, hessian)
    noise = np.sqrt(system.norm.areas) * np.random.default_rng(system.factoriser.count).normal(size=system.size)
    worst = davidson(
        change.__matmul__,
        hessian.__matmul__,
        factor.solve,
        np.column_stack([buckling_mode, vectors, factor.solve(noise)]),
        1,
        lambda pairs: pairs.errors < (buckling.accuracy * pairs.values) ** 2,
        buckling.max_iterations,
    )
    step = float(-probe / worst.values[0]) if worst.values[0] < -_NO_SOFTENING else np.inf
    point = replace(point, buckling_step=step, buckling_gamma=system.norm(worst.vectors[:, 0]) ** -2)
    return replace(here, point=point, buckling_mode=worst.vectors)


def locate_fold(
    system: System, options: SolverOptions, guess: FoldGuess, like: PathPoint, resolution: float
) -> tuple[PathPoint, Critical] | None:
    """Find a fold near the guess on forces alone, and certify the equilibrium before it. Return None if either fails.

    The buckling step of that equilibrium must confirm the fold.
    """
    if not options.fold.min_resolution * guess.t <= resolution <= options.fold.max_resolution * guess.t:
        return None
    hessian = system.evaluate(guess.u, guess.t, hessian=True).hessian
    shifted = hessian.plus(options.fold.shift * system.modulus, system.norm_matrix)
    if (factor := system.factoriser.cholesky(shifted)) is None:
        return None
    matrix = Preconditioner(shifted.__matmul__, factor.solve)
    if (fold := find_fold(system, options.fold, guess, matrix, resolution)) is None:
        return None
    t, room = fold.stable.t, system.norm.strain(fold.to_fold) + system.noise
    if (found := correct(system, options.newton, fold.stable.u, t, factor, room, options.fold.balance)) is None:
        return None
    here = examine(system, options, found, t, like.modes, fold.to_fold[:, None], len(like.gammas))
    if isinstance(here, Rejection) or not here.point.buckling_step / 2 < resolution:
        return None
    mode = here.softest_mode(system)
    if abs(along := mode @ (system.norm @ fold.to_fold)) < options.fold.min_cosine * system.norm(fold.to_fold):
        return None
    return fold.end_path(here.point, np.sign(along) * mode, resolution)
