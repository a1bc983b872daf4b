"""The parts that the studies of a finite model have in common: the budget, the choice of model, and the result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, NamedTuple

from acfem.clock import OutOfTime, deadline
from acfem.errors import SolverError
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.comparison import is_same_instability
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.results.describe import (
    append_state_after_descent,
    model_values,
    optional_fields,
    path_table,
    refinement_table,
    refinement_values,
    refinement_warnings,
    solution_with_cell_errors,
)
from acfem.results.failures import event_table, event_values
from acfem.results.headline import headline_values
from acfem.results.loads import load_values, stress_strain
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.tables import Table
from acfem.results.warnings import warn_of_plane_rounding, warnings_of
from acfem.states import History
from acfem.trust.accuracy import MIN_MODELS, refine
from acfem.trust.agreement import require_agreement
from acfem.trust.budget import Allowance, Budget
from acfem.trust.stabilise import Solve, solve_with_penalty


class Answer(NamedTuple):
    """The solution of the final model, with what the choice of that model adds to the result."""

    solution: Solution
    smaller: Solution | None  # the solution of the previous model, if a tolerance was given
    values: dict[str, Any]
    tables: dict[str, Table]
    warnings: tuple[str, ...]
    smallest: Solution | None = None  # the solution of the first model, if a tolerance was given

    @property
    def representative(self) -> Solution:
        """The solution of the smallest model that has the same instability, and so can answer questions about it."""
        candidates = (other for other in (self.smallest, self.smaller) if other is not None)
        return next((other for other in candidates if is_same_instability(other, self.solution)), self.solution)


def find_answer(
    problem: Problem,
    tolerance: float | None,
    allowance: Allowance,
    solve: Solve,
    answer: Callable[[Solution], float | None],
    monitor: Monitor,
    stop: float | None = None,
    afterwards: float = 0.0,
    *,
    first: Problem | None = None,
    magnitude: Callable[[Solution], float] | None = None,
) -> Answer:
    """Solve the problem on its own domain or, with a tolerance, on a sequence of growing models.

    In both cases, an automatic penalty is replaced by a number. `answer` extracts the quantity to which the tolerance
    applies. `afterwards` is the work that will follow, counted in solves of the last model. `first` and
    `magnitude` are those of `refine`.
    """
    model_numbers = count(1)

    def solve_model(sized: Problem, warm: Solution | None) -> Solution:
        monitor.solving(max(MIN_MODELS - next(model_numbers), 0) + afterwards)
        return solve_with_penalty(sized, lambda penalised, last: solve(penalised, last or warm), stop)[0]

    if tolerance is None:
        monitor.solving(afterwards)
        solution, values = solve_with_penalty(problem, solve, stop)
        found = Answer(solution, None, values, {}, ())
    else:
        sequence = refine(
            problem, tolerance, allowance, solve_model, answer, monitor, afterwards, stop is not None, first, magnitude
        )
        require_agreement(sequence)
        smaller, tables = next(iter(sequence.solutions[:-1]), None), {"refinement": refinement_table(sequence)}
        found = Answer(
            solution_with_cell_errors(sequence),
            smaller,
            refinement_values(sequence),
            tables,
            refinement_warnings(sequence),
            sequence.smallest,
        )
    if afterwards:
        monitor.solving(afterwards - 1)
    return found


@contextmanager
def keep_to_budget(study: str, budget: Budget | None = None, tolerance: float | None = None) -> Iterator[Allowance]:
    """Run a block under the deadline of the budget. If an error ends it, attach the path so far as its `result`."""
    allowance = Allowance.of(budget, tolerance)
    try:
        with deadline(allowance.end):
            yield allowance
    except (SolverError, OutOfTime) as cause:
        error = (
            cause
            if isinstance(cause, SolverError)
            else SolverError(
                f"the budget of {allowance.budget.seconds:g} s ended before the first answer. Raise study.seconds; "
                "if you run again in the same folder, a load path continues from where it stopped."
            )
        )
        if cause.partial is not None:
            error.result = _stopped_result(study, cause.partial, str(error))
        raise error from None


def _stopped_result(study: str, partial: History, cause: str) -> Result:
    """Return the result of a run that stopped without an answer: its path, and its first instability if it had one."""
    values: dict[str, Any] = {"stopped": cause, "stable_up_to": float(partial.last.t)}
    loads = [*(event.load for event in partial.events), *(critical.t for critical in partial.critical)]
    return path_result(study, Solution(partial), values | ({"critical_load": float(loads[0])} if loads else {}))


def path_result(
    study: str,
    solution: Solution,
    values: dict[str, Any],
    tables: dict[str, Table] | None = None,
    warnings: tuple[str, ...] = (),
    omissions: Omissions | None = None,
) -> Result:
    """Return a study's own values together with the load in physical terms, the path, the fields and the headline."""
    problem = solution.problem
    loads = [point.t for point in solution.history.points]
    omissions = omissions or Omissions()
    t = solution.critical_load if solution.critical and "stopped" not in values else loads[-1]
    assert t is not None
    values, curves = dict(values), {"path": path_table(solution)}
    with omissions.optional("the load in physical terms"):
        values |= load_values(problem, t, values.get("error_estimate"))
    with omissions.optional("the description of the core"):
        core, disregistry, _ = line_of(problem).describe_core(solution.history.first_state)
        values, curves = values | core, curves | disregistry
    with omissions.optional("the stress-strain curve"):
        if problem.path.velocity.F.any():
            curves["stress_strain"] = stress_strain(problem, min(loads), max(*loads, t))
    tables = curves | (tables or {})
    if study == "failure":
        values["events"] = event_values(solution)
        tables |= {"events": event_table(values["events"])} if solution.history.events else {}
    values |= model_values(solution, omissions)
    with omissions.optional("the checks of the potential"):
        warnings += warnings_of(solution, stiffness_matters=study != "failure") + warn_of_plane_rounding(
            problem, values
        )
    fields = optional_fields(append_state_after_descent(solution), omissions)
    return Result(
        study, headline_values(study, problem, values) | values, tables, fields, warnings + omissions.warnings
    )
