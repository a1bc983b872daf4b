"""Several barriers of one defect: those of all its steps, and those of one step at several loads."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from acfem.barriers import Step
from acfem.barriers.loads import find_vanishing_load
from acfem.barriers.step import NoStep
from acfem.barriers.store import PathStore
from acfem.errors import AcfemError, SolverError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.results.barriers import (
    backward_barrier,
    with_error,
)
from acfem.results.omissions import Omissions
from acfem.results.tables import Table, table_of

_COLUMNS = ("barrier", "error_estimate", "backward_barrier")


@dataclass
class AllSteps:
    """All steps of the defect. Each model solves every one, and its answer is the lowest barrier."""

    steps: list[Step]
    store: PathStore
    warnings: list[str] = field(default_factory=list)
    _solved: list[Problem] = field(default_factory=list)

    def solve(self, sized: Problem, smaller: Solution | None) -> Solution:
        paths, errors = dict[str, Solution](), list[NoStep]()
        for step in self.steps:
            try:
                paths[step.name] = self.store.solve(step, sized, smaller.problem if smaller else None)
            except NoStep as error:
                errors.append(error)
        if not paths:
            raise errors[0]
        self.steps = [step for step in self.steps if step.name in paths]
        self.warnings += map(str, errors)
        lowest = min(paths.values(), key=lambda path: path.energy)
        self._solved.append(lowest.problem)
        return lowest

    def list_models(self, *last: Solution | None) -> list[Problem]:
        """Return the models that have been solved, in order. The `last` ones may have come from a checkpoint."""
        problems = [*self._solved, *(solution.problem for solution in last if solution)]
        by_size = {(problem.domain.core or 0, problem.domain.radius or 0): problem for problem in problems}
        return [by_size[size] for size in sorted(by_size)]

    def easiest(self, models: Sequence[Problem]) -> tuple[Step, list[Solution]]:
        """Return the step with the lowest barrier in the last of these models, and its path in each."""
        self.solve(models[-1], None)  # a resumed study learns here which steps have no end
        step = min(self.steps, key=lambda step: self.store.solve(step, models[-1]).energy)
        return step, self.store.solve_in_turn(step, models)

    def table(self, models: Sequence[Problem]) -> Table:
        rows = [(step.name, step.multiplicity, *_row(self.store.solve_in_turn(step, models))) for step in self.steps]
        return table_of(("jump", "multiplicity", *_COLUMNS), sorted(rows, key=lambda row: row[2]))


def _row(solutions: Sequence[Solution]) -> tuple[float, float, float]:
    found = with_error("barrier", lambda solution: solution.energy, solutions)
    return found["barrier"], found.get("barrier_error", math.nan), backward_barrier(solutions[-1])


@dataclass
class RisingLoads:
    """The paths of one step at the loads that the user lists under `key`, which must be solved from the lowest up.

    Each path is found in the first of the `models`, and carried to the others.
    """

    step: Step
    store: PathStore
    models: Sequence[Problem]
    key: str
    monitor: Monitor
    highest: list[Solution] = field(default_factory=list)  # the paths at the highest load that has been solved
    _limit: float = math.inf  # the load at which the barrier vanishes, once a higher one has failed
    _vanishing: dict[int, tuple[Solution, float]] = field(default_factory=dict)

    def solve(self, t: float) -> list[Solution]:
        """Return the path in each model, or raise a `SolverError` that names `key`."""
        if t < self._limit:
            try:
                loaded = [replace(one, load=replace(one.load, start=t)) for one in self.models]
                self.highest = self.store.solve_in_turn(self.step, loaded)
                return self.highest
            except AcfemError as error:
                if self.step.is_line and self.highest:
                    with suppress(SolverError):  # without that load, the first error is all that is known
                        self._limit = self.vanishing_load(self.highest[-1])
                if t < self._limit:  # this study has set load.start, and not the user
                    raise SolverError(str(error).replace("load.start", self.key)) from None
        name = "the Peierls stress" if line_of(self.models[0]).can_glide else "the critical load"
        raise SolverError(
            f"{self.key}: there is no barrier above {name}, which is reached at {self._limit:.4g}. Give smaller values."
        )

    def vanishing_load(self, path: Solution) -> float:
        """Return the load at which the barrier of this path vanishes."""
        if id(path) not in self._vanishing:
            self._vanishing[id(path)] = path, find_vanishing_load(path, self.monitor)
        return self._vanishing[id(path)][1]


@dataclass
class BarrierCurve:
    """The barrier against the load."""

    step: Step
    store: PathStore
    models: list[Problem]
    omissions: Omissions
    rows: dict[float, tuple[float, float, float]] = field(default_factory=dict)

    def solve(self, loads: Sequence[float], monitor: Monitor) -> dict[str, float]:
        """Solve at each load, and return the values of the critical load."""
        paths = RisingLoads(self.step, self.store, self.models, "study.loads", monitor)
        for t in sorted({*map(float, loads), self.models[0].path.first_load}):
            with self.omissions.optional(f"the barrier at t = {t:g}", within_budget=True):
                monitor.progress(f"the barrier at t = {t:g}")
                self.rows[t] = _row(paths.solve(t))
        with self.omissions.optional("the critical load", within_budget=True):
            if self.step.is_line and paths.highest:
                values = with_error("critical_load", paths.vanishing_load, paths.highest[-2:])
                self.rows[values["critical_load"]] = 0.0, math.nan, math.nan
                return values
        return {}

    def table(self) -> Table:
        return table_of(("t", *_COLUMNS), [(t, *row) for t, row in sorted(self.rows.items())])
