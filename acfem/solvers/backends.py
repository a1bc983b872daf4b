"""The ways to solve a system: directly, with its Hessian, or on forces alone.

A backend minimises, takes one load step, and finds the lowest modes. Everything above it is the same for all.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, cast

import numpy as np

from acfem.arrays import Array
from acfem.linalg import lowest_modes
from acfem.solvers import probing, stations
from acfem.solvers.folds import FoldGuess
from acfem.solvers.forecast import Forecast
from acfem.solvers.newton import OnIndefinite, newton_steps
from acfem.solvers.options import FEW_CALLS, SolverOptions
from acfem.solvers.path import Critical, PathPoint, PathRequest, UnstableStart
from acfem.solvers.quasi_newton import minimise_on_forces, quasi_newton_steps
from acfem.solvers.stations import Rejection, Station
from acfem.solvers.subspace import Subspace
from acfem.solvers.system import ForceSystem, Iterate, System

_PUSH = 0.05  # the strain by which a state leaves a saddle; the slope there is clear to the minimiser
_NO_STIFFNESS = 1e-6  # times the modulus; an eigenvalue is computed to this accuracy, so a smaller one counts as zero
_ROUGH_STIFFNESS = 1e-3  # times the modulus; this accuracy suffices for the modes of a saddle


@dataclass(frozen=True)
class Backend(ABC):
    """The solvers for one system."""

    system: System
    options: SolverOptions = field(default_factory=SolverOptions)

    has_energy: ClassVar[bool]  # whether a state has an energy; otherwise only the work along a way is known
    has_site_energies: ClassVar[bool]  # whether another model can be made cheaply from the same site energies
    is_expensive: ClassVar[bool]  # whether force calls dominate the cost
    predicts_exactly: ClassVar[bool]  # whether the buckling step sees every mode, and not just the softest
    path_tolerance: ClassVar[float] = 0.0  # of the energy of a state that only starts a path or ends a descent

    @abstractmethod
    def minimising_steps(self, u: Array, t: float, tolerance: float, on_indefinite: OnIndefinite) -> Iterator[Iterate]:
        """Yield the iterates of `minimise`, from the first to the last."""

    def minimise(self, u: Array, t: float = 0.0, tolerance: float = 0.0, on_indefinite: OnIndefinite = None) -> Iterate:
        """Descend to an equilibrium. With a `tolerance`, its energy has about that relative error.

        A symmetric start can end on a saddle, so the caller tests stability. `on_indefinite` is called whenever
        negative curvature is met, and may raise an error to end the descent.
        """
        return deque(self.minimising_steps(u, t, tolerance, on_indefinite), maxlen=1)[0]

    def descend(self, u: Array, t: float) -> Iterator[Iterate]:
        """Yield the iterates on a long way down to an equilibrium, as after an instability.

        Isotropic L-BFGS covers the distance, and the backend's own method finishes. That hands back if it finds much
        distance left. Without an energy, the iterates have the work done since the first.
        """
        options, work = self.options.quasi_newton, 0.0
        while True:
            for found in _add_work(self.descend_roughly(u, t, options.early_handover), work):
                yield found
                u, work = found.u, found.evaluation.energy * (not self.has_energy)
            for found in _add_work(self.minimising_steps(u, t, self.path_tolerance, None), work):
                yield found
                if self.system.norm.strain(found.u - u) > options.max_strain:
                    break
            else:
                return
            u, work = found.u, found.evaluation.energy * (not self.has_energy)

    def descend_roughly(self, u: Array, t: float, balance: float = 0.0) -> Iterator[Iterate]:
        """Yield the iterates on the way to near an equilibrium, or to this residual strain, without a Hessian."""
        system, options = self.system, self.options.quasi_newton
        balance = max(balance, options.handover, options.handover_in_noise * system.noise)
        start = Iterate(u, system.evaluate(u, t))
        return quasi_newton_steps(system, options, start, t, balance, self.has_energy, is_isotropic=True)

    @abstractmethod
    def first_station(self, point: PathPoint, request: PathRequest) -> Station | Rejection:
        """Examine the equilibrium from which a path starts."""

    @abstractmethod
    def advance(self, here: Station, t: float, forecast: Forecast, request: PathRequest) -> Station | Rejection:
        """Predict, correct and examine the equilibrium at the load t."""

    @abstractmethod
    def locate_fold(self, guess: FoldGuess, like: PathPoint, resolution: float) -> tuple[PathPoint, Critical] | None:
        """Go straight to a predicted fold, and return it with the last stable point. Return None to take load steps.

        `like` is an earlier point, whose modes start the test of stability.
        """

    @property
    @abstractmethod
    def can_certify(self) -> bool:
        """Whether the Hessian can be factorised, which proves a state stable or unstable."""

    def unstable_mode(self, u: Array, t: float) -> Array | None:
        """Return a mode of negative stiffness at an equilibrium, or None if it is stable.

        This iteration on differences of forces is a test, but no proof.
        """
        space = Subspace(self.system, self.options.probing, Iterate(u, self.system.evaluate(u, t)), t)
        values, vectors = space.find_lowest_modes(0)
        return None if values[0] > 0 else vectors[:, 0]

    def two_lowest_modes(self, u: Array, t: float, guess: Array) -> tuple[Array, Array]:
        """Return the two lowest eigenvalues at an equilibrium and their modes, given a guess for the first mode."""
        system, forces = self.system, self.system.norm @ guess
        space = Subspace(system, self.options.probing, Iterate(u, system.evaluate(u, t)), t)
        space.add(system.precondition(forces), forces)
        return space.find_lowest_modes(0, 2).in_norm_of(system)

    def leave_saddle(self, u: Array, t: float) -> Array | None:
        """Return a configuration a little way down from an equilibrium, or None if it is stable."""
        mode = self.unstable_mode(u, t)
        return None if mode is None else u + _PUSH * mode / self.system.norm.strain(mode)


class DirectBackend(Backend):
    """Newton's method. A Cholesky factorisation certifies each stable state."""

    has_energy = has_site_energies = predicts_exactly = True
    is_expensive = False

    def minimising_steps(self, u: Array, t: float, tolerance: float, on_indefinite: OnIndefinite) -> Iterator[Iterate]:
        return newton_steps(self.system, self.options.newton, u, t, tolerance, on_indefinite)

    def first_station(self, point: PathPoint, request: PathRequest) -> Station | Rejection:
        found = Iterate(point.u, self.system.evaluate(point.u, point.t, hessian=True, rate=True))
        no_mode = np.empty((self.system.size, 0))
        return stations.examine(self.system, self.options, found, point.t, point.modes, no_mode, request.modes)

    def advance(self, here: Station, t: float, forecast: Forecast, request: PathRequest) -> Station | Rejection:
        return stations.advance(self.system, self.options, here, t, forecast, request)

    def locate_fold(self, guess: FoldGuess, like: PathPoint, resolution: float) -> tuple[PathPoint, Critical] | None:
        return stations.locate_fold(self.system, self.options, guess, like, resolution)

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

    def minimising_steps(self, u: Array, t: float, tolerance: float, on_indefinite: OnIndefinite) -> Iterator[Iterate]:
        return minimise_on_forces(self.system, self.options.quasi_newton, u, t, tolerance, True, on_indefinite)

    @property
    def can_certify(self) -> bool:
        return False


