"""The refinement of a model until its answer agrees with that of the infinite crystal, within a tolerance."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.clock import OutOfTime, now
from acfem.dimensions import DIMENSIONS
from acfem.errors import AcfemError, InputError, SolverError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.model.limits import estimate_size
from acfem.paths.checkpoints import nested, pack, part, unpack
from acfem.paths.monitor import Arrays, Monitor
from acfem.paths.solution import Solution
from acfem.paths.starts import has_fold_to_reuse
from acfem.potentials.perfect import perfect_crystal
from acfem.setbacks import record_setback
from acfem.solvers import UnstableStart
from acfem.solvers.system import reporting_breakdown
from acfem.states import History
from acfem.trust.budget import Allowance
from acfem.trust.parts import PARTS, ErrorSplit, split_change
from acfem.trust.sizes import convergence_order, enlarge_core_at_peaks, first_model, next_model, schedule

MIN_MODELS = 3  # It takes two changes of the answer to show a rate of convergence.
# The bracket of a load may use this fraction of the tolerance, even if study.resolution allows more.
MAX_BRACKET_FRACTION = 0.3
EXPENSIVE_BRACKET_FRACTION = 0.15  # With an expensive potential it uses this much, since a narrower one costs calls.
_CHECKPOINT_KEY = "ladder"
_MODELS_ALWAYS_TRIED = 2  # These are tried whatever their expected cost, so that the answer has an error estimate.
_MAX_MODELS = 30  # The limit on the radius ends the sequence long before this number.
_MAX_UNSTABLE_STARTS = 3  # In this many first models, an unstable start may be caused by the small core.
SAFETY_FACTOR = 2  # With this factor on the sum of the remaining changes, the estimates of the validation hold.
_SLOWEST_RATIO = 1.4  # A smaller ratio of successive changes is noise, and would not give a finite sum.
# A part of the error is frozen if it is below both of the next two fractions.
_FROZEN_FRACTION = 0.2  # This fraction of the tolerance lets two frozen parts leave most of it for the third.
_MINOR_FRACTION = 0.5  # This is a fraction of the largest part.
_SPLIT_ERROR = 0.6  # This fraction of the mesh's part may belong to the blend, since the meshes are not nested.
_MAX_FROZEN_RATIO = 2.5  # A frozen part is assumed to converge with at most this ratio, since no later change shows it.
_MAX_LASTING_FRACTION = 0.8  # If lasting errors use more of the tolerance, no affordable model fits into the rest.
_NO_MISMATCH = 1e-5  # A smaller mismatch of a potential's forces is the error of the comparison with its energy.
_CHANCE_EXPONENT = 1.5  # A change that falls by more than the expected ratio to this power is small by chance.
_FIRST_ERROR = 0.03  # The first model of a load would usually have about this relative error estimate.
_USUAL_RATIO = 3  # An error estimate usually falls by this factor with each model.
# These are the usual ratios of the times of the second and the first model, and of two later ones. The first model
# follows the whole path. The key says whether the later ones go straight to its fold.
_TIME_RATIOS, _TIME_RATIOS_OF_ENERGY = {True: (0.35, 1.4), False: (0.8, 1.4)}, (1.5, 2.0)


class RefinementStep(NamedTuple):
    """The size, answer and cost of one model in the sequence."""

    core: float
    radius: float
    dofs: int
    answer: float  # NaN if there is no answer, as for the critical load of a crystal that stays stable
    error_estimate: float
    seconds: float


@dataclass(eq=False)
class Refinement:
    """The sequence of growing models that have been solved so far.

    The error has three parts, from the mesh, the blend and the boundary. A part is "frozen" when later models do not
    refine it. The error of a frozen part stays in the estimate.
    """

    tolerance: float
    for_a_load: bool = False  # whether the answer is a load rather than an energy
    elastic_shift: float = 0.0  # the relative change of the answer with the elastic constants of a finite strain
    magnitude: Callable[[Solution], float] | None = None  # gives the size to which the tolerance is relative
    steps: list[RefinementStep] = field(default_factory=list)
    solutions: list[Solution] = field(default_factory=list)  # the solutions of the last two models
    smallest: Solution | None = None  # the solution of the first model; a checkpoint does not keep it
    frozen: Array = field(default_factory=lambda: np.zeros(len(PARTS)))  # the errors of the frozen parts
    # the errors of the parts that the next model leaves frozen
    to_freeze: Array = field(default_factory=lambda: np.zeros(len(PARTS)))
    split: ErrorSplit | None = None  # the parts of the last change of the answer
    met: bool = False  # whether the tolerance is met, or the models agree that there is no answer
    error_message: str = ""  # the error that stopped the next model, unless the model was judged too expensive to start
    unfinished: History | None = None  # the path of that model, as far as it got

    def add(self, sized: Problem, solution: Solution, answer: float | None, seconds: float) -> None:
        """Record a solved model, and estimate the error of its answer."""
        core, value, error = sized.domain.core or 1, math.nan if answer is None else answer, math.nan
        clamp_error = np.nan_to_num(line_of(sized).clamp_error * solution.load_sensitivity * abs(value)) * (
            np.array(PARTS) == "boundary"
        )
        self.frozen = np.maximum(self.to_freeze, clamp_error)
        smaller, answers = self.solutions[-1:], [*(step.answer for step in self.steps), value]
        self.steps.append(RefinementStep(core, sized.domain.radius or 0, solution.model.size, value, error, seconds))
        self.solutions, self.smallest = [*smaller, solution], self.smallest or solution
        if smaller:
            error = error_estimate(answers, expected_ratio_of(smaller[0].problem, sized, self.for_a_load))
            error += self.frozen.sum() + sum(
                critical.bracket[1] - critical.bracket[0] for critical in solution.critical
            )
            error += schedule(sized).correction_error * abs(solution.correction) + sum(self.lasting_errors.values())
            self.steps[-1] = self.steps[-1]._replace(error_estimate=error)
        self._split_last_change()

    def _split_last_change(self) -> None:
        """Split the change of the answer between the last two models into its three parts, if that is possible."""
        if len(self.solutions) > 1:
            smaller, larger = self.solutions
            self.split = None
            with suppress(SolverError, OutOfTime):  # The answer and its error estimate are valid without the split.
                self.split = split_change(
                    smaller, larger, self.steps[-1].answer - self.steps[-2].answer, self.for_a_load
                )

    @property
    def errors_by_part(self) -> Array | None:
        """The errors of the three parts, which add up to the estimate together with the `lasting_errors`, or None.

        A frozen part keeps its error. The other parts divide the rest in proportion to their last changes.
        """
        if self.split is None or self.error is None:
            return None
        sizes = np.abs(self.split.changes) * (self.frozen == 0)
        return self.frozen + max(self.model_error - self.frozen.sum(), 0) * sizes / (sizes.sum() or 1)

    def freeze(self, parts: Collection[str]) -> None:
        """Stop refining each of `parts` whose error is small compared with the tolerance and with the largest part."""
        threshold = _FROZEN_FRACTION * self.allowed_error
        frozen = np.where(self.frozen < threshold, self.frozen, 0)  # A resumed study may have a tighter tolerance.
        if self.split is not None:
            changes = np.abs(self.split.changes)
            ratio = expected_ratio_of(self.solutions[0].problem, self.solutions[1].problem, self.for_a_load)
            misassigned = _SPLIT_ERROR * changes[PARTS.index("mesh")] * (np.array(PARTS) == "blend")
            errors = SAFETY_FACTOR * np.maximum(changes, misassigned) / (min(ratio, _MAX_FROZEN_RATIO) - 1)
            small = (errors < threshold) & (changes < _MINOR_FRACTION * changes.max()) & (self.frozen == 0)
            frozen = np.where(small, errors, frozen)
        self.to_freeze = frozen * np.isin(PARTS, list(parts))

    @property
    def allowed_error(self) -> float:
        """The absolute error that the tolerance allows to the last answer."""
        return self.tolerance * abs(self.magnitude(self.solutions[-1]) if self.magnitude else self.steps[-1].answer)

    @property
    def error(self) -> float | None:
        """The error estimate of the last answer, or None if there is no estimate."""
        return None if math.isnan(error := self.steps[-1].error_estimate) else error

    @property
    def lasting_errors(self) -> dict[str, float]:
        """The parts of the error estimate that no larger model reduces."""
        problem, size = self.solutions[-1].problem, np.nan_to_num(self.allowed_error / self.tolerance)
        mismatch = perfect_crystal(problem.lattice, problem.potential).verify().mismatch
        parts = {"courses": self.solutions[-1].courses.scatter, "elasticity": self.elastic_shift}
        parts["mismatch"] = mismatch * (mismatch > _NO_MISMATCH)
        return {name: abs(float(part * size)) for name, part in parts.items() if part}

    @property
    def model_error(self) -> float:
        """The rest of the error estimate, or NaN if there is no estimate."""
        return self.steps[-1].error_estimate - sum(self.lasting_errors.values())

    @property
    def cannot_improve(self) -> bool:
        """Whether the models agree, but lasting errors use the tolerance up, or rounding hides any further change."""
        allowed, lasting = self.allowed_error, sum(self.lasting_errors.values())
        is_used_up = self.model_error <= allowed and lasting > _MAX_LASTING_FRACTION * allowed
        return len(self.steps) >= MIN_MODELS and (bool(is_used_up) or self.is_at_noise) and not self.is_accurate

    @property
    def is_at_noise(self) -> bool:
        """Whether the last change of an energy is within the rounding error of the potential."""
        solution, change = self.solutions[-1], np.abs(np.diff([step.answer for step in self.steps[-2:]])).sum()
        rounding = solution.model.energy_rounding * sum(map(abs, solution.energy_weights.values()))
        return not self.for_a_load and bool(change < rounding)

    @property
    def has_no_answer(self) -> bool:
        """Whether enough models have been solved, and the last two agree that there is no answer."""
        return len(self.steps) >= MIN_MODELS and all(math.isnan(step.answer) for step in self.steps[-2:])

    @property
    def is_accurate(self) -> bool:
        """Whether enough models have been solved, and the error estimate is within the tolerance."""
        last = self.steps[-1]
        return len(self.steps) >= MIN_MODELS and bool(last.error_estimate <= self.allowed_error)

    def pack(self) -> Arrays:
        """Return the arrays that a checkpoint stores."""
        arrays = {"rungs": np.array(self.steps), "held": self.frozen}
        for k, solution in enumerate(self.solutions):
            arrays |= nested(str(k), pack(solution))
        return arrays

    def restore(self, problem: Problem, arrays: Arrays) -> None:
        """Load the steps and the last two solutions from the arrays of a checkpoint."""
        self.steps = [
            RefinementStep(core, radius, int(dofs), *rest) for core, radius, dofs, *rest in arrays["rungs"].tolist()
        ]
        self.frozen = arrays["held"]
        self.solutions = [unpack(problem, part(str(k), arrays)) for k in range(min(len(self.steps), 2))]
        self._split_last_change()


def expected_ratio_of(smaller: Problem, larger: Problem, for_a_load: bool) -> float:
    """Return the factor by which theory expects the error to fall from the smaller model to the larger one."""
    return float(
        ((larger.domain.meshed_core or 1) / (smaller.domain.meshed_core or 1)) ** convergence_order(larger, for_a_load)
    )


def error_estimate(answers: Sequence[float], ratio: float) -> float:
    """Return the error of the last answer, assuming that the error falls by about `ratio` with each model.

    The remaining changes are summed as a geometric series. The observed ratio is used if it is smaller than `ratio`. If
    the last change is small by chance, it is replaced by a prediction from the change before it.
    """
    changes = np.abs(np.diff(answers[-3:]))
    if len(changes) == 1:
        return float(SAFETY_FACTOR * changes[0])
    observed = np.clip(changes[0] / changes[1] if changes[1] else np.inf, min(_SLOWEST_RATIO, ratio), ratio)
    return float(SAFETY_FACTOR * max(changes[1], changes[0] / ratio**_CHANCE_EXPONENT) / (observed - 1))


def refine(
    problem: Problem,
    tolerance: float,
    allowance: Allowance,
    solve: Callable[[Problem, Solution | None], Solution],
    answer: Callable[[Solution], float | None],
    monitor: Monitor,
    afterwards: float = 0.0,
    for_a_load: bool = False,
    first: Problem | None = None,
    magnitude: Callable[[Solution], float] | None = None,
) -> Refinement:
    """Solve on growing models until the tolerance is met or no larger model can be solved.

    Each model starts from the solution of the previous one. The work that follows the refinement, such as a verdict, is
    expected to take `afterwards` times as long as the last model. `first` replaces the usual first model. `magnitude`
    gives the size to which the tolerance is relative, if that is not the answer's own.
    """
    require_automatic_domain(problem, tolerance)
    refinement = Refinement(tolerance, for_a_load, line_of(problem).elastic_shift if for_a_load else 0.0, magnitude)
    sized = first or first_model(problem, tolerance, for_a_load)
    if (stored := monitor.recall(_CHECKPOINT_KEY)) is not None:
        refinement.restore(problem, stored)
        monitor.progress(f"resuming after {len(refinement.steps)} models")
        last = refinement.solutions[-1].problem.domain  # a sequence of meshes goes on as such, and so does one of cells
        sized = replace(sized, domain=replace(sized.domain, shape=last.shape, order=last.order))
        sized = _assess_and_choose_next(refinement, sized, afterwards)
    for attempt in range(_MAX_MODELS):
        if refinement.met or (refinement.steps and refinement.cannot_improve):
            break
        began = now()
        try:
            if len(refinement.steps) >= _MODELS_ALWAYS_TRIED and not _is_affordable(
                sized, refinement, allowance, afterwards
            ):
                break
            with reporting_breakdown():
                solution = solve(sized, refinement.solutions[-1] if refinement.solutions else None)
        except (AcfemError, OutOfTime) as error:
            if isinstance(error, UnstableStart) and attempt < _MAX_UNSTABLE_STARTS:
                sized = next_model(sized)
                continue
            if not refinement.steps or isinstance(error, UnstableStart) or error.finding:
                raise
            record_setback(error)
            refinement.error_message, refinement.unfinished = str(error), getattr(error, "partial", None)
            break
        refinement.add(sized, solution, answer(solution), now() - began)
        monitor.expect(_seconds_left(refinement, afterwards))
        _report_progress(refinement, monitor)
        sized = _assess_and_choose_next(refinement, sized, afterwards)
    return refinement


def _assess_and_choose_next(refinement: Refinement, sized: Problem, afterwards: float) -> Problem:
    """Record whether the last model meets the tolerance, and return the problem for the next model."""
    solution, last = refinement.solutions[-1], refinement.steps[-1]
    fineness = solution.problem.domain.fineness
    sized = replace(sized, domain=replace(sized.domain, radius=last.radius, core=last.core, fineness=fineness))
    enlarged = enlarge_core_at_peaks(sized, solution)
    refinement.met = refinement.has_no_answer or (refinement.is_accurate and enlarged is sized)
    if sized.domain.order == 1 or refinement.met:
        return next_model(enlarged)
    # The core must keep growing for a verdict, which compares two interfaces, and for events, which need room. It also
    # grows for an energy, which needs no factorisation, so that more atoms cost little.
    may_freeze_core = refinement.for_a_load and not afterwards and not solution.history.events
    refinement.freeze(["boundary", "blend"] if may_freeze_core else ["boundary"])
    return next_model(enlarged, [name for name, error in zip(PARTS, refinement.to_freeze, strict=True) if error])


def _seconds_left(refinement: Refinement, afterwards: float) -> float:
    """Return the expected time of the remaining models, and of the work that follows them."""
    steps, last = refinement.steps, refinement.steps[-1]
    excess = np.nan_to_num(refinement.model_error / (refinement.allowed_error or 1))
    if len(steps) == 1 and refinement.for_a_load:
        excess = _FIRST_ERROR / refinement.tolerance
    models = max(MIN_MODELS - len(steps), math.ceil(math.log(np.clip(excess, 1, 1e3), _USUAL_RATIO)))
    start, growth = (
        _TIME_RATIOS[has_fold_to_reuse(refinement.solutions[-1].history)]
        if refinement.for_a_load
        else _TIME_RATIOS_OF_ENERGY
    )
    following = last.seconds * (start if len(steps) == 1 else growth)
    return following * sum(growth**k for k in range(models)) + afterwards * steps[0].seconds


def _report_progress(refinement: Refinement, monitor: Monitor) -> None:
    """Report the latest answer to the monitor, and give the monitor a checkpoint."""
    last = refinement.steps[-1]
    found = None if math.isnan(last.answer) else last.answer
    text = "nothing found" if found is None else f"answer {found:.8g}"
    monitor.progress(
        f"{'radius' if refinement.solutions[-1].problem.domain.is_cell else 'core'} {last.core:g}: {text}"
        + ("" if refinement.error is None else f", estimated error {refinement.error:.1e}")
    )
    monitor.best_so_far({"answer": found, "error_estimate": refinement.error, "core": last.core, "radius": last.radius})
    monitor.keep(_CHECKPOINT_KEY, refinement.pack)


def _is_affordable(sized: Problem, refinement: Refinement, allowance: Allowance, afterwards: float) -> bool:
    """Return whether the next model fits the budget and the limit on the radius."""
    growth = schedule(sized)
    memory = estimate_size(sized.lattice, sized.bonds(), sized.domain, sized.defects, sized.chosen.has_interface)[1]
    # The time is predicted from the last model only. The first model may have followed a long path, which the later
    # ones do not repeat.
    seconds = refinement.steps[-1].seconds * growth.core_growth**growth.cost_power * (1 + afterwards)
    if clamp_error := line_of(sized).clamp_error:
        return allowance.covers(seconds, memory) and (
            clamp_error < refinement.tolerance or len(refinement.steps) < MIN_MODELS
        )
    return allowance.covers(seconds, memory) and sized.domain.radius != DIMENSIONS[sized.lattice.dim].max_radius


def require_automatic_domain(problem: Problem, tolerance: float) -> None:
    """Raise InputError unless the tolerance is valid, the domain is left open, and the method converges."""
    domain = problem.domain
    if not 1e-9 <= tolerance < 1:
        raise InputError(
            f"study.tolerance: {tolerance:g} is out of range. Give a relative error from 1e-9 to 1, such as 0.001."
        )
    if (
        domain.radius is not None
        or domain.core is not None
        or domain.mesh != "graded"
        or domain.shape not in ("finite", "infinite")
    ):
        raise InputError("study.tolerance: it chooses the domain itself. Remove [domain], or remove the tolerance.")
    if problem.coupling is not None and problem.coupling.name in ("qce", "cauchy-born"):
        raise InputError(
            f"coupling.method: '{problem.coupling.name}' does not converge to the atomistic answer. Remove [coupling]."
        )
