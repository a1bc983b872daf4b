"""The predictor-corrector step on forces alone. An iteration tests the stability of each point, but cannot prove it."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from acfem.arrays import Array
from acfem.linalg import Factor
from acfem.solvers.anderson import anderson_steps
from acfem.solvers.folds import FoldGuess, Preconditioner, find_fold
from acfem.solvers.forecast import Forecast
from acfem.solvers.options import ProbingOptions, SolverOptions
from acfem.solvers.path import Critical, PathPoint
from acfem.solvers.stations import Rejection, Station
from acfem.solvers.subspace import Subspace
from acfem.solvers.system import ForceSystem, Iterate, residual


def advance(
    system: ForceSystem, options: SolverOptions, here: Station, t: float, forecast: Forecast
) -> Station | Rejection:
    """Predict, correct and test the equilibrium at the load t."""
    probing, load_step = options.probing, t - here.point.t
    step = forecast.tangent_factor(load_step)
    balance = min(probing.residual_per_strain * load_step * system.load_speed(t), probing.max_residual)
    guess = here.point.u + step * here.tangent
    trust_radius = max(here.trust_radius(system, options.continuation, step), probing.min_trust_radius)
    steps = islice(
        anderson_steps(system, guess, t, here.factor.solve, trust_radius, probing.patience), probing.max_corrections
    )
    balance = max(balance, system.precision)
    if (found := next((step for step in steps if residual(system, step.evaluation) <= balance), None)) is None:
        return Rejection.NO_EQUILIBRIUM
    # What the prediction has missed is mostly a mode that softens.
    there = examine(system, probing, found, t, np.column_stack([here.point.modes, found.u - guess]), here.tangent)
    if isinstance(there, Rejection) or np.isfinite(there.point.buckling_step):
        return there
    # A rough potential may stiffen just ahead of a point. Then the last step decides: at a fold, gamma^2 is linear.
    fall = (here.point.buckling_gamma / there.point.buckling_gamma) ** 2 - 1
    return replace(there, point=replace(there.point, buckling_step=2 * load_step / fall)) if fall > 0 else there


def examine(
    system: ForceSystem, options: ProbingOptions, found: Iterate, t: float, guesses: Array, tangent: Array | None
) -> Station | Rejection:
    """Test an equilibrium, and find its tangent, its softest modes and its buckling step from guesses of them."""
    space, gradient = _span(system, options, found, t, guesses.T), found.evaluation.gradient
    if space.find_lowest_modes(abs(hash(t))).values[0] <= 0:
        return Rejection.UNSTABLE
    step = system.probe / max(system.load_speed(t), 1e-300)
    rate = (system.gradient_near(found.u, t + step, t) - gradient) / step
    if tangent is not None:
        space.add(tangent, system.springs @ tangent)
    tangent = space.solve_accurately(-rate)
    modes = space.refine_modes()  # the tangent holds much of a fold's mode, however few atoms that moves
    values, vectors = modes
    if values[0] <= 0:
        return Rejection.UNSTABLE
    # One step along the soft modes removes most of what the corrector has left there.
    point = PathPoint(t, found.u - space.solve(gradient), np.nan, *modes.in_norm_of(system))
    here = Station(point, Factor(space.solve), tangent, point.modes[:, :1])
    ahead, mode = options.probe_strain / here.speed(system), vectors[:, 0]
    u, step = found.u + ahead * tangent, system.probe / np.abs(mode).max()
    before, after = (system.gradient_near(u + k * step * mode, t + ahead, t) for k in (0, 1))
    fall = values[0] - mode @ (after - before) / step
    buckling_step = float(ahead * values[0] / fall) if fall > 0 else np.inf
    return replace(here, point=replace(point, buckling_step=buckling_step, buckling_gamma=float(point.gammas[0])))


def locate_fold(
    system: ForceSystem, options: SolverOptions, guess: FoldGuess, like: PathPoint, resolution: float
) -> tuple[PathPoint, Critical] | None:
    """Find a fold near the guess, and test the equilibrium before it. Return None if either fails."""
    springs = Preconditioner(system.springs.__matmul__, system.precondition)
    if (fold := find_fold(system, options.fold, guess, springs, resolution)) is None:
        return None
    t, u = fold.stable.t, fold.stable.u
    probing = options.probing
    if not guess.is_exact:  # the modes come from another model, which has searched for others already
        probing = replace(probing, random_steps=probing.random_steps // 2)
    space = _span(system, probing, Iterate(u, system.evaluate(u, t)), t, (fold.to_fold, *like.modes.T[1:]))
    gammas, modes = space.find_lowest_modes(abs(hash(t))).in_norm_of(system)
    if gammas[0] <= 0:
        return None
    point = PathPoint(t, u, np.nan, gammas, modes, buckling_gamma=gammas[0])
    return fold.end_path(point, fold.to_fold / system.norm(fold.to_fold), resolution)


def _span(system: ForceSystem, options: ProbingOptions, found: Iterate, t: float, vectors: Iterable[Array]) -> Subspace:
    """Return the Jacobian at an equilibrium on the span of these vectors."""
    space = Subspace(system, options, found, t)
    for vector in vectors:
        space.add(vector, system.springs @ vector)
    return space
