"""What a continuation is asked for, and what it returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.solvers.options import EXACT


class UnstableStart(SolverError):
    """The first equilibrium is not a strict minimum."""

    finding = "unstable start"


@dataclass(frozen=True)
class PathRequest:
    """How far and how finely a path is to be followed."""

    stop: float  # the last load
    resolution: float = 1e-8  # the width of the bracket on a critical load
    modes: int = 3  # the number of eigenpairs to track
    steps: int = 8  # the smallest number of load steps up to `stop`; for arclength continuation, the most points
    relative_resolution: float = 0.0  # a bracket of this fraction of the load is narrow enough too
    balance: float = EXACT  # the residual strain of the equilibria
    imperfection: float = 1e-8  # see the module `critical`; the default suits a model that is exactly symmetric


@dataclass(frozen=True, eq=False)
class PathPoint:
    """A configuration u at the load t, with what is known of its stability."""

    t: float
    u: Array
    energy: float = 0.0
    gammas: Array = field(default_factory=lambda: np.empty(0))  # the lowest eigenvalues; each index follows one mode
    modes: Array = field(default_factory=lambda: np.empty((0, 0)))  # (n, k) their eigenvectors
    buckling_step: float = np.inf  # the load step at which the linearly extrapolated Hessian becomes singular
    buckling_gamma: float = np.inf  # the Rayleigh quotient of the mode that sets the buckling step
    unstable: int = 0  # the number of negative eigenvalues
    to_fold: Array | None = None  # the change of u up to a fold that has been located right ahead


@dataclass(frozen=True, eq=False)
class Critical:
    """A load at which an eigenvalue changes sign."""

    t: float
    bracket: tuple[float, float]
    kind: str  # "fold" or "bifurcation"
    u: Array  # the equilibrium at the last load before it
    mode: Array  # has unit norm; at a fold, it points in the direction in which the crystal is moving
    imperfect: bool = False  # whether the eigenvalue only came close to zero

    def is_wider_than(self, fraction: float) -> bool:
        """Return whether the bracket is wider than this fraction of the load."""
        return self.bracket[1] - self.bracket[0] > fraction * self.t


class Path(NamedTuple):
    points: list[PathPoint]
    critical: list[Critical]  # in the order in which they were met
    has_new_point: bool = True  # otherwise the path has only gained the critical point at which it ends
