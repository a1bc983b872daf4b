"""Refuses to give a single load when the models of a refinement contradict each other."""

import math

from acfem.errors import SolverError
from acfem.states import History
from acfem.trust.accuracy import Refinement
from acfem.trust.rules import FAR, NEAR


def require_agreement(refinement: Refinement) -> None:
    """Raise a `SolverError` if a refinement for a load has ended early, with models that disagree.

    Two loads disagree if they differ by more than the size of the core or the range of the courses explains. The error
    carries the path of the model with the lower load.
    """
    if refinement.met or refinement.cannot_improve or not refinement.for_a_load:
        return
    last, unfinished = refinement.solutions[-1], refinement.unfinished
    allowed = max(NEAR + last.courses.scatter, (refinement.error or 0) / (last.critical_load or math.inf))
    if last.critical_load and unfinished and unfinished.last.t > (1 + allowed) * last.critical_load:
        raise _disagreement_error(refinement, last.history, unfinished)
    lower = min(refinement.solutions, key=lambda solution: solution.critical_load or math.inf)
    higher = max(refinement.solutions, key=lambda solution: solution.history.last.t)
    if lower.critical_load and higher.history.last.t > (1 + FAR + lower.courses.scatter) * lower.critical_load:
        raise _disagreement_error(refinement, lower.history, higher.history)


def _disagreement_error(refinement: Refinement, lower: History, higher: History) -> SolverError:
    cause = "The budget ended before a larger model could decide. Raise study.seconds, and run it again."
    error = SolverError(
        f"the models disagree, so there is no single answer. With a core of {lower.problem.domain.core:g}, the load is "
        f"t = {lower.critical[0].t:.4g}. With a core of {higher.problem.domain.core:g}, the crystal still holds at "
        f"t = {higher.last.t:.4g}. "
        + (f"The last model stopped: {refinement.error_message}" if refinement.error_message else cause)
    )
    error.partial = lower
    return error
