"""The one loop that solves growing models, until their answers meet a tolerance or the budget ends."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Generic, Self, TypeVar

import numpy as np

from acfem.clock import OutOfTime, now
from acfem.errors import AcfemError
from acfem.quantities import Quantity
from acfem.setbacks import Setback, record_setback
from acfem.solvers import UnstableStart
from acfem.solvers.system import reporting_breakdown
from acfem.trust.budget import Allowance

_Model = TypeVar("_Model")
_Found = TypeVar("_Found")
Answers = Mapping[str, Quantity]

MIN_MODELS = 3  # It takes two changes of the answer to show a rate of convergence.
SAFETY_FACTOR = 2  # With this factor on the sum of the remaining changes, the estimates of the validation hold.
_MODELS_ALWAYS_TRIED = 2  # These are tried whatever their expected cost, so that the answer has an error estimate.
_SLOWEST_RATIO = 1.4  # A smaller ratio of successive changes is noise, and would not give a finite sum.
_FASTEST_EXPONENT = 1.25  # An error of the next order falls by the expected ratio to about this power.
_MAX_LASTING_FRACTION = 0.8  # If lasting errors use more of the tolerance, no affordable model fits into the rest.


class Refinement(Generic[_Model, _Found]):
    """A sequence of growing models, and what has been found in them.

    A model may be anything that has a size, such as a slab or a grid of wave vectors. `solve` takes a model and what
    the previous one has found. `estimate` turns all that has been found into the answers, with their errors. At least
    `least` models are solved, and without a tolerance no more than these.
    """

    def __init__(
        self,
        models: Iterable[_Model],
        solve: Callable[[_Model, _Found | None], _Found],
        estimate: Callable[[Sequence[_Found]], Answers],
        least: int = 2,
    ) -> None:
        self._models, self._solve, self._estimate, self.least = iter(models), solve, estimate, least
        self.found: list[_Found] = []
        self.answers: Answers = {}
        self.seconds: list[float] = []  # of each model
        self.is_cut_short = False  # whether the budget, the limit on size or a setback has ended the sequence
        self.setback: Setback | None = None

    def refine(self, allowance: Allowance, tolerance: float | None = None) -> Self:
        """Solve until every answer meets the tolerance or cannot improve, or until no larger model can be solved.

        A `tolerance` replaces that of the study. An error of the first model is raised, and so is a finding.
        """
        while not self._is_finished(allowance.tolerance if tolerance is None else tolerance):
            began, model = now(), next(self._models, None)
            if model is None or (len(self.seconds) >= _MODELS_ALWAYS_TRIED and not self.can_afford(model, allowance)):
                self.is_cut_short = True
                break
            try:
                with reporting_breakdown():
                    found = self._solve(model, self.found[-1] if self.found else None)
            except (AcfemError, OutOfTime) as error:
                if self.recover(model, error):
                    continue
                if not self.found or isinstance(error, UnstableStart) or error.finding:
                    raise
                self.is_cut_short, self.setback = True, record_setback(error)
                break
            self.add(found, now() - began)
        return self

    def add(self, found: _Found, seconds: float) -> None:
        """Record what a model has found, and estimate the answers anew."""
        self.found.append(found)
        self.seconds.append(seconds)
        self.answers = self._estimate(self.found)

    def can_afford(self, model: _Model, allowance: Allowance) -> bool:
        """Return whether the next model should be started. By default, only the deadline stops it."""
        return True

    def recover(self, model: _Model, error: AcfemError | OutOfTime) -> bool:
        """Return whether the sequence goes on after this error."""
        return False

    def cannot_improve(self, answer: Quantity, tolerance: float) -> bool:
        """Return whether the models agree, but errors that no model reduces use the tolerance up."""
        allowed, lasting = tolerance * answer.size, sum(answer.lasting_errors.values())
        return (
            answer.model_error <= allowed < answer.model_error + lasting and lasting > _MAX_LASTING_FRACTION * allowed
        )

    def _is_finished(self, tolerance: float | None) -> bool:
        if len(self.seconds) < self.least or tolerance is None:
            return len(self.seconds) >= self.least
        return all(one.meets(tolerance) or self.cannot_improve(one, tolerance) for one in self.answers.values())


def error_estimate(answers: Sequence[float], ratio: float = math.inf, parts: Iterable[float] = ()) -> float:
    """Return the error of the last answer, assuming that the error falls by about `ratio` with each model.

    The remaining changes are summed as a geometric series. The observed ratio is used if it is smaller than `ratio`.
    One answer alone has the error NaN.

    Errors of opposite signs cancel in a change, but not in the later ones if they fall at different rates. So the
    estimate is at least the sum of their own series. They show in the `parts` of the last change, if it can be split,
    or in a last change that turns or is too small. The error that made the change before cannot have vanished, so
    another one has cancelled what is left of it.
    """
    changes = np.abs(steps := np.diff(answers[-MIN_MODELS:]))
    if len(changes) < 2:
        return float(SAFETY_FACTOR * changes[0]) if len(changes) else math.nan
    observed = np.clip(changes[0] / changes[1] if changes[1] else np.inf, min(_SLOWEST_RATIO, ratio), ratio)
    left = steps[0] / ratio**_FASTEST_EXPONENT
    uncancelled = max(abs(left) + abs(steps[1] - left), sum(map(abs, parts)))
    return float(SAFETY_FACTOR * max(changes[1] / (observed - 1), uncancelled / (ratio - 1)))


def estimate_last(answers: Sequence[float], unit: str, ratio: float = math.inf) -> Quantity:
    """Return the last of the answers of growing models. It has an error estimate if there are several."""
    return Quantity(float(answers[-1]), unit, {"size": error_estimate(answers, ratio)} if len(answers) > 1 else {})
