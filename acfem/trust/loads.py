"""The sequence of models for a critical load or a failure load."""

import math
from collections.abc import Collection

from acfem.errors import SolverError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.comparison import is_same_instability
from acfem.paths.options import load_stop
from acfem.paths.solution import Solution
from acfem.quantities import Quantity
from acfem.states import History
from acfem.trust.fit import fit_error_of_load
from acfem.trust.parts import weigh_for_load
from acfem.trust.rules import FAR, NEAR
from acfem.trust.sequences import ModelSequence, core_ratio
from acfem.trust.sizes import convergence_order, first_loaded_model
from acfem.trust.stabilise import Solve

# The bracket of a load may use this fraction of the tolerance, even if study.resolution allows more.
MAX_BRACKET_FRACTION = 0.3
EXPENSIVE_BRACKET_FRACTION = 0.15  # With an expensive potential it uses this much, since a narrower one costs calls.


class LoadModels(ModelSequence):
    """The answer of each model is the load of its first critical point."""

    weigh, measure_fit = staticmethod(weigh_for_load), staticmethod(fit_error_of_load)
    elastic_shift = 0.0  # the relative change of the load with the elastic constants of a finite strain

    def first_model(self, problem: Problem, tolerance: float) -> Problem:
        return first_loaded_model(problem, tolerance)

    @staticmethod
    def expected_ratio(smaller: Problem, larger: Problem) -> float:
        return float(core_ratio(smaller, larger) ** convergence_order(larger))

    def find_load(self, solve: Solve) -> Quantity:
        """Solve the models, and return the load. Raise a `SolverError` if they end while they contradict each other."""
        line, self.stop = line_of(self.problem), load_stop(self.problem)
        self.elastic_shift = line.elastic_shift if self.tolerance else 0.0
        load = self.run(solve, lambda solution: Quantity(solution.critical_load, line.load_unit))
        if self.is_cut_short:
            self._require_agreement()
        return load

    def relative_errors(self, solution: Solution) -> dict[str, float]:
        return {"courses": solution.courses.scatter, "elasticity": self.elastic_shift} | super().relative_errors(
            solution
        )

    def cannot_improve(self, answer: Quantity, tolerance: float) -> bool:
        """A larger model is of no use once chance exceeds both the tolerance and the error of the model."""
        chance = answer.errors.get("courses", 0.0)
        return chance > max(answer.model_error, tolerance * answer.size) or super().cannot_improve(answer, tolerance)

    def parts_to_freeze(self, solution: Solution) -> Collection[str]:
        """The core must keep growing for a verdict, which compares two interfaces, and for events, which need room."""
        return ["boundary"] if self.work.afterwards or solution.history.events else ["boundary", "blend"]

    def find_representative(self, solution: Solution) -> Solution:
        """Return the smallest model that has the instability of this solution, and so can answer questions about it."""
        candidates = (other for other in (self.smallest, self.smaller) if other is not None and self.tolerance)
        return next((other for other in candidates if is_same_instability(other, solution)), solution)

    def _require_agreement(self) -> None:
        """Two loads disagree if they differ by more than the size of the core or the range of the courses explains."""
        last, unfinished = self.found[-1], self.unfinished
        allowed = max(NEAR + last.courses.scatter, (self.answer.error or 0) / (last.critical_load or math.inf))
        if last.critical_load and unfinished and unfinished.last.t > (1 + allowed) * last.critical_load:
            raise self._disagreement_error(last.history, unfinished)
        lower = min(self.found, key=lambda solution: solution.critical_load or math.inf)
        higher = max(self.found, key=lambda solution: solution.history.last.t)
        if lower.critical_load and higher.history.last.t > (1 + FAR + lower.courses.scatter) * lower.critical_load:
            raise self._disagreement_error(lower.history, higher.history)

    def _disagreement_error(self, lower: History, higher: History) -> SolverError:
        """Return the error, which carries the path of the model with the lower load."""
        cause = "The budget ended before a larger model could decide. Raise study.seconds, and run it again."
        if self.setback is not None and self.setback.kind != "budget":
            cause = f"The last model stopped: {self.setback.message}"
        error = SolverError(
            f"the models disagree, so there is no single answer. With a core of {lower.problem.domain.core:g}, the "
            f"load is t = {lower.critical[0].t:.4g}. With a core of {higher.problem.domain.core:g}, the crystal still "
            f"holds at t = {higher.last.t:.4g}. {cause}"
        )
        error.partial = lower
        return error
