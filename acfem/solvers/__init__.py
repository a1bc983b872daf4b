"""Minimisation and continuation. The solvers see derivatives and a norm, and know nothing of lattices."""

from acfem.solvers.arclength import trace
from acfem.solvers.backends import Backend, backend_of
from acfem.solvers.continuation import follow
from acfem.solvers.path import Critical, Path, PathPoint, PathRequest, UnstableStart

__all__ = ["Backend", "Critical", "Path", "PathPoint", "PathRequest", "UnstableStart", "backend_of", "follow", "trace"]
