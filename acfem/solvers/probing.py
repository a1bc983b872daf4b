"""Stations of a path on forces alone. Their stability is tested by an iteration, and not certified."""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.linalg import Factor
from acfem.solvers.forecast import Forecast
from acfem.solvers.path import PathPoint, UnstableStart
from acfem.solvers.stations import Refusal, Station
from acfem.solvers.subspace import Subspace
from acfem.solvers.system import Equilibrium, ForcesOnly, residual

_PER_STEP = 3e-3  # of a step's applied strain, the residual that it may leave; past a fold, more than that remains
_ROUGHEST = 1e-5  # the residual strain after a long step
_MOST_ITERATIONS = 30  # of the corrector, which takes five to ten
_PATIENCE = 5  # iterations without a new least residual, after which no equilibrium lies near
_LEAST_TRUST = 0.02  # strain; a soft mode magnifies the last state's residual to a part of this, however short the step
_PROBE_STRAIN = 1e-3  # of the difference quotient for the mode's softening: far above the error of a stiffness


def first_probed(system: ForcesOnly, point: PathPoint) -> Station:
    found = Equilibrium(point.u, system.evaluate(point.u, point.t))
    station = _examine(system, found, point.t, point.modes.reshape(system.size, -1), None)
    if isinstance(station, Refusal):
        raise UnstableStart(f"the equilibrium at t = {point.t:g} is already unstable.")
    return station


def advance_probed(system: ForcesOnly, here: Station, t: float, ahead: Forecast) -> Station | Refusal:
    step = ahead.stretched(t - here.point.t)
    balance = max(min(_PER_STEP * (t - here.point.t) * system.load_speed(t), _ROUGHEST), system.precision)
    guess, trusted = here.point.u + step * here.tangent, max(here.trust_radius(system, step), _LEAST_TRUST)
    if (found := _correct(system, guess, t, here.factor, trusted, balance)) is None:
        return Refusal.NO_EQUILIBRIUM
    # What the prediction has missed is mostly a mode that softens.
    there = _examine(system, found, t, np.column_stack([here.point.modes, found.u - guess]), here.tangent)
    if isinstance(there, Refusal) or np.isfinite(there.point.buckling_step):
        return there
    # A rough potential may stiffen just ahead of a state. The last step then tells: a fold's gamma^2 falls linearly.
    fall = (here.point.buckling_gamma / there.point.buckling_gamma) ** 2 - 1
    return (
        replace(there, point=replace(there.point, buckling_step=2 * (t - here.point.t) / fall)) if fall > 0 else there
    )


def _correct(
    system: ForcesOnly, u: Array, t: float, factor: Factor, trust_radius: float, balance: float
) -> Equilibrium | None:
    """Anderson's acceleration, which needs no symmetry. Forces are weighed by the preconditioner."""
    start, history, least, since = u, list[tuple[Array, Array, Array]](), np.inf, 0
    for _ in range(_MOST_ITERATIONS):
        state = system.evaluate(u, t)
        if residual(system, state) <= balance:
            return Equilibrium(u, state)
        history.append((u, state.gradient, system.precondition(state.gradient)))
        size = float(state.gradient @ history[-1][2])
        least, since = min(least, size), 0 if size < least else since + 1
        moves, changes, weighed = (np.array(rows)[:-1] - rows[-1] for rows in zip(*history, strict=True))
        weights = np.linalg.lstsq(weighed @ changes.T, -weighed @ state.gradient, rcond=1e-12)[0]
        u = u + weights @ moves - factor.solve(state.gradient + weights @ changes)
        if since >= _PATIENCE or system.norm.strain(u - start) > trust_radius:
            return None
    return None


def _examine(
    system: ForcesOnly, found: Equilibrium, t: float, guesses: Array, tangent: Array | None
) -> Station | Refusal:
    space = Subspace(system, found, t)
    if space.lowest_modes(guesses, abs(hash(t))).values[0] <= 0:
        return Refusal.UNSTABLE
    step = system.probe / max(system.load_speed(t), 1e-300)
    rate = (system.gradient_near(found.u, t + step, t) - found.state.gradient) / step
    tangent = space.refined(-rate, tangent)
    values, vectors = space.known_modes()  # the tangent holds much of a fold's mode, however few atoms that moves
    if values[0] <= 0:
        return Refusal.UNSTABLE
    sizes = np.array([system.norm(v) for v in vectors.T])
    # One step along the soft modes removes most of what the corrector has left there.
    point = PathPoint(t, found.u - space.solve(found.state.gradient), np.nan, values / sizes**2, vectors / sizes)
    here = Station(point, Factor(space.solve), tangent, point.modes[:, :1])
    ahead, mode = _PROBE_STRAIN / here.speed(system), vectors[:, 0]
    u, step = found.u + ahead * tangent, system.probe / np.abs(mode).max()
    before, after = (system.gradient_near(u + k * step * mode, t + ahead, t) for k in (0, 1))
    fall = values[0] - mode @ (after - before) / step
    buckling_step = float(ahead * values[0] / fall) if fall > 0 else np.inf
    return replace(here, point=replace(point, buckling_step=buckling_step, buckling_gamma=float(point.gammas[0])))
