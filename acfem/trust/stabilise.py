"""kappa = "auto": close to the least penalty that removes the interface's own modes."""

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
from acfem.stability import penalty_bounds
from acfem.trust.evidence import mode_shares, phonon_constant

_GAIN = 2e-4  # a doubling of kappa that raises the critical load by less than this share is not worth it
Solve = Callable[[Problem, Solution | None], Solution]


def with_kappa(problem: Problem, kappa: float) -> Problem:
    return replace(problem, coupling=replace(problem.chosen, kappa=kappa))


def kappa_unit(problem: Problem) -> float:
    """A penalty about as stiff as the bonds against the shortest waves."""
    lattice = problem.lattice
    stiffness = (
        np.abs(bloch(problem, problem.path.start.F).elasticity).max() * lattice.volume / lattice.shell_radius(1) ** 2
    )
    return float(stiffness / len(lattice.neighbours) ** 2) or 1.0


def flat_kappa(problem: Problem, t: float) -> float:
    """The least penalty with which a flat interface at load t keeps half the stability of the lattice."""
    F, coupling = problem.path(t).F, replace(problem.chosen, kappa=0.0)
    if problem.lattice.dim == 3 or isinstance(coupling.function, Blended):
        return 0.0
    plain = flat(problem, F, coupling)
    target = plain.bulk / 2
    if target <= 0 or plain.margin(target, 1)[0] >= 0:
        return 0.0
    # On the chain kappa_0 is known to suffice, unless there are ghost forces.
    known = problem.lattice.dim == 1 and plain.strip.model.ghost_force() < 1e-9 * plain.strip.model.modulus
    high = penalty_bounds(plain.strip).least if known else 100 * kappa_unit(problem)
    low = 1e-6 * high
    while high > 1.2 * low:
        middle = (low * high) ** 0.5
        enough = flat(problem, F, replace(coupling, kappa=middle)).margin(target, 1)[0] >= 0
        low, high = (low, middle) if enough else (middle, high)
    return float(1.1 * high)


def unbounded_kappa(problem: Problem, stop: float | None = None) -> float:
    """For a flat interface: at the base load, or along the path until close to the end of the lattice's stability."""
    if stop is None:
        return flat_kappa(problem, 0.0)
    last = (ideal_strength(problem, stop, 1e-9) or stop) * (1 - (1e-6 if problem.lattice.dim == 1 else 1e-3))
    return max(flat_kappa(problem, share * last) for share in (0, 0.5, 1))


def with_flat_kappa(problem: Problem, stop: float | None = None) -> Problem:
    """With an "auto" penalty resolved from the flat interface alone, for studies that follow no finite model."""
    if problem.chosen.kappa != "auto":
        return problem
    return with_kappa(problem, unbounded_kappa(problem, stop) if problem.chosen.has_interface else 0.0)


def solve_with_penalty(problem: Problem, solve: Solve, stop: float | None = None) -> tuple[Solution, dict[str, Any]]:
    """Solve with the penalty as given, or chosen. Also returns what to report of the choice."""
    if problem.chosen.mismatch == "auto":
        if problem.domain.shape != "strip":
            raise InputError("coupling.mismatch: it applies only at a flat interface. Remove it.")
        coupling = flat(problem, problem.path.start.F, replace(problem.chosen, kappa=0.0)).strip.model.coupling
        problem = replace(problem, coupling=replace(problem.chosen, mismatch=coupling.mismatch))
    if problem.chosen.kappa != "auto" or not problem.chosen.has_interface:
        return solve(problem, None), {}
    try:
        plain: Solution | None = solve(with_kappa(problem, 0.0), None)
    except UnstableInterface:
        plain = None
    best = plain or _stable_start(problem, solve)
    if (
        stop is not None and not best.history.backend.is_expensive
    ):  # otherwise each trial is dear, and is left to the verdict
        try:
            best = _raise_kappa(problem, solve, best, stop)
        except OutOfTime:
            note = "the budget ended before the penalty was chosen, so the load may be too low. Raise study.seconds."
            best = best.add_note(note)
    if plain is None or (stop is not None and not (plain.critical and best.critical)):
        return best, {"kappa_shift": None}
    shift = (
        best.history.last.energy - plain.history.last.energy
        if stop is None
        else best.critical[0].t - plain.critical[0].t
    )
    return best, {"kappa_shift": float(shift)}


def _stable_start(problem: Problem, solve: Solve) -> Solution:
    """Corners can need more than the flat interface does."""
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


def _share_on_atoms(model: Model, mode: Array) -> float:
    """Clear of a sharp interface. A small blended core has no such site, so there each counts with its weight."""
    if (beta := model.scheme.blend) is None:
        return mode_shares(model, mode)["core"]
    return float(np.average(1 - model.geometry.on_free(beta), weights=model.norm.nodal_contributions(mode)))


def _raise_kappa(problem: Problem, solve: Solve, best: Solution, stop: float) -> Solution:
    def at_interface(solution: Solution) -> bool:
        """Whether the load is below the lattice's own limit, with a mode that is not a defect's."""
        if not solution.critical:
            return False
        critical = solution.critical[0]
        if problem.defects and _share_on_atoms(solution.model, critical.mode) > 0.5:
            return False
        return phonon_constant(solution, critical.t * (1 + _GAIN)) > 0

    if not at_interface(best):
        return best
    if problem.lattice.dim == 1 and problem.chosen.name != "qce" and not isinstance(problem.chosen.function, Blended):
        kappa = max(float(best.model.coupling.kappa), unbounded_kappa(problem, stop))
        return solve(with_kappa(problem, kappa), best) if kappa > float(best.model.coupling.kappa) else best
    limit = ideal_strength(problem, stop) or stop
    # What a flat interface needs a tenth of the way on towards the lattice's limit is the first guess.
    guess = flat_kappa(problem, min(limit * (1 - 1e-3), 0.9 * best.critical[0].t + 0.1 * limit))
    kappa = max(2 * float(best.model.coupling.kappa), guess, 0.01 * kappa_unit(problem))
    for _ in range(12):
        trial = solve(with_kappa(problem, kappa), best)
        if trial.critical and trial.critical[0].t < best.critical[0].t * (1 + _GAIN):
            break
        best, kappa = trial, 2 * kappa
        if not at_interface(best):
            break
    return best
