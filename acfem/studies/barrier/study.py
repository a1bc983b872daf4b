"""The energy barrier of a defect's elementary step, at a fixed load."""

import math
from collections.abc import Sequence
from dataclasses import replace

from acfem.barriers import find_steps
from acfem.barriers.loads import find_balanced_load
from acfem.barriers.path import relax_images
from acfem.barriers.solving import RisingLoads
from acfem.catalogue.study import Study
from acfem.errors import InputError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.bounds import with_stop
from acfem.paths.homogeneous import require_stable_crystal
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import load_stop
from acfem.paths.solution import Solution
from acfem.potentials import abilities_of
from acfem.quantities import Quantity
from acfem.results.barriers import add_energy_path, barrier_unit
from acfem.results.draft import Draft
from acfem.results.frames import add_fields
from acfem.results.loads import add_fixed_load
from acfem.results.models import add_answer, add_model_values
from acfem.results.point_defects import change_values, has_only_point_defects
from acfem.results.result import Result
from acfem.results.reviews import add_reviews, warn_of_rounding
from acfem.studies.barrier.steps import AllSteps, add_barrier_curve
from acfem.studies.barrier.values import (
    add_attempt_frequency,
    add_rate,
    describe_step,
    saddle_dipole_values,
    write_headline,
)
from acfem.studies.common.soft_lines import bounding_soft_lines
from acfem.trust.budget import Budget
from acfem.trust.cost import Workload
from acfem.trust.energies import EnergyModels, estimate_energy
from acfem.trust.saddles import first_model_that_holds
from acfem.trust.sizes import require_automatic_domain

_MAX_LOADS = 50  # each costs about as much as the barrier itself
_MAX_TEMPERATURE = 1e4  # kelvin; no crystal is solid there
_WORKLOAD = Workload(170, 0.45)  # as measured for the examples


@Study("barrier", answer="barrier", tables={"jumps": "Jumps", "barriers": "Barriers against the load"})
def barrier(
    problem: Problem,
    *,
    tolerance: float | None = None,
    budget: Budget | None = None,
    jump: Sequence[float] | None = None,
    loads: Sequence[float] | None = None,
    temperature: float | None = None,
    frequency: bool = True,
    negligible: float | None = None,
    monitor: Monitor = SILENT,
) -> Result:
    """Find the energy barrier of a defect's elementary step, at the load `load.start`.

    The step is the easiest jump of a point defect, the move of a dislocation to its next Peierls valley, or the next
    advance or emission of a crack tip. The study finds both end states and the path of least energy between them. Each
    saddle on that path has one negative mode, which leads to the minima on either side. If the path does not converge,
    the study raises `SolverError`.

    The barrier of a dislocation or a crack tip is that of a straight line, per length. It is no activation energy,
    because a real line crosses it by a pair of kinks.

    Parameters
    ----------
    problem : Problem
        The crystal, its potential, its defects and its load. The load parameter t is that of `critical_load`. Its
        default is 0, or Griffith's value for a sharp crack tip.
    $tolerance
    $budget
    jump : sequence of float, optional
        The displacement of a point defect, in Miller indices times the lattice constant, such as [0.5, 0.5, 0]. By
        default, the study tries every inequivalent nearest jump.
    loads : sequence of float, optional
        Further values of t at which to find the barrier. For a dislocation or a tip, the study then also finds the
        critical load at which the barrier vanishes. By default there are none.
    temperature : float, optional
        The temperature in kelvin at which the rate of a jump is given. By default there is no rate.
    frequency : bool, optional
        Whether to compute the attempt frequency of a jump in three dimensions. The default is True.
    negligible : float, optional
        A load t, by default a stress in GPa. If a dislocation glides freely at it, the study ends early with a
        `SolverError` that states upper bounds. With a tolerance, the default is a shear stress of 0.001 GPa.
    $monitor

    Returns
    -------
    Result
        The main values are:

        - `barrier`: the highest energy on the path less that of the start, in eV, or in eV/angstrom for a line.
        - `backward_barrier`: the same from the end.
        - `error_estimate` (in the unit of the barrier) and `tolerance_met`, if a tolerance was given.
        - `jump`, `attempt_frequency` (THz), `rate` (1/s) and `saddle_dipole` (eV), for a point defect.
        - `barrier_per_b`: the barrier of a dislocation, in meV per length of its Burgers vector.
        - `balanced_stress_intensity` and `griffith` (MPa m^0.5), for a tip. At the first, both barriers are equal.

        The table `energy_path` has the energy of each image, and `fields` has one frame for each. The table `jumps`
        lists all jumps, and `barriers` lists the barrier at each of the `loads`.

    Examples
    --------
    >>> import acfem
    >>> problem = acfem.Problem(acfem.fcc(), acfem.metal("Cu"), defects=[acfem.Vacancies([[0, 0, 0]])])
    >>> result = acfem.barrier(problem, tolerance=0.01, frequency=False)
    >>> round(result.barrier, 1), result.jump, result.saddles
    (0.6, [0.5, 0.5, 0.0], 1)
    """
    _check_problem(problem, tolerance)
    _check_keys(problem, jump, loads, temperature, frequency)
    draft = Draft(_with_room_for(problem, loads), tolerance, budget)

    def measure(path: Solution) -> Quantity:
        return Quantity(
            path.energy, barrier_unit(draft), {"rounding": path.model.energy_rounding / problem.lattice.period}
        )

    with draft.keep_to_budget():
        models = EnergyModels(draft.problem, draft.allowance, monitor, _WORKLOAD)
        problem = models.problem
        with bounding_soft_lines(problem, draft.allowance, negligible, monitor, needs_saddle=True):
            first = first_model_that_holds(models)
            steps = AllSteps(draft, list(find_steps(first, jump, monitor)), monitor)
            add_answer(draft, "barrier", height := models.run(steps.solve, measure, first), models)
        solved, solution, line = steps.list_models(models.found), models.solution, line_of(problem)
        step, solutions = steps.find_easiest(solved)
        with draft.optional("the relaxation of the images between the saddles", within_budget=True):
            solution = relax_images(solution)
        if not step.is_line:
            steps.add_table(solved)
        if frequency and problem.lattice.dim == 3:
            with draft.optional("the attempt frequency", within_budget=True):
                add_attempt_frequency(draft, step, first, monitor)
                if temperature is not None:
                    add_rate(draft, solution, temperature)
        if not (line.has_remote_stress or solution.history.is_open):
            with draft.optional("the K at which both barriers are equal", within_budget=True):
                monitor.progress("the load at which both barriers are equal")
                balanced = line.load_values(estimate_energy(find_balanced_load, solutions, ""))
                draft.values["balanced_stress_intensity"] = balanced["stress_intensity"]
        if loads:
            add_barrier_curve(draft, RisingLoads(step, solved, "study.loads", monitor), loads)
    draft.warn(*warn_of_rounding("each energy", height, measure(solution).errors["rounding"], tolerance))
    describe_step(draft, step, solutions)
    add_energy_path(draft, step, solution)
    with draft.optional("the description of the point defects"):
        if has_only_point_defects(problem):
            draft.add(change_values(Solution.of(solution.history.first_state)) | saddle_dipole_values(solutions))
    add_fixed_load(draft)
    add_model_values(draft, solution)
    add_reviews(draft, solution.amend(points=solution.history.points[: solution.top + 1]))
    add_fields(draft, solution)
    unstable_mode = solution.model.geometry.nodal(solution.history.points[solution.top].modes[:, 0])
    draft.fields = draft.fields and replace(draft.fields, mode=unstable_mode)
    return draft.finish(write_headline(draft))


