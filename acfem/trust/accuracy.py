"""Accuracy on request: grow the model until its answer is that of the infinite crystal, to a tolerance."""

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
from acfem.paths.checkpoints import is_current, nested, pack, part, unpack
from acfem.paths.monitor import Arrays, Monitor
from acfem.paths.solution import Solution
from acfem.solvers import UnstableStart
from acfem.solvers.system import reporting_breakdown
from acfem.trust.budget import Allowance
from acfem.trust.parts import PARTS, ErrorSplit, split_change
from acfem.trust.sizes import convergence_order, enlarge_core_at_peaks, first_model, next_model, schedule

MIN_MODELS = 3  # two changes of the answer show a rate, one does not
WIDEST_BRACKET = 0.3  # share of the tolerance that a bracket may use up, even if study.resolution allows more
_KEY = "ladder"
_ALWAYS_TRIED = 2  # models, whatever they are expected to cost, so that the answer has an estimate
_MOST_MODELS = 30  # the limit on the radius ends the sequence long before
_SMALL_CORES = 3  # models whose unstable start may be the fault of their small core
_SAFETY = 2  # on the sum of the changes to come; with it, the estimates of the validation hold
_SLOWEST_RATIO = 1.4  # of successive changes; a slower one is noise, and would give no finite sum
_CORRECTION_ERROR = 0.02  # share of an energy's correction that is uncertain, however well the models agree
# A part of the error is held, and no longer refined, if it is below both of these shares:
_HELD_SHARE = 0.2  # of the tolerance, so that two such parts leave most of it for the third
_MINOR = 0.5  # of the largest part
_SPLIT_ERROR = 0.6  # share of the mesh's part that may be the blend's, since the meshes are not nested
_HELD_RATIO = 2.5  # by which such a part is assumed to fall at most, since no later change will show it
_LUCK = 1.5  # a change that is smaller than the expected ratio to this power predicts is small by luck


class RefinementStep(NamedTuple):
    """One model of the ladder."""

    core: float
    radius: float
    dofs: int
    answer: float  # NaN if it has none, as a crystal that stays stable has no critical load
    error_estimate: float
    seconds: float


@dataclass(eq=False)
class Refinement:
    """The models solved so far."""

    tolerance: float
    for_a_load: bool = False  # or for an energy
    rungs: list[RefinementStep] = field(default_factory=list)
    solutions: list[Solution] = field(default_factory=list)  # the last two
    held: Array = field(default_factory=lambda: np.zeros(len(PARTS)))  # the errors of parts that are not refined
    to_hold: Array = field(default_factory=lambda: np.zeros(len(PARTS)))  # the same for the next model
    split: ErrorSplit | None = None  # of the last change
    met: bool = False
    obstacle: str = ""  # the error that stopped the next model, if it was not the budget

    def add(self, sized: Problem, solution: Solution, answer: float | None, seconds: float) -> None:
        core, value, error = sized.domain.core or 1, math.nan if answer is None else answer, math.nan
        unseen = np.nan_to_num(line_of(sized).clamp_error * abs(value)) * (np.array(PARTS) == "boundary")
        self.held = np.maximum(self.to_hold, unseen)
        if self.rungs:
            expected_ratio = _expected_ratio(self.solutions[-1].problem, sized, self.for_a_load)
            error = error_estimate([*(rung.answer for rung in self.rungs), value], expected_ratio) + self.held.sum()
            error += sum(critical.bracket[1] - critical.bracket[0] for critical in solution.critical)
            error += _CORRECTION_ERROR * abs(solution.correction)
        self.rungs.append(RefinementStep(core, sized.domain.radius or 0, solution.model.size, value, error, seconds))
        self.solutions = [*self.solutions[-1:], solution]
        self._split_last_change()

    def _split_last_change(self) -> None:
        if len(self.solutions) > 1:
            smaller, larger = self.solutions
            self.split = None
            with suppress(SolverError, OutOfTime):  # the answer and its estimate hold without the split
                self.split = split_change(
                    smaller, larger, self.rungs[-1].answer - self.rungs[-2].answer, self.for_a_load
                )

    @property
    def errors_by_part(self) -> Array | None:
        """They add up to the estimate. The parts that were refined share it as they did the last change."""
        if self.split is None or self.error is None:
            return None
        sizes = np.abs(self.split.changes) * (self.held == 0)
        return self.held + (self.error - self.held.sum()) * sizes / (sizes.sum() or 1)

    def hold(self, parts: Collection[str]) -> None:
        """Stop refining those of `parts` that are minor and small enough. Their errors stay in the estimate."""
        enough = _HELD_SHARE * self.tolerance * abs(self.rungs[-1].answer)
        held = np.where(self.held < enough, self.held, 0)  # a resumed study may have a tighter tolerance
        if self.split is not None:
            changes = np.abs(self.split.changes)
            ratio = _expected_ratio(self.solutions[0].problem, self.solutions[1].problem, self.for_a_load)
            blur = _SPLIT_ERROR * changes[PARTS.index("mesh")] * (np.array(PARTS) == "blend")
            errors = _SAFETY * np.maximum(changes, blur) / (min(ratio, _HELD_RATIO) - 1)
            small = (errors < enough) & (changes < _MINOR * changes.max()) & (self.held == 0)
            held = np.where(small, errors, held)
        self.to_hold = held * np.isin(PARTS, list(parts))

    @property
    def error(self) -> float | None:
        return None if math.isnan(error := self.rungs[-1].error_estimate) else error

    @property
    def has_no_answer(self) -> bool:
        """Whether two models in a row agree that there is none."""
        return len(self.rungs) >= MIN_MODELS and all(math.isnan(rung.answer) for rung in self.rungs[-2:])

    @property
    def is_accurate(self) -> bool:
        last = self.rungs[-1]
        return len(self.rungs) >= MIN_MODELS and bool(last.error_estimate <= self.tolerance * abs(last.answer))

    def pack(self) -> Arrays:
        arrays = {"rungs": np.array(self.rungs), "held": self.held}
        for k, solution in enumerate(self.solutions):
            arrays |= nested(str(k), pack(solution))
        return arrays

    def restore(self, problem: Problem, arrays: Arrays) -> None:
        self.rungs = [
            RefinementStep(core, radius, int(dofs), *rest) for core, radius, dofs, *rest in arrays["rungs"].tolist()
        ]
        self.held = arrays.get("held", self.held)
        self.solutions = [unpack(problem, part(str(k), arrays)) for k in range(min(len(self.rungs), 2))]
        self._split_last_change()


