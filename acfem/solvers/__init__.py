"""Minimisation and continuation. The solvers see derivatives and a norm, and know nothing of lattices."""

from typing import cast

from acfem.solvers.arclength import trace
from acfem.solvers.backends import Backend
from acfem.solvers.continuation import follow
from acfem.solvers.direct import DirectBackend, GreenBackend
from acfem.solvers.forces import ForceBackend
from acfem.solvers.options import FEW_CALLS
from acfem.solvers.path import Critical, Path, PathPoint, PathRequest, UnstableStart
from acfem.solvers.system import ForceSystem, System

__all__ = ["Backend", "Critical", "Path", "PathPoint", "PathRequest", "UnstableStart", "backend_of", "follow", "trace"]


def backend_of(system: System) -> Backend:
    """Return the backend that suits the system, with the default options."""
    if not system.has_hessian:
        return ForceBackend(cast(ForceSystem, system), FEW_CALLS)
    return GreenBackend(system) if system.has_green_function else DirectBackend(system)
