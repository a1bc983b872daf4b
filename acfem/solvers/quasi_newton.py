"""A long way downhill on forces alone: L-BFGS, preconditioned by the gradient norm.

After an instability the Hessian changes with every step, so assembling it would be wasted.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.assembly import State
from acfem.errors import SolverError
from acfem.solvers.system import Equilibrium, ForcesOnly, System, residual

_MEMORY = 20  # pairs of steps and changes of the gradient; more cost time and gain little
_MOST_STRAIN = 0.06  # in one step: under a quarter of the width of a bond's well, so that no barrier is jumped
_ROUGHLY = 1e-6  # the residual strain at which Newton's method takes over
_WITHIN_NOISE = 1e-3  # or this share of the noise, where a table's forces jump
_PER_TOLERANCE = 1e-4  # residual strain for the root of a tolerance: a hundredth of a weak defect's own strain
_STUCK = 1e-4  # a residual strain that jumps of the forces at a cutoff may leave
_MOST_STEPS = 3000  # a relaxation takes some tens
_SUFFICIENT = 1e-4  # share of the predicted decrease that a step must achieve
_MOST_HALVINGS = 12  # after them the energy is at its rounding, and Newton's method takes over


def roughly_downhill(system: System, u: Array, t: float) -> Iterator[Equilibrium]:
    """The states on the way to near an equilibrium."""
    return _steps(system, u, t, system.evaluate(u, t), max(_ROUGHLY, _WITHIN_NOISE * system.noise), None)


def on_forces(
    system: ForcesOnly, u: Array, t: float, tolerance: float = 0.0, on_indefinite: Callable[[], None] | None = None
) -> Iterator[Equilibrium]:
    """The states all the way, from the first. Their energies are the work done since it.

    With a `tolerance`, the energy has about that relative error.
    """
    found = Equilibrium(u, system.evaluate(u, t))
    yield found
    balance = max(system.precision, _PER_TOLERANCE * tolerance**0.5)
    for steps, found in enumerate(_steps(system, u, t, found.state, balance, on_indefinite)):  # noqa: B020
        yield found
        if steps > _MOST_STEPS:
            break
    if (left := residual(system, found.state)) > max(_STUCK, balance):
        raise SolverError(
            f"no equilibrium was found on forces alone (residual strain {left:.1e}). The potential may not be smooth."
        )


def _steps(
    system: System, u: Array, t: float, state: State, balance: float, on_indefinite: Callable[[], None] | None
) -> Iterator[Equilibrium]:
    memory: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    concave = 0.0  # the strain of the last step, if the energy curved downwards along it
    while residual(system, state) > balance or concave:
        step = -_inverse_hessian(system, memory, state.gradient)
        size = system.norm.strain(step)
        step *= min(max(size, 2 * concave), _MOST_STRAIN) / size
        for _ in range(_MOST_HALVINGS):
            trial = system.evaluate(u + step, t)
            if not system.has_hessian:
                trial = replace(trial, energy=state.energy + float((state.gradient + trial.gradient) @ step) / 2)
            if _is_lower(system, state, trial, step):
                break
            step /= 2
        else:
            return
        change = trial.gradient - state.gradient
        if (curvature := float(step @ change)) > 0:
            memory.append((step, change, curvature))
        concave = 0.0 if curvature > 0 else system.norm.strain(step)
        if concave and on_indefinite:
            on_indefinite()
        u, state = u + step, trial
        yield Equilibrium(u, state)


def _is_lower(system: System, state: State, trial: State, step: Array) -> bool:
    slope = float(state.gradient @ step)
    change = trial.energy - state.energy - state.roundoff
    if system.norm.strain(step) < system.noise:  # a table's energy may jump too; its slopes still tell
        change = (slope + float(trial.gradient @ step)) / 2
    return bool(np.isfinite(residual(system, trial)) and change <= _SUFFICIENT * slope)


def _inverse_hessian(system: System, memory: Sequence[tuple[Array, Array, float]], x: Array) -> Array:
    """The two-loop recursion."""
    weights = []
    for step, change, curvature in reversed(memory):
        weights.append(step @ x / curvature)
        x = x - weights[-1] * change
    x = system.precondition(x)
    for (step, change, curvature), weight in zip(memory, reversed(weights), strict=True):
        x += (weight - change @ x / curvature) * step
    return x