def _with_room_for(problem: Problem, loads: Sequence[float] | None) -> Problem:
    """Return the problem with a load that rises beyond all of `loads`."""
    if not loads:
        return problem
    loaded = with_stop(problem)
    if max(loads) >= load_stop(loaded):
        raise InputError(
            f"study.loads: {max(loads):g} is beyond the last load, t = {load_stop(loaded):.4g}. Remove it."
        )
    return loaded


def _check_problem(problem: Problem, tolerance: float | None) -> None:
    lattice, is_line = problem.lattice, problem.line_defect is not None
    if not (is_line or has_only_point_defects(problem)):
        raise InputError(
            "defects: a barrier needs a point defect, a dislocation or a crack tip. Give one in [[defects]]."
        )
    if not is_line and (lattice.dim == 1 or lattice.space > lattice.dim):
        raise InputError(
            "lattice: a point defect jumps only in a crystal in two or three dimensions. Remove lattice.columns, or "
            "use another kind."
        )
    if not (is_line or abilities_of(problem.potential).bonds_follow_atoms):
        raise InputError("potential: a jump needs bonds that follow the atoms. Use a potential 'eam' or 'lammps'.")
    if tolerance is not None:
        require_automatic_domain(problem)
        require_stable_crystal(problem)


def _check_keys(
    problem: Problem,
    jump: Sequence[float] | None,
    loads: Sequence[float] | None,
    temperature: float | None,
    frequency: bool,
) -> None:
    if jump is not None and problem.line_defect is not None:
        raise InputError("study.jump: it names the jump of a point defect, not the step of a line. Remove the key.")
    if loads is not None and not (len(loads) <= _MAX_LOADS and all(0 <= t < math.inf for t in loads)):
        raise InputError(f"study.loads: give up to {_MAX_LOADS} values of the load t, none of them negative.")
    if temperature is not None and not (problem.lattice.dim == 3 and frequency):
        raise InputError(
            "study.temperature: a rate needs a point defect in 3D, and its attempt frequency. Remove the key."
        )
    if temperature is not None and not 0 < temperature <= _MAX_TEMPERATURE:
        raise InputError(f"study.temperature: {temperature:g} is out of range. Give up to {_MAX_TEMPERATURE:g} kelvin.")
