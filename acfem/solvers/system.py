"""What the solvers need to know of a model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import numpy as np

from acfem.arrays import Array
from acfem.assembly import Evaluation
from acfem.continuum import GradientNorm
from acfem.errors import OUT_OF_MEMORY, SolverError
from acfem.linalg import Factoriser, SymmetricMatrix
from acfem.setbacks import record_passing
from acfem.solvers.options import EXACT


class Iterate(NamedTuple):
    """A vector of unknowns, with the energy and the derivatives there."""

    u: Array
    evaluation: Evaluation


class System(Protocol):
    """An energy E(u; t), or a field of forces, over `size` unknowns. `Model` documents the members."""

    size: int
    has_hessian: bool  # a system without a Hessian is a `ForceSystem`

    @property
    def precondition(self) -> Callable[[Array], Array]: ...
    @property
    def has_green_function(self) -> bool: ...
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
    @property
    def precision(self) -> float: ...
    @property
    def probe(self) -> float: ...
    def load_speed(self, t: float) -> float: ...
    def evaluate(self, u: Array, t: float = 0.0, hessian: bool = False, rate: bool = False) -> Evaluation: ...
    def energy_above(self, origin: Array, t: float) -> Callable[[Array, Evaluation], float]: ...


class ForceSystem(System, Protocol):
    """A system that gives only forces."""

    @property
    def springs(self) -> SymmetricMatrix: ...  # the matrix that `precondition` inverts
    def gradient_near(self, u: Array, t: float, centre: float) -> Array: ...


def residual(system: System, evaluation: Evaluation) -> float:
    """Return the strain that would balance the largest unbalanced force, or infinity if a number is not finite."""
    value = float(np.abs(evaluation.gradient / system.norm.areas).max() / system.modulus)
    return value if np.isfinite(value + evaluation.energy) else np.inf


def is_balanced(system: System, evaluation: Evaluation, u: Array, tolerance: float = EXACT) -> bool:
    """Return whether u is an equilibrium, up to `tolerance` and the rounding of large displacements."""
    return residual(system, evaluation) <= tolerance + 2e-15 * system.norm.steepest * np.abs(u).max()


@contextmanager
def reporting_breakdown() -> Iterator[None]:
    """Turn a library's error about meaningless numbers, or about lack of memory, into a `SolverError`."""
    try:
        yield
    except MemoryError:
        raise record_passing(SolverError(OUT_OF_MEMORY)) from None
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise SolverError(
            f"the numbers broke down ({error}). Check the potential's parameters, the lattice spacing and the load."
        ) from error
