"""Newton's method, with conjugate gradients inside, so that one factorisation serves many steps."""

from collections.abc import Callable, Iterator

import numpy as np

from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.linalg import Factor, conjugate_gradients
from acfem.solvers.options import NewtonOptions
from acfem.solvers.system import Iterate, System, is_balanced, residual

OnIndefinite = Callable[[], None] | None


def newton_steps(
    system: System, options: NewtonOptions, u: Array, t: float, tolerance: float, on_indefinite: OnIndefinite
) -> Iterator[Iterate]:
    """Yield the iterates of a minimisation, with a line search and along negative curvature where there is any.

    With a `tolerance`, it ends after a step that gains less than that fraction of the energy.
    """
    here, hessian = Iterate(u, system.evaluate(u, t)), None
    factor: Factor | None = None
    is_accurate, stalls = False, 0
    moved, previous, level = np.inf, np.inf, np.inf  # the strain since the Hessian; the last residual and energy
    for _ in range(options.max_steps):
        (u, evaluation), error = here, residual(system, here.evaluation)
        if not np.isfinite(error):
            raise SolverError("the energy is not finite at the start. Check the potential and the lattice spacing.")
        yield here
        has_stalled = evaluation.energy >= level or (moved < system.noise and error > options.contraction * previous)
        stalls = stalls + has_stalled if error < system.noise else 0
        if is_accurate or stalls > options.max_stalls or is_balanced(system, evaluation, u):
            return
        if hessian is None or moved > 1e-3 or error > 0.1 * previous:
            hessian, moved = system.evaluate(u, t, hessian=True).hessian, 0.0
        forcing = float(np.clip(max(error, 3 * moved, 3e-13 / error), 1e-6, 0.03))
        solve = factor.solve if factor else system.norm.solve
        found = conjugate_gradients(hessian, -evaluation.gradient, solve, forcing, 80)
        step = found.x
        if found.downhill is not None:
            if on_indefinite:
                on_indefinite()
            away = found.downhill * -np.copysign(1, evaluation.gradient @ found.downhill)
            step = step + away * (0.3 * options.max_strain / system.norm.strain(away))
        elif not found.converged and system.factoriser.affordable:
            factor = system.factoriser.cholesky(hessian)
            step = step if factor is None else factor.solve(-evaluation.gradient)
        if (size := system.norm.strain(step)) < options.min_strain:
            return
        step = step * min(1.0, options.max_strain / size)
        moved, previous, level = moved + system.norm.strain(step), error, evaluation.energy
        is_accurate = found.converged and -float(evaluation.gradient @ step) < tolerance * abs(evaluation.energy)
        here = _search_line(system, here, t, step)
    raise SolverError(
        f"no equilibrium was found in {options.max_steps} Newton steps (residual strain {error:.1e}). The crystal may "
        "be failing under this load, or the potential may be too rough: run `acfem check`."
    )


def _search_line(system: System, here: Iterate, t: float, step: Array) -> Iterate:
    """Halve the step until it lowers the energy enough."""
    u, start = here
    slope = start.gradient @ step
    for halvings in range(40):
        length = 0.5**halvings
        trial = system.evaluate(u + length * step, t)
        is_lower = trial.energy - start.energy <= 1e-4 * length * slope + start.roundoff + 1e-14 * abs(start.energy)
        # Near the minimum the slopes decide, because the energy of a table may jump at its cutoff.
        is_tiny = length * system.norm.strain(step) < max(1e-4, system.noise)
        is_flatter = abs(trial.gradient @ step) < 0.9 * abs(slope)
        if np.isfinite(residual(system, trial)) and (is_lower or (is_tiny and is_flatter)):
            return Iterate(u + length * step, trial)
    if residual(system, start) < system.noise:
        return here
    raise SolverError(
        "Newton's line search cannot lower the energy. The potential is not smooth here, or its derivatives "
        "are wrong: run `acfem check`."
    )


def correct(
    system: System, options: NewtonOptions, u: Array, t: float, factor: Factor, trust_radius: float, balance: float
) -> Iterate | None:
    """Return the equilibrium near the guess u, or None if there is no stable one within `trust_radius`.

    `factor` is that of a nearby Hessian. The iteration must contract, so it cannot wander to another branch. It ends
    at the residual strain `balance`. The evaluation has the Hessian and the load rate.
    """
    start, previous, stalls = u, np.inf, 0
    for _ in range(40):
        evaluation = system.evaluate(u, t, hessian=True, rate=True)
        if is_balanced(system, evaluation, u, balance):
            return Iterate(u, evaluation)
        if not np.isfinite(error := residual(system, evaluation)):
            return None
        forcing = float(np.clip(max(error, 0.1 * balance / error), 1e-6, 1e-2))
        found = conjugate_gradients(evaluation.hessian, -evaluation.gradient, factor.solve, forcing, 25)
        step = found.x
        if found.downhill is not None:
            return None
        if not found.converged:
            if (fresh := system.factoriser.cholesky(evaluation.hessian)) is None:
                return None
            factor, step = fresh, fresh.solve(-evaluation.gradient)
        size = system.norm.strain(step)
        stalls += size > options.contraction * previous
        if size < options.min_strain or (stalls > options.max_stalls and size < system.noise):
            return Iterate(u, evaluation)
        u = u + step
        if (
            size > max(options.contraction * previous, 1e-7, system.noise)
            or system.norm.strain(u - start) > trust_radius
        ):
            return None
        previous = size
    return None
