"""The stable equilibrium at the base load, and its energy."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from acfem.errors import InputError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.equilibrium import add_modes, find_equilibrium, place_line_defect, require_hessian
from acfem.paths.homogeneous import require_stable_crystal
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import Stepping
from acfem.paths.solution import Solution
from acfem.potentials import abilities_of
from acfem.results.describe import model_values, optional_fields
from acfem.results.energies import defect_energies, reference_energies
from acfem.results.headline import presentation
from acfem.results.loads import load_values, state_values
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.warnings import plane_rounding, warn_of_rounding, warnings_of
from acfem.states import relax_state
from acfem.studies.answering import find_answer, keep_to_budget
from acfem.studies.guard import study
from acfem.trust.budget import Budget
from acfem.trust.correction import correct_energy
from acfem.trust.sizes import small_linear_model

_ENERGY_SHARE, _FINAL_SHARE = 0.1, 1e-3  # of the tolerance, that a model's relaxation and the last one's may leave
_CHEAP_MODES = 5e9  # flops of a factorisation below which the lowest mode is computed unasked


@study
def relax(
    problem: Problem,
    *,
    tolerance: float | None = None,
    budget: Budget | None = None,
    modes: int | None = None,
    references: Mapping[str, float] | None = None,
    core_radius: float | None = None,
    monitor: Monitor = SILENT,
) -> Result:
    """The stable equilibrium at the base load, with its `relaxation_energy`.

    With `tolerance`, the domain is chosen so that the energy has that relative error for the infinite crystal.
    `modes` lowest eigenpairs are computed; by default one, where that is cheap and no tolerance is given.
    `references` gives the energy of an atom of each element in its reservoir, for the formation energy.
    `core_radius` is the length at which a dislocation's `core_energy` is stated; by default its Burgers vector's.
    """
    charges, omissions = reference_energies(problem, references or {}), Omissions()
    if core_radius is not None and not (core_radius > 0 and line_of(problem).has_core_energy):
        raise InputError("study.core_radius: it is a positive length, for a dislocation. Change or remove it.")
    if problem.domain.centre == "tips" and tolerance is None:
        raise InputError("domain.centre: with 'tips' the energy would lack that of the slit's faces. Use 'defects'.")
    if tolerance is not None:
        _require_finite_energy(problem)

    has_hessian = abilities_of(problem.potential).has_site_energies
    if modes:
        require_hessian(problem, "study.modes: an eigenvalue of a finite model")

    def solve(sized: Problem, warm: Solution | None) -> Solution:
        start = warm.history.state if warm else None
        if start is None and (sized.lattice.dim, sized.domain.order) == (3, 2) and tolerance and has_hessian:
            start = find_equilibrium(small_linear_model(sized), monitor, None, True, _ENERGY_SHARE * tolerance)
        # The first model is small. Its certificate keeps the larger ones, which start from it, off a saddle.
        certify = tolerance is None or start is None or problem.coupling is not None
        found = find_equilibrium(sized, monitor, start, certify, _ENERGY_SHARE * (tolerance or 0))
        return Solution.of(found) if tolerance is None else correct_energy(found)

    with keep_to_budget("relax", budget, tolerance) as allowance:
        problem = place_line_defect(problem, monitor)
        solution, _, extra, tables, notes = find_answer(
            problem, tolerance, allowance, solve, lambda s: s.history.points[0].energy, monitor
        )
        if modes is None:
            modes = int(tolerance is None and has_hessian and solution.model.factoriser.flops < _CHEAP_MODES)
        count = Stepping(modes=modes).modes
        with omissions.optional("the examination of the last model's stability", within_budget=True):
            if tolerance is not None:
                settled = correct_energy(relax_state(solution.history.state, tolerance=_FINAL_SHARE * tolerance))
                same_mesh = settled.model.geometry.mesh is solution.model.geometry.mesh
                solution = replace(settled, errors=solution.errors if same_mesh else None)
            if count:
                monitor.progress("eigenvalues")
                solution = solution.amend(points=[add_modes(solution.history.state, count).point])
    state, point, line = solution.history.state, solution.history.last, line_of(solution.problem)
    values: dict[str, Any] = {"relaxation_energy": float(point.energy), **extra}
    notes += _account_for_rounding(solution, values)
    with omissions.optional("the formation energy"):
        if problem.defects and problem.path.is_homogeneous:  # a far field's own energy grows without bound
            energies, remarks = defect_energies(solution, charges)
            values, notes = values | energies, notes + remarks
    with omissions.optional("the description of the core"):
        core, curves, _ = line.describe_core(state)
        values, tables = values | core, tables | curves
        values |= line.core_energy_values(state, core_radius, values.get("error_estimate"))
    with omissions.optional("the load in physical terms"):
        if not line.has_remote_stress:
            values |= load_values(problem, point.t)
        elif problem.load.base is not None or problem.load.start:
            values |= state_values(problem, point.t)
    if len(point.gammas):
        values["gamma"] = float(point.gammas[0])
    values["certified_stable"] = solution.certified or values.get("gamma", 0) > 0
    if not values["certified_stable"] and not omissions.warnings:
        notes += ("no factorisation has certified this large model as stable; set study.modes = 1 for that.",)
    values |= model_values(solution, omissions)
    with omissions.optional("the checks of the potential"):
        notes += warnings_of(solution, stiffness_matters=False) + plane_rounding(problem, values)
    fields = optional_fields(solution, omissions)
    return Result("relax", presentation("relax", problem, values) | values, tables, fields, notes + omissions.warnings)


def _account_for_rounding(solution: Solution, values: dict[str, Any]) -> tuple[str, ...]:
    """Keep the error estimate in `values` above the rounding of the potential's energies, and warn if that matters."""
    energy, rounding = values["relaxation_energy"], solution.model.energy_rounding
    if "tolerance" not in values:
        return warn_of_rounding("each energy", energy, rounding, "eV")
    if values["error_estimate"] is not None and rounding > values["error_estimate"]:
        values["error_estimate"] = rounding
        values["tolerance_met"] &= rounding <= values["tolerance"] * abs(energy)
        values.pop("error_parts", None)
    return warn_of_rounding("each energy", energy, rounding, "eV", values["tolerance"])


def _require_finite_energy(problem: Problem) -> None:
    if problem.load.force is not None and problem.load.force.beta:
        raise InputError(
            "study.tolerance: under a net dead load the relaxation energy of the infinite chain is infinite. "
            "Give domain.radius instead."
        )
    line_of(problem).require_finite_energy()
    require_stable_crystal(problem)
