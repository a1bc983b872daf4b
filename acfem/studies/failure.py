"""The load at which damage spreads from a defect, and the mechanism by which it spreads."""

from dataclasses import replace
from typing import Any

from acfem.clock import OutOfTime
from acfem.errors import SolverError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.bounds import with_stop
from acfem.paths.courses import find_least_failure, is_same_course
from acfem.paths.equilibrium import place_line_defect
from acfem.paths.failing import find_last_instability
from acfem.paths.following import follow_path
from acfem.paths.homogeneous import ideal_strength
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.options import COURSES, SPREAD, WIDEST_RESOLUTION, FailureOptions, Stepping, TrackingOptions, load_stop
from acfem.paths.solution import Solution
from acfem.potentials import abilities_of
from acfem.results.failures import failure_values, failure_warnings
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.setbacks import record_setback
from acfem.studies.answering import find_answer, keep_to_budget, path_result
from acfem.studies.guard import study
from acfem.studies.ideal import as_unbounded, ideal_answer, lattice_fails_first, unbounded_answer
from acfem.trust.accuracy import EXPENSIVE_BRACKET_FRACTION, MAX_BRACKET_FRACTION
from acfem.trust.budget import Budget
from acfem.trust.cost import Workload, announce_cost
from acfem.trust.probes import PROBE_LOAD_FACTOR
from acfem.trust.sizes import small_core_models
from acfem.trust.verdict import judge

_DEFAULT_RESOLUTION = 1e-4  # the default width of a bracket on a given domain, as a fraction of the load
_BRACKET_FRACTION = 0.05  # the fraction of the tolerance that the bracket on a load may use up
_CLEARANCE_IN_SEQUENCE = 1.5  # bond lengths between slip and the elements; each larger model checks that it suffices
_FIRST_BRACKET_FACTOR = 4  # the bracket on the first critical load is this many times wider, since it is not the answer
_VERDICT_COST = 1.0  # the cost of the verdict, in solves of the last model
_IDEAL_RESOLUTION = 1e-7  # the width of the bracket on the ideal strength, as a fraction of load.stop
_BEFORE_IDEAL = 0.999  # the path ends at this fraction of the ideal strength, at which every atom gives way at once
_WORKLOAD = Workload(220, 450, 750)  # as measured for the examples


