"""Accuracy on request: grow the model until its answer is that of the infinite crystal, to a tolerance."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from acfem.dimensions import DIMENSIONS
from acfem.errors import InputError
from acfem.model import Problem
from acfem.model.limits import estimate, machine_memory
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.solvers import UnstableStart
from acfem.trust.sizes import first_model, next_model, order, widened

_LEAST_MODELS = 3  # two changes of the answer show a rate, one does not
_ALWAYS_RUN = 2  # models, whatever the budget, so that the answer has an estimate
_MOST_MODELS = 30  # the limit on the radius ends the sequence long before
_SMALL_CORES = 3  # models whose unstable start may be the fault of their small core
_MEMORY_SHARE = 0.5  # of the machine's, by default
_SAFETY = 2  # on the sum of the changes to come; with it, the estimates of the validation hold
_SLOWEST_RATIO = 1.4  # of successive changes; a slower one is noise, and would give no finite sum
_LUCK = 1.5  # a change that is smaller than the expected ratio to this power predicts is small by luck


@dataclass(frozen=True)
class Budget:
    """No model is started that is expected to exceed these. The first two always run."""

    seconds: float = 600.0
    gigabytes: float | None = None  # default: half the machine's memory


class Rung(NamedTuple):
    """One model of the ladder."""

    core: float
    radius: float
    dofs: int
    answer: float  # NaN if it has none, as a crystal that stays stable has no critical load
    error_estimate: float
    seconds: float


@dataclass(eq=False)
class Ladder:
    """The models solved so far."""

    tolerance: float
    rungs: list[Rung] = field(default_factory=list)
    solutions: list[Solution] = field(default_factory=list)  # the last two
    met: bool = False

    def add(self, sized: Problem, solution: Solution, answer: float | None, seconds: float) -> None:
        core, value, error = sized.domain.core or 1, math.nan if answer is None else answer, math.nan
        if self.rungs:
            expected_ratio = (core / self.rungs[-1].core) ** order(sized)
            error = error_estimate([*(rung.answer for rung in self.rungs), value], expected_ratio)
            error += sum(critical.bracket[1] - critical.bracket[0] for critical in solution.critical)
        self.rungs.append(Rung(core, sized.domain.radius or 0, solution.model.size, value, error, seconds))
        self.solutions = [*self.solutions[-1:], solution]

    @property
    def error(self) -> float | None:
        return None if math.isnan(error := self.rungs[-1].error_estimate) else error

    @property
    def has_no_answer(self) -> bool:
        """Whether two models in a row agree that there is none."""
        return len(self.rungs) >= _LEAST_MODELS and all(math.isnan(rung.answer) for rung in self.rungs[-2:])

    @property
    def is_accurate(self) -> bool:
        last = self.rungs[-1]
        return len(self.rungs) >= _LEAST_MODELS and bool(last.error_estimate <= self.tolerance * abs(last.answer))

    def warnings(self) -> tuple[str, ...]:
        text = (
            "the budget, or the limit on size, ended before the tolerance was met; "
            "error_estimate is that of this answer. Raise study.seconds or study.gigabytes."
        )
        return () if self.met else (text,)


def error_estimate(answers: Sequence[float], ratio: float) -> float:
    """The error of the last answer, if errors fall by about `ratio` each time.

    The remaining changes are summed as a geometric series. The ratio is the observed one where that is slower,
    and a change that is small by luck is replaced by what the one before it predicts.
    """
    changes = np.abs(np.diff(answers[-3:]))
    if len(changes) == 1:
        return float(_SAFETY * changes[0])
    observed = np.clip(changes[0] / changes[1] if changes[1] else np.inf, _SLOWEST_RATIO, ratio)
    return float(_SAFETY * max(changes[1], changes[0] / ratio**_LUCK) / (observed - 1))


def refine(
    problem: Problem,
    tolerance: float,
    budget: Budget,
    solve: Callable[[Problem, Solution | None], Solution],
    answer: Callable[[Solution], float | None],
    monitor: Monitor,
) -> Ladder:
    """Solve on growing models, each started from the last, until the tolerance is met or the budget is spent."""
    require_open(problem, tolerance)
    ladder, sized, started = Ladder(tolerance), first_model(problem), time.perf_counter()
    for attempt in range(_MOST_MODELS):
        began = time.perf_counter()
        if len(ladder.rungs) >= _ALWAYS_RUN and not _affordable(sized, ladder, budget, began - started):
            break
        try:
            solution = solve(sized, ladder.solutions[-1] if ladder.solutions else None)
        except UnstableStart:
            if attempt >= _SMALL_CORES:
                raise
            sized = next_model(sized)
            continue
        ladder.add(sized, solution, answer(solution), time.perf_counter() - began)
        last = ladder.rungs[-1]
        monitor.progress(f"core {last.core:g}: answer {last.answer:.8g}, estimated error {last.error_estimate:.1e}")
        wider = widened(sized, solution)
        ladder.met = ladder.has_no_answer or (ladder.is_accurate and wider is sized)
        if ladder.met:
            break
        sized = next_model(wider)
    return ladder


def _affordable(sized: Problem, ladder: Ladder, budget: Budget, spent: float) -> bool:
    row = DIMENSIONS[sized.lattice.dim]
    memory = estimate(sized.lattice, sized.bonds(), sized.domain, sized.defects, sized.chosen.has_interface)[1]
    allowed = budget.gigabytes * 1e9 if budget.gigabytes else _MEMORY_SHARE * machine_memory()
    seconds = ladder.rungs[-1].seconds * row.core_growth**row.cost_power
    return memory <= allowed and spent + seconds <= budget.seconds and sized.domain.radius != row.most_radius


def require_open(problem: Problem, tolerance: float) -> None:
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
