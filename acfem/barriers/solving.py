"""Solves the path of a step in growing models and at rising loads. Each path is solved only once."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from acfem.barriers.loads import find_vanishing_load
from acfem.barriers.path import carry_path, find_path
from acfem.barriers.step import Step
from acfem.errors import AcfemError, SolverError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.cache import look_up, remember
from acfem.paths.checkpoints import pack, unpack
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution


def solve_step(step: Step, problem: Problem, monitor: Monitor, smaller: Problem | None = None) -> Solution:
    """Return the path in the model of `problem`. It starts from that of `smaller`, if that is known."""
    if (found := _recall(step, problem)) is not None:
        return found
    known = smaller and _recall(step, smaller)
    found = carry_path(known, step, problem, monitor) if known else find_path(step, problem, monitor)
    return remember(_key(step, problem), found, pack)


def solve_in_turn(step: Step, problems: Sequence[Problem], monitor: Monitor) -> list[Solution]:
    """Return the paths in a sequence of growing models."""
    return [solve_step(step, one, monitor, smaller) for one, smaller in zip(problems, [None, *problems], strict=False)]


def _recall(step: Step, problem: Problem) -> Solution | None:
    return look_up(_key(step, problem), partial(unpack, problem))


def _key(step: Step, problem: Problem) -> str:
    """Return the name of a path in the cache. It leaves out the seeds, since a step adds its own."""
    domain, kappa = problem.domain, problem.chosen.kappa
    sizes = (problem.path.first_load, domain.radius, domain.core or 0, 0 if kappa == "auto" else kappa)
    return f"barrier {step.name} {domain.shape} {[float(size or 0) for size in sizes]}"


@dataclass
class RisingLoads:
    """The paths of one step at the loads that the user lists under `key`, which must be solved from the lowest up.

    Each path is found in the first of the `models`, and carried to the others.
    """

    step: Step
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
                self.highest = solve_in_turn(self.step, loaded, self.monitor)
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
