"""Newton's method and continuation. They see derivatives and a norm, and nothing of lattices."""

from acfem.solvers.arclength import trace
from acfem.solvers.continuation import follow
from acfem.solvers.newton import correct, minimise
from acfem.solvers.path import Critical, Path, PathPoint, UnstableStart
from acfem.solvers.system import Equilibrium, System

__all__ = [
    "Critical",
    "Equilibrium",
    "Path",
    "PathPoint",
    "System",
    "UnstableStart",
    "correct",
    "follow",
    "minimise",
    "trace",
]
