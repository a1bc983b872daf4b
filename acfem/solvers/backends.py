"""What all ways to solve a system share: with its Hessian in `direct`, and without in `forces`.

A backend minimises, takes one load step, and finds the lowest modes. Everything above it is the same for all.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, ClassVar, Self

from acfem.arrays import Array
from acfem.linalg import Factor
from acfem.solvers.folds import FoldGuess
from acfem.solvers.forecast import Forecast
from acfem.solvers.newton import OnIndefinite
from acfem.solvers.options import SolverOptions
from acfem.solvers.path import Critical, PathPoint, PathRequest
from acfem.solvers.quasi_newton import minimise_on_forces, quasi_newton_steps
from acfem.solvers.subspace import Subspace
from acfem.solvers.system import Iterate, System

PUSH = 0.05  # the strain by which a state leaves a saddle along a negative mode; a minimiser sees the slope there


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

    def softest_mode(self, system: System) -> Array:
        """Return the buckling mode after one inverse iteration, with unit norm."""
        mode = self.factor.solve(system.norm @ self.buckling_mode[:, 0])
        return mode / system.norm(mode)


class Rejection(Enum):
    """The reason why a load step was not accepted."""

    NO_EQUILIBRIUM = "no stable equilibrium lies within the trust radius"
    UNSTABLE = "the equilibrium there is unstable"


@dataclass(frozen=True)
class Backend(ABC):
    """The solvers for one system."""

    system: System
    options: SolverOptions = field(default_factory=SolverOptions)

    has_energy: ClassVar[bool] = True  # whether a state has an energy; otherwise only the work along a way is known
    has_site_energies: ClassVar[bool] = True  # whether another model can be made cheaply from the same site energies
    is_expensive: ClassVar[bool] = False  # whether force calls dominate the cost
    predicts_exactly: ClassVar[bool] = True  # whether the buckling step sees every mode, and not just the softest
    path_tolerance: ClassVar[float] = 0.0  # the relative error of the energy at the start of a path or after a descent

    def with_minimiser(self, **changes: Any) -> Self:
        """Return the backend with these changes to the options of its L-BFGS."""
        return replace(self, options=replace(self.options, quasi_newton=replace(self.options.quasi_newton, **changes)))

    def minimising_steps(self, u: Array, t: float, tolerance: float, on_indefinite: OnIndefinite) -> Iterator[Iterate]:
        """Yield the iterates of `minimise`, from the first to the last. The default method is L-BFGS."""
        options = self.options.quasi_newton
        return minimise_on_forces(self.system, options, u, t, tolerance, self.has_energy, on_indefinite)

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

    def descend_cheaply(self, u: Array, t: float) -> Iterator[Iterate]:
        """Yield the iterates of whichever descent comes near an equilibrium at less cost."""
        return self.descend(u, t) if self.is_expensive else self.descend_roughly(u, t)

    @abstractmethod
    def first_station(self, point: PathPoint, request: PathRequest) -> Station | Rejection:
        """Examine the equilibrium from which a path starts."""

    def advance(self, here: Station, t: float, forecast: Forecast, request: PathRequest) -> Station | Rejection:
        """Predict, correct and examine the equilibrium at the load t."""
        system, options = self.system, self.options.continuation
        step = forecast.tangent_factor(t - here.point.t)
        predicted, applied = step * system.norm.strain(here.tangent), step * system.load_speed(here.point.t)
        radius = options.trust_per_predicted * predicted + options.trust_per_applied * applied
        radius = min(radius + options.trust_for_rounding, options.max_strain / 2) + system.noise
        return self._correct(here, t, here.point.u + step * here.tangent, radius, request)

    @abstractmethod
    def _correct(
        self, here: Station, t: float, guess: Array, trust_radius: float, request: PathRequest
    ) -> Station | Rejection:
        """Find and examine the equilibrium that lies within the strain `trust_radius` of the guess."""

    @abstractmethod
    def locate_fold(self, guess: FoldGuess, like: PathPoint, resolution: float) -> tuple[PathPoint, Critical] | None:
        """Go straight to a predicted fold, and return it with the last stable point. Return None to take load steps.

        `like` is an earlier point, whose modes start the test of stability.
        """

    @property
    def can_certify(self) -> bool:
        """Whether the Hessian can be factorised, which proves a state stable or unstable."""
        return False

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
        return None if mode is None else u + PUSH * mode / self.system.norm.strain(mode)


def _add_work(iterates: Iterator[Iterate], work: float) -> Iterator[Iterate]:
    """Return the iterates with the work of the earlier steps added to their energies."""
    return (Iterate(u, replace(evaluation, energy=evaluation.energy + work)) for u, evaluation in iterates)
