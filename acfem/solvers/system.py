"""What the solvers need of a model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from acfem.arrays import Array
from acfem.assembly import State
from acfem.continuum import GradientNorm
from acfem.errors import OUT_OF_MEMORY, SolverError
from acfem.linalg import Factoriser, SymmetricMatrix

EXACT = 1e-12  # the residual strain of an equilibrium


@dataclass(frozen=True, eq=False)
class Equilibrium:
    u: Array
    state: State


class System(Protocol):
    size: int
    has_hessian: bool  # if not, it is `ForcesOnly` too

    @property
    def precondition(self) -> Callable[[Array], Array]: ...
    @property
    def norm(self) -> GradientNorm: ...
    @property
    def norm_matrix(self) -> SymmetricMatrix: ...
    @property
    def factoriser(self) -> Factoriser: ...
    @property
    def modulus(self) -> float: ...
    @property
    def noise(self) -> float: ...
    def load_speed(self, t: float) -> float: ...
    def evaluate(self, u: Array, t: float = 0.0, hessian: bool = False, rate: bool = False) -> State: ...


class ForcesOnly(System, Protocol):
    """It gives neither a Hessian nor an energy, and each evaluation is dear."""

    @property
    def springs(self) -> SymmetricMatrix: ...  # the matrix that `precondition` inverts
    @property
    def precision(self) -> float: ...  # the residual strain of an equilibrium
    @property
    def probe(self) -> float: ...  # the largest displacement in a difference of forces
    def gradient_near(self, u: Array, t: float, centre: float) -> Array: ...


def forces_only(system: System) -> ForcesOnly | None:
    return None if system.has_hessian else cast(ForcesOnly, system)


def residual(system: System, state: State) -> float:
    """The largest unbalanced force, as the strain that would balance it; infinite if it is not finite."""
    value = float(np.abs(state.gradient / system.norm.areas).max() / system.modulus)
    return value if np.isfinite(value + state.energy) else np.inf


def balanced(system: System, state: State, u: Array, tolerance: float = EXACT) -> bool:
    """Whether this is an equilibrium, up to `tolerance` and the rounding of large displacements."""
    return residual(system, state) <= tolerance + 2e-15 * system.norm.steepest * np.abs(u).max()


@contextmanager
def reporting_breakdown() -> Iterator[None]:
    """Turns the errors that a library raises for meaningless numbers, or for lack of memory, into a message."""
    try:
        yield
    except MemoryError:
        raise SolverError(OUT_OF_MEMORY) from None
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise SolverError(
            f"the numbers broke down ({error}). Check the potential's parameters, lattice.spacing and the load."
        ) from error
