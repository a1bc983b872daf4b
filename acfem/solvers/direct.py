"""The backends for a system with a Hessian.

At each point of a path, a linearised buckling analysis extrapolates the Hessian. The *buckling step* is the load step
at which that extrapolation becomes singular. It takes every mode into account at once.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.linalg import lobpcg, lowest_modes
from acfem.solvers.backends import Backend, Rejection, Station
from acfem.solvers.folds import FoldGuess, Preconditioner, find_fold
from acfem.solvers.forecast import BUCKLING_ACCURACY
from acfem.solvers.modes import track_modes
from acfem.solvers.newton import OnIndefinite, correct, newton_steps
from acfem.solvers.options import ROUGH
from acfem.solvers.path import Critical, PathPoint, PathRequest, UnstableStart
from acfem.solvers.system import Iterate

_PROBE_STRAIN = 2e-5  # the Hessian changes over this strain by more than its rounding, and still linearly
_NO_MOTION = 1e-200  # the strain per unit of load below which the load has no effect at all
_NO_SOFTENING = 1e-13  # a smaller relative change of the Hessian is rounding
_NO_STIFFNESS = 1e-6  # an eigenvalue is computed to this fraction of the modulus, so a smaller one counts as zero
_ROUGH_STIFFNESS = 1e-3  # this fraction of the modulus is accurate enough for the eigenvalues of a saddle


class DirectBackend(Backend):
    """Newton's method. A Cholesky factorisation certifies each stable state."""

    def minimising_steps(self, u: Array, t: float, tolerance: float, on_indefinite: OnIndefinite) -> Iterator[Iterate]:
        return newton_steps(self.system, self.options.newton, u, t, tolerance, on_indefinite)

    def first_station(self, point: PathPoint, request: PathRequest) -> Station | Rejection:
        found = Iterate(point.u, self.system.evaluate(point.u, point.t, hessian=True, rate=True))
        return self._examine(found, point.t, point.modes, np.empty((self.system.size, 0)), request.modes)

    def _correct(
        self, here: Station, t: float, guess: Array, trust_radius: float, request: PathRequest
    ) -> Station | Rejection:
        found = correct(self.system, self.options.newton, guess, t, here.factor, trust_radius, request.balance)
        if found is None:
            return Rejection.NO_EQUILIBRIUM
        return self._examine(found, t, here.point.modes, here.buckling_mode, request.modes)

    def _examine(self, found: Iterate, t: float, modes: Array, buckling_mode: Array, count: int) -> Station | Rejection:
        """Certify an equilibrium, and find its tangent, `count` modes and its buckling step from the previous modes."""
        system, (u, evaluation), hessian = self.system, found, found.evaluation.hessian
        if (factor := system.factoriser.cholesky(hessian)) is None:
            return Rejection.UNSTABLE
        gammas, vectors = track_modes(system, hessian, factor, modes, count)
        # One exact Newton step removes what the iterative solves left along soft modes, which would break a symmetry.
        point = PathPoint(t, u - factor.solve(evaluation.gradient), evaluation.energy, gammas, vectors)
        here = Station(point, factor, -factor.solve(evaluation.rate), buckling_mode)
        if not (speed := here.speed(system)) > _NO_MOTION:
            return here
        probe = _PROBE_STRAIN / speed
        change = system.evaluate(u + probe * here.tangent, t + probe, hessian=True).hessian.plus(-1, hessian)
        noise = np.sqrt(system.norm.areas) * np.random.default_rng(system.factoriser.count).normal(size=system.size)
        worst = lobpcg(
            change.__matmul__,
            hessian.__matmul__,
            factor.solve,
            np.column_stack([buckling_mode, vectors, factor.solve(noise)]),
            1,
            lambda pairs: pairs.errors < (BUCKLING_ACCURACY * pairs.values) ** 2,
            20,
        )
        step = float(-probe / worst.values[0]) if worst.values[0] < -_NO_SOFTENING else np.inf
        point = replace(point, buckling_step=step, buckling_gamma=system.norm(worst.vectors[:, 0]) ** -2)
        return replace(here, point=point, buckling_mode=worst.vectors)

    def locate_fold(self, guess: FoldGuess, like: PathPoint, resolution: float) -> tuple[PathPoint, Critical] | None:
        """The search uses forces alone. The buckling step of the last stable point must then confirm the fold."""
        system, options = self.system, self.options.fold
        if not options.min_resolution * guess.t <= resolution <= options.max_resolution * guess.t:
            return None
        hessian = system.evaluate(guess.u, guess.t, hessian=True).hessian
        shifted = hessian.plus(options.shift * system.modulus, system.norm_matrix)
        if (factor := system.factoriser.cholesky(shifted)) is None:
            return None
        matrix = Preconditioner(shifted.__matmul__, factor.solve)
        if (fold := find_fold(system, options, guess, matrix, resolution)) is None:
            return None
        t, room = fold.stable.t, system.norm.strain(fold.to_fold) + system.noise
        if (found := correct(system, self.options.newton, fold.stable.u, t, factor, room, ROUGH)) is None:
            return None
        here = self._examine(found, t, like.modes, fold.to_fold[:, None], len(like.gammas))
        if isinstance(here, Rejection) or not here.point.buckling_step / 2 < resolution:
            return None
        mode = here.softest_mode(system)
        if abs(along := mode @ (system.norm @ fold.to_fold)) < options.min_cosine * system.norm(fold.to_fold):
            return None
        return fold.end_path(here.point, np.sign(along) * mode, resolution)

    @property
    def can_certify(self) -> bool:
        return self.system.factoriser.affordable

    def unstable_mode(self, u: Array, t: float) -> Array | None:
        if not self.can_certify:
            return super().unstable_mode(u, t)
        system = self.system
        if system.factoriser.cholesky(hessian := system.evaluate(u, t, hessian=True).hessian) is not None:
            return None
        lowest = lowest_modes(hessian, system.norm_matrix, system.factoriser, tolerance=_NO_STIFFNESS)
        if lowest.values[0] > -_NO_STIFFNESS * system.modulus:
            raise UnstableStart("the equilibrium has a mode without stiffness. Is an atom cut off by the defects?")
        return lowest.vectors[:, 0]

    def two_lowest_modes(self, u: Array, t: float, guess: Array) -> tuple[Array, Array]:
        if not self.can_certify:
            return super().two_lowest_modes(u, t, guess)
        system, hessian = self.system, self.system.evaluate(u, t, hessian=True).hessian
        lowest = lowest_modes(hessian, system.norm_matrix, system.factoriser, 2, _ROUGH_STIFFNESS)
        return lowest.values, lowest.vectors


class GreenBackend(DirectBackend):
    """L-BFGS with the lattice Green's function. All its steps together cost less than one Hessian."""

    minimising_steps, can_certify = Backend.minimising_steps, Backend.can_certify
