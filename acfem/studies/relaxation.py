"""The studies at t = 0: `stability` of the homogeneous state, and `relax`."""

from dataclasses import replace
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.linalg import lowest_modes
from acfem.potentials import homogeneous
from acfem.solvers import PathPoint, UnstableStart
from acfem.studies.accuracy import Budget, refine
from acfem.studies.equilibrium import equilibrium, settle
from acfem.studies.following import Stepping
from acfem.studies.homogeneous import bloch, unbounded_stability
from acfem.studies.monitor import SILENT, Monitor
from acfem.studies.problem import Problem
from acfem.studies.result import Result
from acfem.studies.solution import Solution, study
from acfem.studies.stabilise import stabilised, with_flat_kappa


@study
def stability_constant(problem: Problem, *, modes: int = 3, monitor: Monitor = SILENT) -> Result:
    """The stability constant `gamma` of y = F x at the base load: the least <Hu, u> / integral of |grad u|^2."""
    problem = with_flat_kappa(problem)
    if problem.domain.shape in ("infinite", "half-space"):
        return unbounded_stability(problem)

    def at_rest(resolved: Problem, warm: Solution | None) -> Solution:
        model = resolved.model()
        monitor.progress(f"eigenvalues of {model.size:,} unknowns")
        return _with_modes(
            Solution(resolved, model, [PathPoint(0.0, np.zeros(model.size), 0.0)]),
            max(Stepping(modes=modes).modes, 1),
        )

    solution = stabilised(problem, at_rest)[0]
    gammas = solution.points[0].gammas
    values = {
        "gamma": float(gammas[0]),
        "gammas": gammas.tolist(),
        "gamma_lattice": bloch(problem, problem.path.start.F).atomistic.gamma,
    }
    return Result("stability", values | solution.values(), {}, solution.fields(), solution.warnings())


@study
def relax(
    problem: Problem,
    *,
    tolerance: float | None = None,
    budget: Budget | None = None,
    modes: int | None = None,
    monitor: Monitor = SILENT,
) -> Result:
    """The stable equilibrium at the base load, with its `relaxation_energy`.

    With `tolerance`, the domain is chosen so that the energy has that relative error for the infinite crystal.
    `modes` lowest eigenpairs are computed; by default one, where that is cheap and no tolerance is given.
    """
    extra: dict[str, Any] = {}
    tables, notes = {}, tuple[str, ...]()
    if tolerance is None:
        solution, extra = stabilised(problem, lambda sized, warm: equilibrium(sized, monitor, warm))
    else:
        if problem.load.force is not None and problem.load.force.beta:
            raise InputError(
                "study.tolerance: under a net dead load the relaxation energy of the infinite chain is infinite. "
                "Give domain.radius instead."
            )
        if (gamma := bloch(problem, problem.path.start.F).atomistic.gamma) <= 0:
            raise UnstableStart(
                f"the crystal is already unstable at load.base (lattice stability constant {gamma:.4g}). "
                "Start from a smaller strain."
            )

        def solve(sized: Problem, warm: Solution | None) -> Solution:
            # The first model is small. Its certificate keeps the larger ones, which start from it, off a saddle.
            return stabilised(
                sized,
                lambda resolved, _: equilibrium(
                    resolved, monitor, warm, warm is None or sized.coupling is not None, 0.1 * tolerance
                ),
            )[0]

        ladder = refine(problem, tolerance, budget or Budget(), solve, lambda found: found.points[0].energy, monitor)
        solution = settle(ladder.solutions[-1], tolerance=1e-3 * tolerance)
        extra, tables, notes = ladder.values(tolerance), {"refinement": ladder.table}, ladder.warnings()
    if modes is None:
        modes = int(tolerance is None and solution.model.factoriser.flops < 5e9)
    values: dict[str, Any] = {"relaxation_energy": float(solution.points[0].energy), **extra}
    if problem.defects and not solution.model.geometry.screws:
        values["formation_energy"] = values["relaxation_energy"] + _unrelaxed_formation_energy(solution)
    if Stepping(modes=modes).modes:
        monitor.progress("eigenvalues")
        solution = _with_modes(solution, modes)
        values["gamma"] = float(solution.points[0].gammas[0])
    values["certified_stable"] = solution.certified or values.get("gamma", 0) > 0
    if not values["certified_stable"]:
        notes += ("no factorisation has certified this large model as stable; set study.modes = 1 for that.",)
    return Result("relax", values | solution.values(), tables, solution.fields(), notes + solution.warnings())


def _with_modes(solution: Solution, count: int) -> Solution:
    model, point = solution.model, solution.points[0]
    found = lowest_modes(model.evaluate(point.u, hessian=True).hessian, model.norm_matrix, model.factoriser, count)
    return replace(solution, points=[replace(point, gammas=found.values, modes=found.vectors)])


def _unrelaxed_formation_energy(solution: Solution) -> float:
    """The energy of the atoms that are there, at u = 0, less that of as many host atoms in the perfect crystal."""
    model, F = solution.model, solution.model.path.start.F
    perfect = homogeneous(model.potential, model.geometry.bonds, F, False).energy[0]

    def excess(weights: Array, energies: Array, shares: Array | float) -> float:
        return float(np.sum(weights * energies - shares * perfect))

    return sum(
        excess(term.weights, term.at_rest(F).energy, block.weights)
        for block, term in model.site_terms
        if term not in model.perfect_terms
    )
