"""A long way downhill on forces alone: L-BFGS, preconditioned by the gradient norm.

After an instability the Hessian changes with every step, so assembling it would be wasted.
"""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from acfem.arrays import Array
from acfem.assembly import State
from acfem.solvers.newton import Equilibrium, newton_steps
from acfem.solvers.system import System, residual

_MEMORY = 20  # pairs of steps and changes of the gradient; more cost time and gain little
_MOST_STRAIN = 0.06  # in one step: under a quarter of the width of a bond's well, so that no barrier is jumped
_ROUGHLY = 1e-6  # the residual strain at which Newton's method takes over
_WITHIN_NOISE = 1e-3  # or this share of the noise, where a table's forces jump
_SUFFICIENT = 1e-4  # share of the predicted decrease that a step must achieve
_MOST_HALVINGS = 12  # after them the energy is at its rounding, and Newton's method takes over


def downhill(system: System, u: Array, t: float) -> Iterator[Equilibrium]:
    """The states on the way to an equilibrium. Newton's method finishes, but hands back if it finds a long way left."""
    while True:
        for found in roughly_downhill(system, u, t):
            yield found
            u = found.u
        for found in newton_steps(system, u, t):
            yield found
            if system.norm.strain(found.u - u) > _MOST_STRAIN:
                break
        else:
            return
        u = found.u


def roughly_downhill(system: System, u: Array, t: float) -> Iterator[Equilibrium]:
    """The same without a Hessian, to near the equilibrium."""
    state, scale = system.evaluate(u, t), 1 / system.modulus
    memory: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    concave = 0.0  # the strain of the last step, if the energy curved downwards along it
    while residual(system, state) > max(_ROUGHLY, _WITHIN_NOISE * system.noise) or concave:
        step = -_inverse_hessian(system, memory, scale, state.gradient)
        size = system.norm.strain(step)
        step *= min(max(size, 2 * concave), _MOST_STRAIN) / size
        for _ in range(_MOST_HALVINGS):
            trial = system.evaluate(u + step, t)
            if _is_lower(system, state, trial, step):
                break
            step /= 2
        else:
            return
        change = trial.gradient - state.gradient
        if (curvature := float(step @ change)) > 0:
            memory.append((step, change, curvature))
        concave = 0.0 if curvature > 0 else system.norm.strain(step)
        u, state = u + step, trial
        yield Equilibrium(u, state)


def _is_lower(system: System, state: State, trial: State, step: Array) -> bool:
    slope = float(state.gradient @ step)
    change = trial.energy - state.energy - state.roundoff
    if system.norm.strain(step) < system.noise:  # a table's energy may jump too; its slopes still tell
        change = (slope + float(trial.gradient @ step)) / 2
    return bool(np.isfinite(residual(system, trial)) and change <= _SUFFICIENT * slope)


def _inverse_hessian(system: System, memory: Sequence[tuple[Array, Array, float]], scale: float, x: Array) -> Array:
    """The two-loop recursion."""
    weights = []
    for step, change, curvature in reversed(memory):
        weights.append(step @ x / curvature)
        x = x - weights[-1] * change
    x = scale * system.norm.solve(x)
    for (step, change, curvature), weight in zip(memory, reversed(weights), strict=True):
        x += (weight - change @ x / curvature) * step
    return x
