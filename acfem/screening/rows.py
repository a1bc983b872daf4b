"""Turns the outcome of a study into rows of the screen."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from acfem.results.tables import BEST_PRECISION
from acfem.runs.batch import list_failures, list_setbacks
from acfem.runs.work import Outcome
from acfem.screening.plan import NOTCH_LAYERS, Property, Study
from acfem.screening.remarks import ABOUT_THE_ANSWER

_THEORIES = ("griffith", "rice")
_MECHANISMS = {"other": "damage of no known kind", "lattice": "the perfect crystal fails first"}
_CORES = {"hard": "the hard core", **{name: f"a {name} core" for name in ("compact", "degenerate", "split")}}
_DIFFERENT_ONSET = 0.99  # of the failure load; an onset above it is the same event, within its bracket


class Row(NamedTuple):
    property: str
    unit: str
    state: str  # "ok", "approximate", "upper bound", "none", "failed" or "pending"
    note: str = ""
    value: float = math.nan
    error: float = math.nan


def list_rows(study: Study, outcome: Outcome | None, crystal_error: float) -> list[Row]:
    """Return the rows of a study, which has only one if it has no answer.

    `crystal_error` is the relative error of the elastic constants and of the energies of planes.
    """
    first = study.properties[0]
    if outcome is None:
        return [Row(first.name, first.unit, "pending")]
    values, notes = _values_of(outcome), list(_describe_fallback(study, outcome))
    theories = [  # each is the root of a product of an elastic constant and an energy
        Row(one.name, one.unit, "ok", "", values[one.key], crystal_error * values[one.key])
        for one in study.properties
        if one.key in _THEORIES and one.key in values
    ]
    if "error" in outcome:
        state = {"": "failed", "upper bound": "upper bound"}.get(outcome.get("finding", ""), "none")
        message = "; ".join([*notes, outcome["error"]])
        row = Row(first.name, first.unit, state, message, outcome.get("bounds", {}).get(first.key, math.nan))
        return [_name_failure(row, outcome), *theories]
    if "turns_into" in values and study.group == "points":
        reason = f"even with its symmetry, it turns into {values['turns_into']} at {values[first.key]:.4g} eV"
        return [_name_failure(Row(first.name, first.unit, "none", reason), outcome)]
    answer = "failure_load" if "failure_load" in values else "critical_load"
    if values.get(first.key) is None or values.get(answer, 0) is None:
        rows = [Row(first.name, first.unit, *_explain_absence(first, outcome))]
    else:
        caveats = [note for part, note in ABOUT_THE_ANSWER.items() if any(part in text for text in outcome["warnings"])]
        rows = [_build_row(first, values, [*notes, *_describe(values), *caveats])]
    others = [one for one in study.properties[1:] if one.key in values and one.key not in _THEORIES]
    rows += [_build_row(one, values, []) for one in others]
    return [*(_name_failure(row, outcome) for row in rows), *theories]


def _name_failure(row: Row, outcome: Outcome) -> Row:
    """Return the row with the first failure that has affected its study. A value is then only approximate."""
    if not (failures := list_failures(outcome)) or failures[0] in row.note:
        return row
    note = "; ".join(filter(None, [row.note, f"after a failure: {failures[0]}"]))
    return row._replace(state="approximate" if row.state == "ok" else row.state, note=note)


def _values_of(outcome: Outcome) -> Mapping[str, Any]:
    """Return the values of a study, which are only some if it has stopped."""
    return outcome.get("values") or outcome.get("partial") or {}


def _build_row(shown: Property, values: Mapping[str, Any], notes: list[str]) -> Row:
    value, own = values[shown.key], values.get("precision", {}).get(shown.key, values.get("error_estimate"))
    error = values.get(f"{shown.key}_error", own)
    doubts = ["the tolerance was not met"] * (values.get("tolerance_met") is False)
    if values.get("verdict", "physical") != "physical":
        doubts.append(f"the verdict is {values['verdict']}")
    state, note = "approximate" if doubts else "ok", "; ".join(notes + doubts)
    return Row(
        shown.name,
        shown.unit,
        state,
        note,
        value,
        math.nan if error is None else max(error, BEST_PRECISION * abs(value)),
    )


def _explain_absence(wanted: Property, outcome: Outcome) -> tuple[str, str]:
    """Return the state of a study that has finished without its main value, and the reason."""
    if setbacks := list_setbacks(outcome):
        return "failed", setbacks[0][1]
    if wanted.key == "core_energy":
        reason = "a core energy needs the energy of each atom, which this potential does not give"
        return "none", "; ".join([*_describe(outcome["values"]), reason])
    return "none", " ".join([outcome["values"]["headline"], *outcome["warnings"]])


def _describe_fallback(study: Study, outcome: Outcome) -> Iterator[str]:
    """Yield why the study has taken the place of another."""
    values, first = _values_of(outcome), _values_of(outcome.get("replaces", {}))
    if "turns_into" in first:
        yield f"a saddle, which relaxes to {first['turns_into']} at {first['formation_energy']:.4g} eV"
    elif first.get("harmless"):
        yield f"free glide, after a first jump at {first['resolved_shear_stress']:.3g} GPa"
    elif "replaces" in outcome and study.group == "cracks":
        cause = "emits at once" if values.get("rice", math.inf) < values.get("griffith", 0) else "does not hold"
        yield f"a notch of {NOTCH_LAYERS} layers, since the sharp tip {cause}"


def _describe(values: Mapping[str, Any]) -> Iterator[str]:
    """Yield the words that belong beside the main value of a study."""
    if "stress_intensity" in values and "mechanism" in values:
        name = "twinning" if values.get("twin") else _MECHANISMS.get(values["mechanism"], values["mechanism"])
        if values["mechanism"] == "transformation":
            name += f" to {values['structure']}" if "structure" in values else " into a planar fault"
        yield name
        if values.get("onset_load") and values["onset_load"] < _DIFFERENT_ONSET * values["failure_load"]:
            onset = "it" if values["onset"] == values["mechanism"] else values["onset"]
            yield f"{onset} begins at {values['onset_load']:.3g}"
    if "core_structure" in values:
        yield _CORES[values["core_structure"]]
    if "turns_into" in values:
        yield f"it turns into {values['turns_into']}"
    elif "formation_energy_as_placed" in values:
        yield f"{values['formation_energy_as_placed']:.4g} eV as placed"
    if values.get("saddles", 1) > 1:
        yield f"{values['saddles']} humps"
    if values.get("harmless") and "resolved_shear_stress" in values:
        yield "the first jump, after which the core stops again"
