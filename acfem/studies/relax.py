"""The stable equilibrium at the base load, and its energy."""

from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.model import Problem
from acfem.paths.equilibrium import equilibrium, settle, with_modes
from acfem.paths.following import Stepping
from acfem.paths.homogeneous import bloch
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.solution import Solution
from acfem.potentials import homogeneous
from acfem.results.describe import fields_of, ladder_table, ladder_values, model_values, warnings_of
from acfem.results.result import Result
from acfem.solvers import UnstableStart
from acfem.studies.guard import study
from acfem.trust.accuracy import Budget, refine
from acfem.trust.stabilise import stabilised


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
        extra, tables, notes = ladder_values(ladder), {"refinement": ladder_table(ladder)}, ladder.warnings()
    if modes is None:
        modes = int(tolerance is None and solution.model.factoriser.flops < 5e9)
    values: dict[str, Any] = {"relaxation_energy": float(solution.points[0].energy), **extra}
    if problem.defects and problem.path.is_homogeneous:  # a far field's own energy grows without bound
        values["formation_energy"] = values["relaxation_energy"] + _unrelaxed_formation_energy(solution)
    if Stepping(modes=modes).modes:
        monitor.progress("eigenvalues")
        solution = with_modes(solution, modes)
        values["gamma"] = float(solution.points[0].gammas[0])
    values["certified_stable"] = solution.certified or values.get("gamma", 0) > 0
    if not values["certified_stable"]:
        notes += ("no factorisation has certified this large model as stable; set study.modes = 1 for that.",)
    return Result("relax", values | model_values(solution), tables, fields_of(solution), notes + warnings_of(solution))


def _unrelaxed_formation_energy(solution: Solution) -> float:
    """The energy of the atoms that are there, at u = 0, less that of as many host atoms in the perfect crystal."""
    model, F = solution.model, solution.model.path.start.F
    perfect = homogeneous(model.potential, model.geometry.bonds, F, False).energy[0]

    def excess(weights: Array, energies: Array, shares: Array | float) -> float:
        return float(np.sum(weights * energies - shares * perfect))

    return sum(
        excess(term.weights, term.at_rest(model.path.start).energy, block.weights)
        for block, term in model.site_terms
        if term not in model.perfect_terms
    )