def _expected_ratio(smaller: Problem, larger: Problem, for_a_load: bool) -> float:
    return float(
        ((larger.domain.meshed_core or 1) / (smaller.domain.meshed_core or 1)) ** convergence_order(larger, for_a_load)
    )


def error_estimate(answers: Sequence[float], ratio: float) -> float:
    """The error of the last answer, if errors fall by about `ratio` each time.

    The remaining changes are summed as a geometric series. The ratio is the observed one where that is slower,
    and a change that is small by luck is replaced by what the one before it predicts.
    """
    changes = np.abs(np.diff(answers[-3:]))
    if len(changes) == 1:
        return float(_SAFETY * changes[0])
    observed = np.clip(changes[0] / changes[1] if changes[1] else np.inf, min(_SLOWEST_RATIO, ratio), ratio)
    return float(_SAFETY * max(changes[1], changes[0] / ratio**_LUCK) / (observed - 1))


def refine(
    problem: Problem,
    tolerance: float,
    allowance: Allowance,
    solve: Callable[[Problem, Solution | None], Solution],
    answer: Callable[[Solution], float | None],
    monitor: Monitor,
    afterwards: float = 0.0,
    for_a_load: bool = False,
) -> Refinement:
    """Solve on growing models, each started from the last, until the tolerance is met or no further one can be had.

    The work that follows, such as a verdict, is expected to take `afterwards` times as long as the last model.
    """
    require_automatic_domain(problem, tolerance)
    ladder, sized = Refinement(tolerance, for_a_load), first_model(problem, tolerance, for_a_load)
    if (stored := monitor.recall(_KEY)) is not None and is_current(problem, part("0", stored)):
        ladder.restore(problem, stored)
        monitor.progress(f"resuming after {len(ladder.rungs)} models")
        sized = _after(ladder, sized, afterwards)
    for attempt in range(_MOST_MODELS):
        if ladder.met:
            break
        began = now()
        try:
            if len(ladder.rungs) >= _ALWAYS_TRIED and not _affordable(sized, ladder, allowance, afterwards):
                break
            with reporting_breakdown():
                solution = solve(sized, ladder.solutions[-1] if ladder.solutions else None)
        except (AcfemError, OutOfTime) as error:
            if isinstance(error, UnstableStart) and attempt < _SMALL_CORES:
                sized = next_model(sized)
                continue
            if not ladder.rungs or isinstance(error, UnstableStart):
                raise
            ladder.obstacle = str(error)
            break
        ladder.add(sized, solution, answer(solution), now() - began)
        _report(ladder, monitor)
        sized = _after(ladder, sized, afterwards)
    return ladder


def _after(ladder: Refinement, sized: Problem, afterwards: float) -> Problem:
    """Judges the last model, and returns the next."""
    solution, last = ladder.solutions[-1], ladder.rungs[-1]
    fineness = solution.problem.domain.fineness
    sized = replace(sized, domain=replace(sized.domain, radius=last.radius, core=last.core, fineness=fineness))
    wider = enlarge_core_at_peaks(sized, solution)
    ladder.met = ladder.has_no_answer or (ladder.is_accurate and wider is sized)
    if sized.domain.order == 1 or ladder.met:
        return next_model(wider)
    # A verdict compares two interfaces, and events need room. An energy needs no factorisation, so its atoms are cheap.
    may_hold_core = ladder.for_a_load and not afterwards and not solution.history.events
    ladder.hold(["boundary", "blend"] if may_hold_core else ["boundary"])
    return next_model(wider, [name for name, error in zip(PARTS, ladder.to_hold, strict=True) if error])


def _report(ladder: Refinement, monitor: Monitor) -> None:
    last = ladder.rungs[-1]
    found = None if math.isnan(last.answer) else last.answer
    text = "nothing found" if found is None else f"answer {found:.8g}"
    monitor.progress(
        f"core {last.core:g}: {text}" + ("" if ladder.error is None else f", estimated error {ladder.error:.1e}")
    )
    monitor.best_so_far({"answer": found, "error_estimate": ladder.error, "core": last.core, "radius": last.radius})
    monitor.keep(_KEY, ladder.pack)


def _affordable(sized: Problem, ladder: Refinement, allowance: Allowance, afterwards: float) -> bool:
    row = schedule(sized)
    memory = estimate_size(sized.lattice, sized.bonds(), sized.domain, sized.defects, sized.chosen.has_interface)[1]
    # The first model may have walked a long path that the later ones take over, so only the last one counts.
    seconds = ladder.rungs[-1].seconds * row.core_growth**row.cost_power * (1 + afterwards)
    if unseen := line_of(sized).clamp_error:
        return allowance.covers(seconds, memory) and (unseen < ladder.tolerance or len(ladder.rungs) < MIN_MODELS)
    return allowance.covers(seconds, memory) and sized.domain.radius != DIMENSIONS[sized.lattice.dim].max_radius


def require_automatic_domain(problem: Problem, tolerance: float) -> None:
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
