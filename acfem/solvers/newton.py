"""Newton's method, with conjugate gradients inside so that one factor serves many steps."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from acfem.arrays import Array
from acfem.assembly import State
from acfem.errors import SolverError
from acfem.linalg import Factor, conjugate_gradients
from acfem.solvers.quasi_newton import on_forces, roughly_downhill
from acfem.solvers.system import EXACT, Equilibrium, System, balanced, forces_only, residual

_ROUNDING = 1e-13  # a smaller step ends the search where the crystal has grown far stiffer than it started
_CONTRACTION = 0.9  # a step that is longer than this share of the last has stalled
_MOST_STALLS = 5  # within the noise; by then a pair is sticking at the cutoff, where no force balances exactly
_LONG_WAY = 0.06  # strain; as much as one step on forces alone
_MOST_STRAIN = 0.1  # in one step, so that the search stays in the nearest basin


def minimise(
    system: System,
    u: Array,
    t: float = 0.0,
    tolerance: float = 0.0,
    on_indefinite: Callable[[], None] | None = None,
) -> Equilibrium:
    """Descend to an equilibrium, with a line search and along negative curvature where there is any.

    With a `tolerance`, it stops after a step that gains less than that share of the energy.
    A symmetric start can end on a saddle, so the caller tests stability. `on_indefinite` is called whenever
    negative curvature is met, and may raise to stop the descent.
    """
    if (dear := forces_only(system)) is not None:
        return deque(on_forces(dear, u, t, tolerance, on_indefinite), maxlen=1)[0]
    return deque(newton_steps(system, u, t, tolerance, on_indefinite), maxlen=1)[0]


def downhill(system: System, u: Array, t: float) -> Iterator[Equilibrium]:
    """The states on a long way to an equilibrium. Newton's method finishes, but hands back if much of it is left."""
    if (dear := forces_only(system)) is not None:
        yield from on_forces(dear, u, t)
        return
    while True:
        for found in roughly_downhill(system, u, t):
            yield found
            u = found.u
        for found in newton_steps(system, u, t):
            yield found
            if system.norm.strain(found.u - u) > _LONG_WAY:
                break
        else:
            return
        u = found.u


def newton_steps(
    system: System, u: Array, t: float, tolerance: float = 0.0, on_indefinite: Callable[[], None] | None = None
) -> Iterator[Equilibrium]:
    """The states on the way of `minimise`, from the first to the last."""
    state, hessian = system.evaluate(u, t), None
    factor: Factor | None = None
    enough, stalls = False, 0
    moved, previous = np.inf, np.inf  # the strain since the Hessian was assembled, and the last residual
    for _ in range(500):
        error = residual(system, state)
        if not np.isfinite(error):
            raise SolverError("the energy is not finite at the start. Check the potential and the lattice spacing.")
        yield Equilibrium(u, state)
        stalls = stalls + (error > _CONTRACTION * previous) if moved < system.noise and error < system.noise else 0
        if enough or stalls > _MOST_STALLS or balanced(system, state, u):
            return
        if hessian is None or moved > 1e-3 or error > 0.1 * previous:
            hessian, moved = system.evaluate(u, t, hessian=True).hessian, 0.0
        forcing = float(np.clip(max(error, 3 * moved, 3e-13 / error), 1e-6, 0.03))
        solve = factor.solve if factor else system.norm.solve
        found = conjugate_gradients(hessian, -state.gradient, solve, forcing, 80)
        step = found.x
        if found.downhill is not None:
            if on_indefinite:
                on_indefinite()
            away = found.downhill * -np.copysign(1, state.gradient @ found.downhill)
            step = step + away * (0.3 * _MOST_STRAIN / system.norm.strain(away))
        elif not found.converged and system.factoriser.affordable:
            factor = system.factoriser.cholesky(hessian)
            step = step if factor is None else factor.solve(-state.gradient)
        if (size := system.norm.strain(step)) < _ROUNDING:
            return
        step = step * min(1.0, _MOST_STRAIN / size)
        moved, previous = moved + system.norm.strain(step), error
        enough = found.converged and -float(state.gradient @ step) < tolerance * abs(state.energy)
        u, state = _line_search(system, u, t, state, step)
    raise SolverError(
        f"no equilibrium was found in 500 Newton steps (residual strain {error:.1e}). The crystal may be "
        "failing under this load, or the potential may be too rough: run `acfem check`."
    )


def _line_search(system: System, u: Array, t: float, state: State, step: Array) -> tuple[Array, State]:
    slope = state.gradient @ step
    for halvings in range(40):
        length = 0.5**halvings
        trial = system.evaluate(u + length * step, t)
        decrease = trial.energy - state.energy <= 1e-4 * length * slope + state.roundoff + 1e-14 * abs(state.energy)
        # Near the minimum, slopes still tell what the energies no longer can: tables jump at their cutoff.
        tiny = length * system.norm.strain(step) < max(1e-4, system.noise) and abs(trial.gradient @ step) < 0.9 * abs(
            slope
        )
        if np.isfinite(residual(system, trial)) and (decrease or tiny):
            return u + length * step, trial
    if residual(system, state) < system.noise:
        return u, state
    raise SolverError(
        "Newton's line search cannot lower the energy. The potential is not smooth here, or its derivatives "
        "are wrong: run `acfem check`."
    )


def correct(
    system: System, u: Array, t: float, factor: Factor, trust_radius: float, balance: float = EXACT
) -> Equilibrium | None:
    """The equilibrium near the guess `u`, with the load rate; None if there is no stable one within `trust_radius`.

    `factor` is that of a nearby Hessian. The iteration must contract, so it cannot wander to another branch. It
    ends at the residual strain `balance`.
    """
    start, previous, stalls = u, np.inf, 0
    for _ in range(40):
        state = system.evaluate(u, t, hessian=True, rate=True)
        if balanced(system, state, u, balance):
            return Equilibrium(u, state)
        if not np.isfinite(error := residual(system, state)):
            return None
        found = conjugate_gradients(
            state.hessian,
            -state.gradient,
            factor.solve,
            float(np.clip(max(error, 0.1 * balance / error), 1e-6, 1e-2)),
            25,
        )
        step = found.x
        if found.downhill is not None:
            return None
        if not found.converged:
            if (fresh := system.factoriser.cholesky(state.hessian)) is None:
                return None
            factor, step = fresh, fresh.solve(-state.gradient)
        if (size := system.norm.strain(step)) < _ROUNDING:
            return Equilibrium(u, state)
        stalls += size > _CONTRACTION * previous
        if stalls > _MOST_STALLS and size < system.noise:
            return Equilibrium(u, state)
        u = u + step
        if size > max(_CONTRACTION * previous, 1e-7, system.noise) or system.norm.strain(u - start) > trust_radius:
            return None
        previous = size
    return None
