"""Anderson acceleration, which finds a nearby equilibrium of any stability, and needs no symmetric Jacobian."""

from collections.abc import Callable, Iterator

import numpy as np

from acfem.arrays import Array
from acfem.solvers.system import Iterate, System

_DEPENDENT = 1e-6  # a combination of earlier changes whose squared size is this much smaller holds only their errors


class Anderson:
    """Remembers how the forces have changed between iterates."""

    def __init__(self) -> None:
        self._changes: list[Array] = []
        self._last: Array | None = None

    def restart(self) -> None:
        """Turn to other equations with nearly the same Jacobian. The changes so far still serve."""
        self._last = None

    def mix(self, x: Array, forces: Array, weighted: Array) -> Array:
        """Return the three vectors, plus the combination of earlier changes that leaves the least forces.

        The product of `forces` and `weighted` is the squared size of the forces.
        """
        here = np.array([x, forces, weighted])
        if self._last is not None:
            change = here - self._last
            self._changes.append(change / (np.sqrt(abs(change[1] @ change[2])) or np.inf))
        self._last, changes = here, np.reshape(self._changes, (-1, *here.shape))
        weights = np.linalg.lstsq(changes[:, 2] @ changes[:, 1].T, -changes[:, 2] @ forces, rcond=_DEPENDENT)[0]
        return here + np.tensordot(weights, changes, 1)


def anderson_steps(
    system: System, u: Array, t: float, solve: Callable[[Array], Array], trust_radius: float, patience: int
) -> Iterator[Iterate]:
    """Yield the iterates from u on. `solve` applies a rough inverse of the Jacobian.

    They end if they stray beyond the strain `trust_radius`, or if `patience` steps bring no smaller forces.
    """
    start, anderson, lowest, since_lowest = u, Anderson(), np.inf, 0
    while since_lowest < patience and system.norm.strain(u - start) <= trust_radius:
        yield Iterate(u, evaluation := system.evaluate(u, t))
        weighted = system.precondition(evaluation.gradient)
        size = float(evaluation.gradient @ weighted)
        lowest, since_lowest = min(lowest, size), 0 if size < lowest else since_lowest + 1
        u, gradient, _ = anderson.mix(u, evaluation.gradient, weighted)
        u = u - solve(gradient)
