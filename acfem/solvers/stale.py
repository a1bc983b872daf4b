"""Preconditions forces with the Hessian of one nearby state.

The soft modes of a dislocation take the scalar preconditioner some tens of steps, and this one a few.
"""

from collections.abc import Iterator
from itertools import islice

from acfem.arrays import Array
from acfem.linalg import Factor
from acfem.solvers.backends import Backend
from acfem.solvers.quasi_newton import quasi_newton_steps
from acfem.solvers.system import Iterate

_SHIFTS = (2e-3, 2e-2, 0.2)  # the least of these fractions of the modulus that makes a Hessian positive is added to it
_MAX_STEPS = 150  # a descent usually takes some tens; after more, the Hessian is too stale to serve


def factorise_near(backend: Backend, u: Array, t: float) -> Factor | None:
    """Return the factor of a positive matrix near the Hessian at u, or None if the backend does not factorise."""
    if not backend.can_certify:
        return None
    system = backend.system
    hessian = system.evaluate(u, t, hessian=True).hessian
    shifted = (hessian.plus(shift * system.modulus, system.norm_matrix) for shift in _SHIFTS)
    return next(filter(None, map(system.factoriser.cholesky, shifted)), None)


def minimise_softly(backend: Backend, u: Array, t: float, tolerance: float) -> Iterator[Iterate]:
    """Yield the iterates of a minimisation that has far to go along soft modes. The backend's own method ends it."""
    if (factor := factorise_near(backend, u, t)) is not None:
        system, options = backend.system, backend.options.quasi_newton
        start = Iterate(u, system.evaluate(u, t))
        balance = max(system.precision, options.per_tolerance * tolerance**0.5)
        steps = quasi_newton_steps(system, options, start, t, balance, backend.has_energy, precondition=factor.solve)
        for found in islice(steps, _MAX_STEPS):
            u = found.u
            yield found
    yield from backend.minimising_steps(u, t, tolerance, None)
