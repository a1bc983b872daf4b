"""The result of a study while it is being put together. Only here is it decided whether a tolerance has been met."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from typing import Any

from acfem.along.atoms import LongLine
from acfem.clock import OutOfTime, deadline
from acfem.errors import AcfemError, SolverError
from acfem.lattice.miller import axis_names
from acfem.lines import line_of
from acfem.model import Problem
from acfem.notices import Notice
from acfem.potentials.units import units_of
from acfem.quantities import Quantity
from acfem.results.fields import Fields
from acfem.results.result import Result
from acfem.setbacks import Setback, record_setback
from acfem.solvers.system import reporting_breakdown
from acfem.tables import Table
from acfem.trust.budget import Allowance, Budget
from acfem.trust.refinement import Refinement

_MISSED = "tolerance-not-met"
_ADVICE = {  # for the parts of an error that the user can reduce
    "rounding": " The potential rounds its energies. Run it in double precision.",
    "length": " It comes from the length of the line. Raise study.periods, or remove it.",
    "differences": " The stiffness of this potential comes from differences of forces within a finite range.",
}


class Draft:
    """Collects the values, tables and warnings of a study. A value with a unit or an error is given as a `Quantity`.

    The clock of the budget starts when the draft is made.
    """

    def __init__(self, problem: Problem, tolerance: float | None = None, budget: Budget | None = None) -> None:
        self.problem, self.tolerance, self.allowance = problem, tolerance, Allowance.of(budget, tolerance)
        self.units = units_of(problem.lattice, problem.potential)
        self.unit_names = {name: unit for name, unit in asdict(self.units).items() if isinstance(unit, str)}
        self.values: dict[str, Any] = {}
        self.tables: dict[str, Table] = {}
        self.fields: Fields | None = None
        self.long_lines: list[LongLine] = []
        self._notices: list[Notice] = []
        self._answers: list[str] = []
        self._refinement: Refinement[Any, Any] | None = None
        self._omitted: dict[Setback, list[str]] = {}  # the missing parts for each cause

    def add(
        self, values: Mapping[str, Any], tables: Mapping[str, Table] | None = None, notices: Iterable[Notice] = ()
    ) -> None:
        self.values |= values
        self.tables |= tables or {}
        self._notices += notices

    def warn(self, *notices: Notice) -> None:
        self._notices += notices

    def add_answers(self, answers: Mapping[str, Quantity], refinement: Refinement[Any, Any] | None = None) -> None:
        """Add the values to which the tolerance applies. The first one of the last call gives `error_estimate`."""
        self.values |= answers
        self._answers[:0] = answers
        self._refinement = refinement or self._refinement
        if refinement is not None and self.tolerance is None:
            self.note_setback(refinement, "the error estimate")

    def note_setback(self, refinement: Refinement[Any, Any], part: str) -> None:
        """Record that the result lacks this part if a model of the refinement has failed."""
        if refinement.setback is not None:
            self._omit(part, refinement.setback)

    @contextmanager
    def keep_to_budget(self) -> Iterator[None]:
        """Run a block under the deadline. If that passes, raise a `SolverError` with the path so far."""
        try:
            with deadline(self.allowance.end):
                yield
        except OutOfTime as cause:
            error = SolverError(
                f"the budget of {self.allowance.budget.seconds:g} s ended before the first answer. Raise "
                "study.seconds; if you run again in the same folder, a load path continues from where it stopped."
            )
            error.partial = cause.partial
            raise error from None

    @contextmanager
    def optional(self, part: str, within_budget: bool = False) -> Iterator[None]:
        """Run the block that computes a part which only describes or confirms the answer. If it fails, go on.

        The budget interrupts the block only if `within_budget` is true, which is meant for expensive parts.
        """
        try:
            with nullcontext() if within_budget else deadline(math.inf), reporting_breakdown():
                yield
        except (AcfemError, OutOfTime) as error:
            self._omit(part, record_setback(error))

    def _omit(self, part: str, setback: Setback) -> None:
        """A potential that has failed once usually goes on failing, so all such failures count as one cause."""
        known = next((other for other in self._omitted if other.kind == setback.kind == "passing"), setback)
        self._omitted.setdefault(known, []).append(part)

    def finish(self, sentence: str = "") -> Result:
        """Return the result, whose headline is this sentence. The guard of the study gives it its kind."""
        line, values = line_of(self.problem), dict[str, Any]()
        if sentence:
            values["headline"] = sentence[0].upper() + sentence[1:] + line.phrase_findings(self.values)
        values["units"] = self.unit_names | {"load": line.load_unit}
        values |= {"axes": names} if (names := axis_names(self.problem.lattice)) else {}
        missed = [key for key in self._answers if self.tolerance and not self.values[key].meets(self.tolerance)]
        for key, value in self.values.items():
            values[key] = value
            if self.tolerance is not None and key in self._answers[:1]:
                values |= self._describe_error(value, not missed)
            elif isinstance(value, Quantity) and value.error is not None:
                self._state_error(values, key, value.error)
        notices = [*map(self._explain_miss, missed[:1]), *self._notices]
        text = "the result lacks {parts}. The cause: {cause}"
        notices += [cause.to_notice("omission", text, parts="; ".join(parts)) for cause, parts in self._omitted.items()]
        quantities = {key: value for key, value in values.items() if isinstance(value, Quantity)}
        values |= {key: one.value for key, one in quantities.items()}
        return Result("", values, self.tables, self.fields, tuple(notices), None, tuple(self.long_lines), quantities)

    def _state_error(self, values: dict[str, Any], key: str, error: float) -> None:
        values[f"{key}_error"] = error

    def _describe_error(self, answer: Quantity, is_met: bool) -> dict[str, Any]:
        error = Quantity(answer.error, answer.unit, digits=2)
        values = {"error_estimate": error, "tolerance": self.tolerance, "tolerance_met": is_met}
        return values | ({} if answer.error is None else {"error_parts": dict(answer.errors)})

    def _explain_miss(self, key: str) -> Notice:
        answer, refinement, name = self.values[key], self._refinement, key.replace("_", " ")
        estimate = "there is no error estimate" if answer.error is None else "error_estimate is that of this answer"
        if refinement is not None and refinement.setback is not None and refinement.setback.kind != "budget":
            text = "the tolerance was not met, and {estimate}. The next larger model failed: {cause}"
            return refinement.setback.to_notice(_MISSED, text, estimate=estimate)
        if refinement is not None and refinement.is_cut_short:
            text = (
                "the budget, or the limit on size, ended before the tolerance was met; {estimate}. Raise study.seconds "
                "or study.gigabytes, and run it again in the same folder to continue."
            )
            return Notice(_MISSED, text, estimate=estimate)
        if answer.error is None:
            return Notice(_MISSED, "the tolerance was not met, since {estimate}.", estimate=estimate)
        part, size = max((answer.lasting_errors or answer.errors).items(), key=lambda pair: pair[1])
        text = "the tolerance was not met. The error of the {name} has the part '{part}' of {size:.2g}{unit}, which no "
        text += "larger model would narrow." + _ADVICE.get(part, "")
        return Notice(_MISSED, text, name=name, part=part, size=size, unit=f" {answer.unit}".rstrip())


class CrystalDraft(Draft):
    """The draft of a study of the perfect crystal. It has no unknowns, and lists all errors in `precision`."""

    def finish(self, sentence: str = "") -> Result:
        result = super().finish(sentence)
        errors = {key: one.error for key, one in result.quantities.items() if one.error is not None}
        return replace(result, values=result.values | ({"precision": errors} if errors else {}) | {"dofs": 0})

    def _state_error(self, values: dict[str, Any], key: str, error: float) -> None:
        pass
