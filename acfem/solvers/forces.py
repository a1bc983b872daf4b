"""The backend for a system that gives only forces."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from acfem.arrays import Array
from acfem.linalg import Factor
from acfem.solvers.anderson import anderson_steps
from acfem.solvers.backends import Backend, Rejection, Station
from acfem.solvers.folds import FoldGuess, Preconditioner, find_fold
from acfem.solvers.options import ProbingOptions
from acfem.solvers.path import Critical, PathPoint, PathRequest
from acfem.solvers.subspace import Subspace
from acfem.solvers.system import ForceSystem, Iterate, residual


class ForceBackend(Backend):
    """L-BFGS and Anderson acceleration. An iteration on differences of forces tests stability, but proves nothing."""

    system: ForceSystem
    has_energy = has_site_energies = predicts_exactly = False
    is_expensive = True
    path_tolerance = 1e-2  # the residual is then that of a long load step

    def first_station(self, point: PathPoint, request: PathRequest) -> Station | Rejection:
        found = Iterate(point.u, self.system.evaluate(point.u, point.t))
        return self._examine(found, point.t, point.modes.reshape(len(point.u), -1).T)

    def _correct(
        self, here: Station, t: float, guess: Array, trust_radius: float, request: PathRequest
    ) -> Station | Rejection:
        system, options, load_step = self.system, self.options.probing, t - here.point.t
        balance = min(options.residual_per_strain * load_step * system.load_speed(t), options.max_residual)
        balance, trust_radius = max(balance, system.precision), max(trust_radius, options.min_trust_radius)
        steps = anderson_steps(system, guess, t, here.factor.solve, trust_radius, options.patience)
        for found in islice(steps, options.max_iterations):
            if residual(system, found.evaluation) <= balance:
                break
        else:
            return Rejection.NO_EQUILIBRIUM
        # What the prediction has missed is mostly a mode that softens.
        there = self._examine(found, t, [*here.point.modes.T, found.u - guess], here.tangent)
        if isinstance(there, Rejection) or np.isfinite(there.point.buckling_step):
            return there
        # A rough potential may stiffen just ahead of a point. Then the last step decides: at a fold, gamma^2 is linear.
        fall = (here.point.buckling_gamma / there.point.buckling_gamma) ** 2 - 1
        return replace(there, point=replace(there.point, buckling_step=2 * load_step / fall)) if fall > 0 else there

    def _examine(
        self, found: Iterate, t: float, guesses: Iterable[Array], tangent: Array | None = None
    ) -> Station | Rejection:
        """Test an equilibrium, and find its tangent, its softest modes and its buckling step from guesses of them."""
        system, options, gradient = self.system, self.options.probing, found.evaluation.gradient
        space = self._span(options, found, t, guesses)
        if space.find_lowest_modes(abs(hash(t))).values[0] <= 0:
            return Rejection.UNSTABLE
        step = system.probe / max(system.load_speed(t), 1e-300)
        rate = (system.gradient_near(found.u, t + step, t) - gradient) / step
        if tangent is not None:
            space.add(tangent, system.springs @ tangent)
        tangent = space.solve_accurately(-rate)
        values, vectors = modes = space.refine_modes()  # the tangent holds much of a fold's mode, however local that is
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

    def locate_fold(self, guess: FoldGuess, like: PathPoint, resolution: float) -> tuple[PathPoint, Critical] | None:
        system, options = self.system, self.options.probing
        springs = Preconditioner(system.springs.__matmul__, system.precondition)
        if (fold := find_fold(system, self.options.fold, guess, springs, resolution)) is None:
            return None
        t, u = fold.stable.t, fold.stable.u
        if not guess.is_exact:  # the modes come from another model, which has searched for others already
            options = replace(options, random_steps=options.random_steps // 2)
        space = self._span(options, Iterate(u, system.evaluate(u, t)), t, (fold.to_fold, *like.modes.T[1:]))
        gammas, modes = space.find_lowest_modes(abs(hash(t))).in_norm_of(system)
        if gammas[0] <= 0:
            return None
        point = PathPoint(t, u, np.nan, gammas, modes, buckling_gamma=gammas[0])
        return fold.end_path(point, fold.to_fold / system.norm(fold.to_fold), resolution)

    def _span(self, options: ProbingOptions, found: Iterate, t: float, vectors: Iterable[Array]) -> Subspace:
        """Return the Jacobian at an equilibrium on the span of these vectors."""
        space = Subspace(self.system, options, found, t)
        for vector in vectors:
            space.add(vector, self.system.springs @ vector)
        return space
