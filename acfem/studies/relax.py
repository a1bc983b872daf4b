"""The stable equilibrium at the base load, and its energy."""

from collections.abc import Mapping
from typing import Any

from acfem.errors import InputError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.equilibrium import add_modes, place_line_defect, require_hessian
from acfem.paths.homogeneous import require_stable_crystal
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import Stepping
from acfem.potentials import abilities_of
from acfem.results.describe import model_values, optional_fields
from acfem.results.energies import defect_energies, reference_energies
from acfem.results.headline import headline_values
from acfem.results.loads import fixed_load_values
from acfem.results.omissions import Omissions
from acfem.results.point_defects import change_values, dipole_values, has_only_point_defects
from acfem.results.result import Result
from acfem.results.warnings import account_for_rounding, warn_of_plane_rounding, warnings_of
from acfem.studies.answering import find_answer, keep_to_budget
from acfem.studies.guard import study
from acfem.studies.relaxer import Relaxer, relaxation_energy
from acfem.studies.separate_defects import compare_with_separate_defects
from acfem.trust.budget import Budget
from acfem.trust.cost import Workload, announce_cost

_STABILITY_TEST = (
    "Not certified. An iteration on differences of forces, started from random forces, found no mode without "
    "stiffness. It can miss one. With study.modes = 1, a factorisation decides."
)
_NO_CORE_ENERGY = (
    "there is no core_energy. It needs the energy of each atom, and this potential gives none that follow its energy."
)
_CHEAP_FLOPS = 5e9  # if a factorisation takes fewer flops than this, the lowest mode is computed by default
_WORKLOAD = Workload(25, 35, 150)  # as measured for the examples


