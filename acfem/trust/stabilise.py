"""The choice of kappa = "auto", which is close to the smallest penalty that removes the interface's spurious modes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.clock import OutOfTime
from acfem.coupling import Blended
from acfem.errors import InputError, SolverError
from acfem.model import Model, Problem
from acfem.paths.equilibrium import UnstableInterface
from acfem.paths.homogeneous import bloch, flat, ideal_strength
from acfem.paths.solution import Solution
from acfem.setbacks import record_setback
from acfem.stability import penalty_bounds
from acfem.trust.evidence import mode_fractions, phonon_constant

_MIN_LOAD_GAIN = 2e-4  # Doubling kappa is not worthwhile if it raises the critical load by less than this fraction.
Solve = Callable[[Problem, Solution | None], Solution]


def with_kappa(problem: Problem, kappa: float) -> Problem:
    """Return the problem with a penalty of strength `kappa`."""
    return replace(problem, coupling=replace(problem.chosen, kappa=kappa))


def kappa_unit(problem: Problem) -> float:
    """Return the strength of a penalty that resists the shortest waves about as stiffly as the bonds do."""
    lattice = problem.lattice
    stiffness = (
        np.abs(bloch(problem, problem.path.start.F).elasticity).max() * lattice.volume / lattice.shell_radius(1) ** 2
    )
    return float(stiffness / len(lattice.neighbours) ** 2) or 1.0


def flat_kappa(problem: Problem, t: float) -> float:
    """Return the smallest penalty with which a flat interface at load t keeps half the stability of the lattice.

    The result is 0 in 3D and for a blended method.
    """
    F, coupling = problem.path(t).F, replace(problem.chosen, kappa=0.0)
    if problem.lattice.dim == 3 or isinstance(coupling.function, Blended):
        return 0.0
    unpenalised = flat(problem, F, coupling)
    target = unpenalised.bulk / 2
    if target <= 0 or unpenalised.margin(target, 1)[0] >= 0:
        return 0.0
    # On the chain, kappa_0 is known to be sufficient unless there are ghost forces.
    has_known_bound = (
        problem.lattice.dim == 1 and unpenalised.strip.model.ghost_force() < 1e-9 * unpenalised.strip.model.modulus
    )
    high = penalty_bounds(unpenalised.strip).least if has_known_bound else 100 * kappa_unit(problem)
    low = 1e-6 * high
    while high > 1.2 * low:
        middle = (low * high) ** 0.5
        enough = flat(problem, F, replace(coupling, kappa=middle)).margin(target, 1)[0] >= 0
        low, high = (low, middle) if enough else (middle, high)
    return float(1.1 * high)


def unbounded_kappa(problem: Problem, stop: float | None = None) -> float:
    """Return the penalty that a flat interface needs at the base load or, with `stop`, along the path.

    The path is sampled up to just below the ideal strength, or just below `stop` if the lattice stays stable.
    """
    if stop is None:
        return flat_kappa(problem, 0.0)
    last = (ideal_strength(problem, stop, 1e-9) or stop) * (1 - (1e-6 if problem.lattice.dim == 1 else 1e-3))
    return max(flat_kappa(problem, fraction * last) for fraction in (0, 0.5, 1))


def with_flat_kappa(problem: Problem, stop: float | None = None) -> Problem:
    """Return the problem with an "auto" penalty replaced by the value that a flat interface needs.

    This is for studies that follow no finite model.
    """
    if problem.chosen.kappa != "auto":
        return problem
    return with_kappa(problem, unbounded_kappa(problem, stop) if problem.chosen.has_interface else 0.0)


def solve_with_penalty(problem: Problem, solve: Solve, stop: float | None = None) -> tuple[Solution, dict[str, Any]]:
    """Solve with the given penalty, or choose the penalty if it is "auto".

    Return the solution, and the values of the result that describe the choice.
    """
    if problem.chosen.mismatch == "auto":
        if problem.domain.shape != "strip":
            raise InputError("coupling.mismatch: it applies only at a flat interface. Remove it.")
        coupling = flat(problem, problem.path.start.F, replace(problem.chosen, kappa=0.0)).strip.model.coupling
        problem = replace(problem, coupling=replace(problem.chosen, mismatch=coupling.mismatch))
    if problem.chosen.kappa != "auto" or not problem.chosen.has_interface:
        return solve(problem, None), {}
    try:
        unpenalised: Solution | None = solve(with_kappa(problem, 0.0), None)
    except UnstableInterface:
        unpenalised = None
    best = unpenalised or _solve_with_stable_start(problem, solve)
    # With an expensive potential, the trials would cost too much, so the verdict is left to detect a spurious mode.
    if stop is not None and not best.history.backend.is_expensive:
        try:
            best = _raise_kappa(problem, solve, best, stop)
        except OutOfTime as error:
            text = "the budget ended before the penalty was chosen, so the load may be too low. Raise study.seconds."
            best = best.add_note(record_setback(error).to_notice("unfinished-penalty", text))
    if unpenalised is None or (stop is not None and not (unpenalised.critical and best.critical)):
        return best, {"kappa_shift": None}
    shift = (
        best.history.last.energy - unpenalised.history.last.energy
        if stop is None
        else best.critical[0].t - unpenalised.critical[0].t
    )
    return best, {"kappa_shift": float(shift)}


def _solve_with_stable_start(problem: Problem, solve: Solve) -> Solution:
    """Double the penalty until the start is stable, since corners can need more penalty than a flat interface."""
    kappa = max(flat_kappa(problem, 0.0), 1e-3 * kappa_unit(problem))
    for _ in range(14):
        try:
            return solve(with_kappa(problem, kappa), None)
        except UnstableInterface:
            kappa *= 2
    raise SolverError(
        f"no penalty up to kappa = {kappa:.3g} makes the start stable. Choose another coupling.method, "
        "or start from a smaller load."
    )


def _fraction_on_atoms(model: Model, mode: Array) -> float:
    """Return the fraction of the mode that lies on atoms away from the interface.

    A small blended core has no site away from the interface, so with a blend each site counts with its atomistic
    weight.
    """
    if (beta := model.scheme.blend) is None:
        return mode_fractions(model, mode)["core"]
    return float(np.average(1 - model.geometry.on_free(beta), weights=model.norm.nodal_contributions(mode)))


def _raise_kappa(problem: Problem, solve: Solve, best: Solution, stop: float) -> Solution:
    """Raise the penalty for as long as the interface limits the critical load, and return the best solution."""

    def is_limited_by_interface(solution: Solution) -> bool:
        """Return whether the load is below the lattice's own limit, and the mode does not belong to a defect."""
        if not solution.critical:
            return False
        critical = solution.critical[0]
        if problem.defects and _fraction_on_atoms(solution.model, critical.mode) > 0.5:
            return False
        return phonon_constant(solution, critical.t * (1 + _MIN_LOAD_GAIN)) > 0

    if not is_limited_by_interface(best):
        return best
    if problem.lattice.dim == 1 and problem.chosen.name != "qce" and not isinstance(problem.chosen.function, Blended):
        kappa = max(float(best.model.coupling.kappa), unbounded_kappa(problem, stop))
        return solve(with_kappa(problem, kappa), best) if kappa > float(best.model.coupling.kappa) else best
    limit = ideal_strength(problem, stop) or stop
    # The first guess is the penalty that a flat interface needs at a slightly higher load, a tenth of the way to the
    # lattice's limit.
    guess = flat_kappa(problem, min(limit * (1 - 1e-3), 0.9 * best.critical[0].t + 0.1 * limit))
    kappa = max(2 * float(best.model.coupling.kappa), guess, 0.01 * kappa_unit(problem))
    for _ in range(12):
        trial = solve(with_kappa(problem, kappa), best)
        if trial.critical and trial.critical[0].t < best.critical[0].t * (1 + _MIN_LOAD_GAIN):
            break
        best, kappa = trial, 2 * kappa
        if not is_limited_by_interface(best):
            break
    return best
