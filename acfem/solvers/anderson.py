"""Anderson acceleration, which finds a nearby equilibrium of any stability, and needs no symmetric Jacobian."""

from collections.abc import Callable, Iterator

import numpy as np

from acfem.arrays import Array
from acfem.solvers.system import Iterate, System


def anderson_steps(
    system: System, u: Array, t: float, solve: Callable[[Array], Array], trust_radius: float, patience: int
) -> Iterator[Iterate]:
    """Yield the iterates from u on. `solve` applies a rough inverse of the Jacobian.

    They end if they stray beyond the strain `trust_radius`, or if `patience` steps bring no smaller forces.
    """
    start, history, lowest, since_lowest = u, list[tuple[Array, Array, Array]](), np.inf, 0
    while since_lowest < patience and system.norm.strain(u - start) <= trust_radius:
        yield Iterate(u, evaluation := system.evaluate(u, t))
        gradient = evaluation.gradient
        history.append((u, gradient, system.precondition(gradient)))
        size = float(gradient @ history[-1][2])  # the preconditioner weights the forces
        lowest, since_lowest = min(lowest, size), 0 if size < lowest else since_lowest + 1
        moves, changes, weighted = (np.array(rows)[:-1] - rows[-1] for rows in zip(*history, strict=True))
        weights = np.linalg.lstsq(weighted @ changes.T, -weighted @ gradient, rcond=1e-12)[0]
        u = u + weights @ moves - solve(gradient + weights @ changes)