@study
def relax(
    problem: Problem,
    *,
    tolerance: float | None = None,
    budget: Budget | None = None,
    modes: int | None = None,
    references: Mapping[str, float] | None = None,
    core_radius: float | None = None,
    keep_symmetry: bool = False,
    monitor: Monitor = SILENT,
) -> Result:
    """Relax the crystal to a stable equilibrium at a fixed load, and compute the energy of its defects.

    The load parameter t is fixed at `load.start`. By default this is 0, so that the deformation gradient is
    `load.base`, but a sharp crack tip starts at Griffith's value.

    The meaning and the unit of the load parameter t follow from `problem.load`:

    - Strain (`direction`): the deformation gradient is F = base + t * direction, and t has no unit. If `direction` has
      a single entry 1 and `base` is the default, t is that component of the engineering strain.
    - Stress (`stress`): the Cauchy stress far from the defects is t * stress. If the non-zero entries of `stress` are
      1, t is that stress in GPa.
    - Crack tip: the stress intensity factors are t * intensity. By default, t is K_I in MPa m^0.5.
    - Dislocation, with no `base`, `direction` or `stress`: t is the resolved shear stress on the glide plane, in GPa.

    These units, and those below, hold for a real material in three dimensions. `Load` gives the other cases. Model
    potentials have no units.

    Parameters
    ----------
    problem : Problem
        The crystal, its potential, its defects and its load.
    tolerance : float, optional
        The relative error that both the formation energy and the relaxation energy may have against the infinite
        crystal. acfem then chooses the domain, which may be a periodic cell, and refines the model. By default, the
        study solves the problem once, on `problem.domain`.
    budget : Budget, optional
        The limits on time and memory. With a tolerance, the default is 600 seconds and half the machine's memory.
        Without one, there is no limit by default.
    modes : int, optional
        The number of lowest eigenpairs of the Hessian to compute, from 0 to 50. The default is 1 if that is cheap and
        no tolerance is given, and 0 otherwise.
    references : mapping of str to float, optional
        The energy of one atom of each element in its reservoir, in eV, for the formation energy. By default, the host
        has that of the perfect crystal, and a metal or a semiconductor that of its own lowest crystal.
    core_radius : float, optional
        The radius for which the core energy of a dislocation is stated, in angstrom. The default is the length of the
        Burgers vector.
    keep_symmetry : bool, optional
        If True, point defects keep their symmetry even where that is a saddle, as in the tables of formation energies
        that papers print. Their stability is then not tested. This needs a `tolerance`. The default is False.
    monitor : Monitor, optional
        The object that receives progress reports and checkpoints. By default, the study is silent.

    Returns
    -------
    Result
        The energies of a column-periodic crystal are per period. The main values are:

        - `relaxation_energy`: the energy of the equilibrium minus that of the unrelaxed state with the same defects, in
          eV.
        - `formation_energy` and `energy_change`: the energy of the defects with and without the reservoirs, in eV.
          Beside a crack tip or a dislocation, they are those of the other defects.
        - `formation_energy_as_placed` and `energy_change_as_placed`: the same for the point defects as they were
          placed, if the study has found a lower state.
        - `binding_energy`: for several defects, the sum of their separate energies minus their joint energy, in eV.
        - `dipole` (eV) and `relaxation_volume` (angstrom^3), for defects in three dimensions.
        - `turns_into`: what the point defects have become, if the relaxation has changed their kind.
        - `core_energy` (eV/angstrom), `core_position` and `partial_separation` (angstrom), for a dislocation.
        - `gamma`: the stability constant in eV/angstrom^3, if a mode was computed.
        - `certified_stable`: whether a factorisation has shown that the equilibrium is stable.
        - `error_estimate` (eV) and `tolerance_met`, if a tolerance was given.

        `fields` holds the displacements and the modes.

    Examples
    --------
    >>> import acfem
    >>> crystal, morse = acfem.triangular(), acfem.Morse(a=4.0, shells=2)
    >>> problem = acfem.Problem(crystal, morse, acfem.Domain(radius=6), defects=[acfem.Vacancies([[0, 0]])])
    >>> result = acfem.relax(problem)
    >>> round(result.relaxation_energy, 4), round(result.formation_energy, 2), result.certified_stable
    (-0.0184, 6.61, True)
    """
    reservoirs, omissions = reference_energies(problem, references or {}), Omissions()
    if core_radius is not None and not (core_radius > 0 and line_of(problem).has_core_energy):
        raise InputError("study.core_radius: this key needs a dislocation and a positive length. Change or remove it.")
    if problem.domain.centre == "tips" and tolerance is None:
        raise InputError(
            "domain.centre: with 'tips', the energy would lack the part from the slit's faces. Use 'defects'."
        )
    if tolerance is not None:
        _require_finite_energy(problem)

    has_hessian = abilities_of(problem.potential).has_site_energies
    if modes:
        require_hessian(problem, "study.modes: an eigenvalue of a finite model")

    relaxer = Relaxer(tolerance, keep_symmetry, has_only_point_defects(problem), reservoirs, monitor)
    with keep_to_budget("relax", budget, tolerance) as allowance:
        announce_cost(problem, tolerance, allowance, monitor, _WORKLOAD, for_a_load=False)
        problem = place_line_defect(problem, monitor)
        solution, smaller, extra, tables, notes, _ = find_answer(
            problem,
            tolerance,
            allowance,
            relaxer.solve,
            relaxation_energy,
            monitor,
            first=relaxer.choose_first_model(problem),
            magnitude=relaxer.magnitude,
        )
        if modes is None:
            modes = int(tolerance is None and has_hessian and solution.model.factoriser.flops < _CHEAP_FLOPS)
        count = Stepping(modes=modes).modes
        with omissions.optional("the examination of the last model's stability", within_budget=True):
            if tolerance is not None and not solution.problem.domain.is_cell:
                solution = relaxer.finish(solution, extra)
            if count:
                monitor.progress("eigenvalues")
                solution = solution.amend(points=[add_modes(solution.history.state, count).point])
        values: dict[str, Any] = {"relaxation_energy": float(solution.history.last.energy), **extra}
        with omissions.optional("the formation energy"):
            if problem.defects and problem.path.is_homogeneous:  # a far field's own energy grows without bound
                energies, remarks = defect_energies(solution, reservoirs)
                values, notes = values | energies, notes + remarks
        with omissions.optional("the energy as placed", within_budget=True):
            values |= relaxer.describe_as_placed(solution, smaller, values)
        with omissions.optional("the comparison with the separate defects", within_budget=True):
            energies, remarks = compare_with_separate_defects(
                solution, smaller, reservoirs, lambda one: relaxer.solve(one, None)
            )
            values, notes = values | energies, notes + remarks
    state, point, line = solution.history.state, solution.history.last, line_of(solution.problem)
    own = values.get("formation_energy", values.get("energy_change"))
    rounded = account_for_rounding(values, relaxer.magnitude(solution) or own or 0.0, solution.model.energy_rounding)
    notes += (own is not None and account_for_rounding(values, own, solution.model.unrelaxed_rounding)) or rounded
    with omissions.optional("the description of the point defects"):
        values |= change_values(solution)
        values |= dipole_values(solution, smaller)
    with omissions.optional("the description of the core"):
        core, curves, _ = line.describe_core(state)
        values, tables = values | core, tables | curves
        values |= line.core_energy_values(state, core_radius, values.get("error_estimate"))
    notes += (_NO_CORE_ENERGY,) * ("energy_factor" in values and "core_energy" not in values)
    with omissions.optional("the load in physical terms"):
        values |= fixed_load_values(problem)
    if len(point.gammas):
        values["gamma"] = float(point.gammas[0])
    values["certified_stable"] = values.get("gamma", 0) > 0 or (solution.certified and state.backend.can_certify)
    if solution.certified and not values["certified_stable"]:
        values["stability_test"] = _STABILITY_TEST
    values |= model_values(solution, omissions)
    with omissions.optional("the checks of the potential"):
        notes += warnings_of(solution, stiffness_matters=False) + warn_of_plane_rounding(problem, values)
    fields = optional_fields(solution, omissions)
    return Result(
        "relax", headline_values("relax", problem, values) | values, tables, fields, notes + omissions.warnings
    )


def _require_finite_energy(problem: Problem) -> None:
    """Raise an error unless the infinite crystal is stable and has a finite relaxation energy."""
    if problem.load.force is not None and problem.load.force.beta:
        raise InputError(
            "study.tolerance: under a net dead load the relaxation energy of the infinite chain is infinite. "
            "Give domain.radius instead."
        )
    line_of(problem).require_finite_energy()
    require_stable_crystal(problem)