@study
def failure(
    problem: Problem,
    *,
    tolerance: float | None = None,
    budget: Budget | None = None,
    spread: float = SPREAD,
    seed: int = 0,
    courses: int = COURSES,
    resolution: float | None = None,
    modes: int | None = None,
    steps: int = 8,
    verdict: bool = True,
    monitor: Monitor = SILENT,
) -> Result:
    """Find the lowest load t at which damage spreads from a defect, and the mechanism of that failure.

    The study raises t from `load.start` towards `load.stop`, and continues through every harmless instability. The
    crystal has failed when a slipped or broken bond lies `spread` lattice constants from the defect, or when a crack in
    the infinite crystal has advanced into a translate of itself. A chain fails with its first broken bond, and a
    perfect crystal at its ideal strength.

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
        The crystal, its potential, its defects and its load. Without a `stop`, acfem chooses the last value of t.
    tolerance : float, optional
        The relative error that the failure load may have against the infinite crystal. acfem then chooses the domain
        and refines the model. By default, the study solves the problem once, on `problem.domain`.
    budget : Budget, optional
        The limits on time and memory. With a tolerance, the default is 600 seconds and half the machine's memory.
        Without one, there is no limit by default.
    spread : float, optional
        The distance from the defect at which damage counts as failure, in lattice constants, up to 100. The default is
        5.
    seed : int, optional
        The seed of the small random displacements with which each descent from an instability begins. The default is 0.
    courses : int, optional
        The number of courses to try, from 1 to 100, if large events come before the failure. They have the seeds from
        `seed` upwards, and the one that fails at the least load is the answer. The default is 3.
    resolution : float, optional
        The width of the intervals that bracket the first and the last instability, as a fraction of the load. The
        default is 1e-4, or 5% of the tolerance.
    modes : int, optional
        The number of lowest eigenvalues to track along the path, from 0 to 50. By default, none is tracked.
    steps : int, optional
        The smallest number of load steps up to `load.stop`, from 1 to 1000. The default is 8.
    verdict : bool, optional
        Whether to judge if the failure is physical or an artefact of the coupling. The default is True.
    monitor : Monitor, optional
        The object that receives progress reports and checkpoints. By default, the study is silent.

    Returns
    -------
    Result
        The main values are:

        - `failure_load`: the value of t at failure, or None if damage does not spread up to `load.stop`.
        - `bracket`: two values of t that enclose the failure load.
        - `cauchy_stress` (GPa) and `strain`: the failure load in physical terms. A crack tip has `stress_intensity`
          (MPa m^0.5) in their place, and a dislocation has `resolved_shear_stress` (GPa).
        - `failure_range`: the least and the greatest failure load of the courses that were tried.
        - `mechanism`: "emission" (of a dislocation or a twin), "cleavage", "transformation" (to another `structure`),
          "glide", "lattice" (the perfect crystal fails first) or "other". Where they apply, `plane` is the plane of the
          damage, and `burgers` is the slip in lattice constants.
        - `onset_load` and `onset`: the value of t at the first event that advances a crack ("cleavage") or leaves a
          dislocation ("emission"), and which of the two it was.
        - `critical_load`: the value of t at the first instability, which may be harmless.
        - `events`: every instability, with its `load` (a value of t), its `kind` and its `energy_released` (eV).
        - `verdict` and `reason`: "physical", "coupling-artefact" or "undecided", and why.
        - `error_estimate` (in the unit of t) and `tolerance_met`, if a tolerance was given.

        The table `path` holds the energy at each t, and `fields` holds the displacements before and after the failure.

    Examples
    --------
    A small sheet with a vacancy is stretched along y, so t is the strain:

    >>> import acfem
    >>> problem = acfem.Problem(
    ...     acfem.triangular(),
    ...     acfem.Morse(a=4.0, shells=2),
    ...     acfem.Domain(radius=10),
    ...     defects=[acfem.Vacancies([[0, 0]])],
    ...     load=acfem.Load(direction=[[0, 0], [0, 1]], stop=0.3),
    ... )
    >>> result = acfem.failure(problem, spread=4)
    >>> round(result.failure_load, 3), result.mechanism
    (0.092, 'emission')
    """
    stop = load_stop(problem := with_stop(problem))
    is_real = problem.lattice.space == 3  # the smaller clearance has been validated only for real crystals
    clearance = _CLEARANCE_IN_SEQUENCE if tolerance and is_real else TrackingOptions().clearance
    options = FailureOptions(spread, seed, courses).suited_to(problem, clearance)
    if (homogeneous := as_unbounded(problem, tolerance)) is not None:
        return unbounded_answer("failure", homogeneous, _IDEAL_RESOLUTION * stop, verdict, tolerance, budget)
    if resolution is None:
        fraction = EXPENSIVE_BRACKET_FRACTION if abilities_of(problem.potential).is_expensive else _BRACKET_FRACTION
        resolution = _DEFAULT_RESOLUTION if tolerance is None else fraction * tolerance
    stepping, omissions = Stepping(resolution, modes or 0, steps), Omissions()
    if tolerance is not None:
        stepping = replace(stepping, resolution=min(resolution, MAX_BRACKET_FRACTION * tolerance))
    with keep_to_budget("failure", budget, tolerance) as allowance:
        announce_cost(problem, tolerance, allowance, monitor, _WORKLOAD)
        problem = place_line_defect(problem, monitor)
        if tolerance is not None and problem.defects and problem.load.force is None:
            ideal = ideal_strength(problem, stop)
            stepping = replace(stepping, stop=ideal and _BEFORE_IDEAL * ideal)

        small: Solution | None = None
        for pilot in small_core_models(problem) if tolerance is None else ():
            small = find_least_failure(pilot, monitor, stepping, options, small)

        def solve(sized: Problem, warm: Solution | None) -> Solution:
            return find_least_failure(sized, monitor, stepping, options, warm or small)

        def solve_again(other: Problem, solution: Solution) -> Solution:
            """Repeat the study in another model, for the verdict.

            An interface with a penalty would hold the damage back, so in such a model only the instability is sought.
            """
            probing = replace(stepping, modes=0, steps=4, stop=PROBE_LOAD_FACTOR * solution.critical[0].t)
            if other.domain == solution.problem.domain and other.chosen.kappa:
                return find_last_instability(other, monitor, probing, options, solution.history)
            return find_least_failure(other, monitor, probing, options, solution)

        found = find_answer(
            problem, tolerance, allowance, solve, lambda s: s.critical_load, monitor, stop, _VERDICT_COST * verdict
        )
        solution = _refine_first_event(found.solution, found.smaller, stepping, monitor)
        events = solution.history.events
        first = float(events[0].load) if events and events[0].kind != "gradual" else None
        if not solution.critical and (stepping.stop or lattice_fails_first(problem, solution, tolerance, omissions)):
            result = ideal_answer("failure", problem, _IDEAL_RESOLUTION * stop, verdict, tolerance)
            return replace(result, values=result.values | ({} if first is None else {"critical_load": first}))
        values: dict[str, Any] = {"failure_load": solution.critical_load, **found.values}
        if solution.critical:
            values |= failure_values(solution, omissions)
            if verdict:
                smaller = found.smaller or (small if small and is_same_course(small, solution, options) else None)
                values |= judge(
                    solution, monitor, smaller, solve_again, found._replace(solution=solution).representative
                )._asdict()
            values["bracket"] = [float(t) for t in solution.critical[0].bracket]
    values |= {"critical_load": first, "factorisations": solution.factorisations}
    if first is not None:
        with omissions.optional("the stress of the first jump"):
            values |= line_of(problem).first_jump_values(first)
    warnings = found.warnings + failure_warnings(solution, values, options.spread, tolerance)
    return path_result("failure", solution, values, found.tables, warnings, omissions)


def _refine_first_event(solution: Solution, smaller: Solution | None, stepping: Stepping, monitor: Monitor) -> Solution:
    """Find the load of the first event again in `smaller`, which is the last model but one.

    Until then, the solution has the first event of the smallest model, which each larger model has reused.
    """
    if smaller is None or not solution.history.events[len(solution.critical) :]:
        return solution
    first, *rest = solution.history.events
    before = smaller.history.rewind(first.bracket[0])
    resolution = min(_FIRST_BRACKET_FACTOR * stepping.resolution * first.load, WIDEST_RESOLUTION)
    narrow = replace(stepping, resolution=resolution, modes=0, stop=solution.history.last.t)
    try:
        own = follow_path(smaller.problem, monitor, narrow, before).critical
    except (SolverError, OutOfTime) as error:
        cause = record_setback(error).message
        return solution.add_note(f"critical_load is that of the smallest model. The cause: {cause}")
    if not own:
        return solution
    first = replace(first, load=own[0].t, bracket=own[0].bracket)
    return solution.amend(events=(first, *(e for e in rest if e.load > first.load or e is solution.history.events[-1])))