class ForceBackend(Backend):
    """L-BFGS and Anderson acceleration. An iteration on differences of forces tests stability, but proves nothing."""

    system: ForceSystem
    has_energy = has_site_energies = predicts_exactly = False
    is_expensive = True
    path_tolerance = 1e-2  # the residual is then that of a long load step

    def minimising_steps(self, u: Array, t: float, tolerance: float, on_indefinite: OnIndefinite) -> Iterator[Iterate]:
        return minimise_on_forces(self.system, self.options.quasi_newton, u, t, tolerance, False, on_indefinite)

    def first_station(self, point: PathPoint, request: PathRequest) -> Station | Rejection:
        found, guesses = Iterate(point.u, self.system.evaluate(point.u, point.t)), point.modes.reshape(len(point.u), -1)
        return probing.examine(self.system, self.options.probing, found, point.t, guesses, None)

    def advance(self, here: Station, t: float, forecast: Forecast, request: PathRequest) -> Station | Rejection:
        return probing.advance(self.system, self.options, here, t, forecast)

    def locate_fold(self, guess: FoldGuess, like: PathPoint, resolution: float) -> tuple[PathPoint, Critical] | None:
        return probing.locate_fold(self.system, self.options, guess, like, resolution)

    @property
    def can_certify(self) -> bool:
        return False


def _add_work(iterates: Iterator[Iterate], work: float) -> Iterator[Iterate]:
    """Return the iterates with the work of the earlier steps added to their energies."""
    return (Iterate(u, replace(evaluation, energy=evaluation.energy + work)) for u, evaluation in iterates)


def backend_of(system: System) -> Backend:
    """Return the backend that suits the system, with the default options."""
    if not system.has_hessian:
        return ForceBackend(cast(ForceSystem, system), FEW_CALLS)
    return GreenBackend(system) if system.has_green_function else DirectBackend(system)
