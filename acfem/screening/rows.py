"""Turns the outcome of a study into rows of the screen."""

import math
from typing import NamedTuple

from acfem.catalogue.entries import Attempt, Entry, Property
from acfem.catalogue.study import find_study
from acfem.quantities import BEST_PRECISION
from acfem.results.result import Result
from acfem.runs.batch import list_failures, list_setbacks, read_outcome
from acfem.runs.work import Outcome


class Row(NamedTuple):
    property: str
    unit: str
    state: str  # "ok", "approximate", "upper bound", "none", "failed" or "pending"
    note: str = ""
    value: float = math.nan
    error: float = math.nan


def read_attempt(outcome: Outcome) -> Attempt:
    replaced = read_attempt(outcome["replaces"]) if "replaces" in outcome else None
    return Attempt(read_outcome(outcome), outcome.get("folder", ""), replaced)


def list_rows(entry: Entry, outcome: Outcome | None, crystal_error: float) -> list[Row]:
    """Return the rows of an entry, which has only one if it has no answer.

    `crystal_error` is the relative error of the elastic constants and of the energies of planes.
    """
    first, *others = entry.properties
    if outcome is None:
        return [Row(first.name, first.unit, "pending")]
    attempt = read_attempt(outcome)
    values, result, notes = attempt.values, attempt.result, list(entry.describe(attempt))
    notices = [notice for notice in result.notices if notice.caveat] if result else []
    caveats, of_potential = [one.caveat for one in notices], [one.caveat for one in notices if one.is_about_potential]
    theories = [  # each is the root of a product of an elastic constant and an energy
        Row(one.name, one.unit, "ok", "; ".join(of_potential), values[one.key], crystal_error * values[one.key])
        for one in others
        if one.is_theory and one.key in values
    ]
    if "error" in outcome or result is None:
        state = {"": "failed", "upper bound": "upper bound"}.get(outcome.get("finding", ""), "none")
        message = "; ".join([*notes, outcome["error"]])
        row = Row(first.name, first.unit, state, message, outcome.get("bounds", {}).get(first.key, math.nan))
        return [_name_failure(row, outcome), *theories]
    if reason := entry.explain_absence(attempt):
        rows = [Row(first.name, first.unit, "none", reason)]
    elif values.get(first.key) is None or values.get(find_study(result.study).answer, 0) is None:
        rows = [_explain_absence(first, result, outcome)]
    else:
        rows = [_build_row(first, result, notes + caveats)]
    for one in others:
        if not one.is_theory and (one.key in values or not one.is_optional):
            rows.append(
                _build_row(one, result, caveats) if one.key in values else _explain_absence(one, result, outcome)
            )
    # A solver's failure that has cost a row of its own has left the other values as they are.
    costly = {row.note for row in rows if row.state == "failed"}
    is_isolated = all(kind == "solver" and message in costly for kind, message in list_setbacks(outcome))
    return [*(row if is_isolated else _name_failure(row, outcome) for row in rows), *theories]


def _explain_absence(missing: Property, result: Result, outcome: Outcome) -> Row:
    if setbacks := list_setbacks(outcome):
        return Row(missing.name, missing.unit, "failed", setbacks[0][1])
    return Row(missing.name, missing.unit, "none", missing.absence or " ".join([result.headline, *result.warnings]))


def _name_failure(row: Row, outcome: Outcome) -> Row:
    """Return the row with the first failure that has affected its study. A value is then only approximate."""
    if not (failures := list_failures(outcome)) or failures[0] in row.note:
        return row
    note = "; ".join(filter(None, [row.note, f"after a failure: {failures[0]}"]))
    return row._replace(state="approximate" if row.state == "ok" else row.state, note=note)


def _build_row(shown: Property, result: Result, notes: list[str]) -> Row:
    quantity, verdict = result.quantity(shown.key), result.values.get("verdict", "physical")
    doubts = ["the tolerance was not met"] * (result.values.get("tolerance_met") is False)
    doubts += [f"the verdict is {verdict}"] * (verdict != "physical")
    error = math.nan if quantity.error is None else max(quantity.error, BEST_PRECISION * quantity.size)
    return Row(
        shown.name, shown.unit, "approximate" if doubts else "ok", "; ".join(notes + doubts), quantity.value, error
    )
