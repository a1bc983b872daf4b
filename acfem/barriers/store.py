"""Keeps the paths of a study, so that each is solved once, also if the study is interrupted."""

from collections.abc import Sequence

from acfem.barriers.path import carry_path, find_path
from acfem.barriers.step import Step
from acfem.model import Problem
from acfem.paths.checkpoints import pack, unpack
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution


class PathStore:
    """The path of each step, at each load and in each model."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._paths = monitor, dict[str, Solution]()

    def solve(self, step: Step, problem: Problem, smaller: Problem | None = None) -> Solution:
        """Return the path in the model of `problem`. It starts from that of `smaller`, if that is known."""
        if (found := self._recall(step, problem)) is None:
            known = smaller and self._recall(step, smaller)
            found = (
                carry_path(known, step, problem, self._monitor) if known else find_path(step, problem, self._monitor)
            )
            self._paths[key := _key(step, problem)] = found
            self._monitor.keep(key, lambda: pack(found))
        return found

    def solve_in_turn(self, step: Step, problems: Sequence[Problem]) -> list[Solution]:
        """Return the paths in a sequence of growing models."""
        return [self.solve(step, *pair) for pair in zip(problems, [None, *problems], strict=False)]

    def _recall(self, step: Step, problem: Problem) -> Solution | None:
        if (key := _key(step, problem)) not in self._paths and (stored := self._monitor.recall(key)) is not None:
            self._paths[key] = unpack(problem, stored)
        return self._paths.get(key)


def _key(step: Step, problem: Problem) -> str:
    """Return the name of a checkpoint. It leaves out the seeds, since a step adds its own."""
    domain, kappa = problem.domain, problem.chosen.kappa
    sizes = (problem.path.first_load, domain.radius, domain.core or 0, 0 if kappa == "auto" else kappa)
    return f"barrier {step.name} {domain.shape} {[float(size or 0) for size in sizes]}"
