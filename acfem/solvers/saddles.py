"""Tells a minimum from a saddle."""

import numpy as np

from acfem.arrays import Array
from acfem.linalg import lowest_modes
from acfem.solvers.path import UnstableStart
from acfem.solvers.subspace import Subspace
from acfem.solvers.system import Equilibrium, System, forces_only

_PUSH = 0.05  # strain, after which the slope is plain to the minimiser
_NO_STIFFNESS = 1e-6  # of the modulus, and the accuracy of the eigenvalue


def off_saddle(system: System, u: Array, t: float) -> Array | None:
    """A state a little way down from an equilibrium; None if it is stable."""
    if (dear := forces_only(system)) is not None:
        values, vectors = Subspace(dear, Equilibrium(u, dear.evaluate(u, t)), t).lowest_modes(np.empty((len(u), 0)), 0)
        return None if values[0] > 0 else _pushed(system, u, vectors[:, 0])
    if system.factoriser.cholesky(hessian := system.evaluate(u, t, hessian=True).hessian) is not None:
        return None
    lowest = lowest_modes(hessian, system.norm_matrix, system.factoriser, tolerance=_NO_STIFFNESS)
    if lowest.values[0] > -_NO_STIFFNESS * system.modulus:
        raise UnstableStart("the equilibrium has a mode without stiffness. Is an atom cut off by the defects?")
    return _pushed(system, u, lowest.vectors[:, 0])


def _pushed(system: System, u: Array, mode: Array) -> Array:
    return u + _PUSH * mode / system.norm.strain(mode)
