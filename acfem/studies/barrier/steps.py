"""Several barriers of one defect: those of all its steps, and those of one step at several loads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from acfem.barriers import Step
from acfem.barriers.solving import RisingLoads, solve_in_turn, solve_step
from acfem.barriers.step import NoStep
from acfem.model import Problem
from acfem.notices import Notice
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.results.barriers import barrier_unit
from acfem.results.draft import Draft
from acfem.results.paths import state_load
from acfem.tables import table_of
from acfem.trust.energies import estimate_energy

_COLUMNS = ("barrier", "error_estimate", "backward_barrier")


def backward_barrier(solution: Solution) -> float:
    """Return the barrier from the end back to the start, or NaN if the defect runs on without an end."""
    path = solution.history
    return math.nan if path.is_open else solution.energy - path.last.energy / path.problem.lattice.period


@dataclass
class AllSteps:
    """All steps of the defect. Each model solves every one, and its answer is the lowest barrier."""

    draft: Draft
    steps: list[Step]
    monitor: Monitor
    _solved: list[Problem] = field(default_factory=list)

    def solve(self, sized: Problem, smaller: Solution | None) -> Solution:
        paths, errors = dict[str, Solution](), list[NoStep]()
        for step in self.steps:
            try:
                paths[step.name] = solve_step(step, sized, self.monitor, smaller.problem if smaller else None)
            except NoStep as error:
                errors.append(error)
        if not paths:
            raise errors[0]
        self.steps = [step for step in self.steps if step.name in paths]
        self.draft.warn(*(Notice("no-step", "{cause}", cause=str(error)) for error in errors))
        lowest = min(paths.values(), key=lambda path: path.energy)
        self._solved.append(lowest.problem)
        return lowest

    def list_models(self, last: Sequence[Solution]) -> list[Problem]:
        """Return the models that have been solved, in order. The `last` ones may have come from a checkpoint."""
        problems = [*self._solved, *(solution.problem for solution in last)]
        by_size = {(problem.domain.core or 0, problem.domain.radius or 0): problem for problem in problems}
        return [by_size[size] for size in sorted(by_size)]

    def find_easiest(self, models: Sequence[Problem]) -> tuple[Step, list[Solution]]:
        """Return the step with the lowest barrier in the last of these models, and its path in each."""
        self.solve(models[-1], None)  # a resumed study learns here which steps have no end
        step = min(self.steps, key=lambda step: solve_step(step, models[-1], self.monitor).energy)
        return step, solve_in_turn(step, models, self.monitor)

    def add_table(self, models: Sequence[Problem]) -> None:
        rows = [(step.name, step.multiplicity, *_row(solve_in_turn(step, models, self.monitor))) for step in self.steps]
        columns = {"jump": "", "multiplicity": ""} | dict.fromkeys(_COLUMNS, barrier_unit(self.draft))
        self.draft.tables["jumps"] = table_of(columns, sorted(rows, key=lambda row: row[2]))


def add_barrier_curve(draft: Draft, paths: RisingLoads, loads: Sequence[float]) -> None:
    """Add the barrier at each load, and for a line the critical load at which it vanishes."""
    rows, unit = dict[float, tuple[float, float, float]](), state_load(draft, None).unit
    for t in sorted({*map(float, loads), draft.problem.path.first_load}):
        with draft.optional(f"the barrier at t = {t:g}", within_budget=True):
            paths.monitor.progress(f"the barrier at t = {t:g}")
            rows[t] = _row(paths.solve(t))
    with draft.optional("the critical load", within_budget=True):
        if paths.step.is_line and paths.highest:
            draft.values["critical_load"] = load = estimate_energy(paths.vanishing_load, paths.highest[-2:], unit)
            rows[load.value] = 0.0, math.nan, math.nan
    columns = {"t": unit} | dict.fromkeys(_COLUMNS, barrier_unit(draft))
    draft.tables["barriers"] = table_of(columns, [(t, *row) for t, row in sorted(rows.items())])


def _row(solutions: Sequence[Solution]) -> tuple[float, float, float]:
    barrier = estimate_energy(lambda solution: solution.energy, solutions, "")
    return barrier.value, math.nan if barrier.error is None else barrier.error, backward_barrier(solutions[-1])
