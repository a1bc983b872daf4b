"""The answer in one sentence, and the names that pictures need."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from acfem.geometry.defects.protocol import as_defect
from acfem.lattice.miller import indices_text, vector_text
from acfem.model import Problem
from acfem.potentials import abilities_of
from acfem.potentials.units import Units, units_of
from acfem.results.tables import show
from acfem.trust.rules import ARTEFACT, UNDECIDED

_MECHANISMS = {
    "lattice": "because the perfect crystal itself gives way",
    "other": "by damage that follows no single plane",
}


def with_error(value: float, error: float | None, digits: int = 4) -> str:
    """To the first digit of the error, or to its second if the first is 1. The error is rounded up."""
    if not error or not math.isfinite(error):
        return f"{value:.{digits}g}"
    places = -math.floor(math.log10(error))
    places += error * 10**places < 2
    shown = math.ceil(error * 10**places - 1e-9) / 10**places
    return f"{round(value, places) + 0.0:.{max(places, 0)}f} +- {shown:.{max(places, 0)}f}"


def presentation(study: str, problem: Problem, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values `headline`, `units` and, in a cubic crystal, `axes`."""
    units, axes = units_of(problem.lattice, problem.potential), problem.lattice.axes
    sentence = _energy(problem, values, units) if study == "relax" else _load(study, problem, values, units)
    found: dict[str, Any] = {"headline": sentence[0].upper() + sentence[1:]}
    found["units"] = {name: unit for name, unit in asdict(units).items() if isinstance(unit, str)}
    return found if axes is None else found | {"axes": [indices_text(row, "[]") for row in axes.tolist()]}


def _subject(problem: Problem, units: Units) -> str:
    elements, defects = abilities_of(problem.potential).elements, problem.defects
    material = elements[0] if elements else "the chain" if problem.lattice.dim == 1 else "the model crystal"
    if not defects:
        return f"perfect {material}" if elements else material
    if len(defects) > 2:
        return f"a group of {len(defects)} defects in {material}"
    return f"{' with '.join(as_defect(d).describe(problem.lattice, units.length) for d in defects)} in {material}"


def _energy(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    unit = f" {units.energy}".rstrip() + " per period" * (problem.lattice.space > problem.lattice.dim)
    charged_as_host = any("as a host atom" in text for text in values.get("references", {}).values())
    if "formation_energy" not in values:
        key, phrase = "relaxation_energy", "has a relaxation energy of"
    elif charged_as_host:
        key, phrase = "energy_change", "changes the crystal's energy by"
    else:
        key, phrase = "formation_energy", "has a formation energy of"
    amount = with_error(values[key], values.get("error_estimate"), 6)
    return f"{_subject(problem, units)} {phrase} {amount}{unit}{_domain(values)}."


def _load(study: str, problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    failing, subject = study == "failure", _subject(problem, units)
    t, level = values.get("failure_load" if failing else "critical_load"), _level(problem, values, units)
    if "stopped" in values:
        return f"{subject} holds at least up to {level}, where the run stopped without an answer."
    if t is None:
        return f"{subject} {'does not fail' if failing else 'stays stable'} up to {level}{_domain(values)}."
    if not math.isclose(t, values["strain" if problem.load.stress is None else "cauchy_stress"], rel_tol=1e-6):
        level += f" (t = {with_error(t, values.get('error_estimate'), 6)})"
    sentence = f"{subject} {'fails' if failing else 'first loses stability'} at {level}{_domain(values)}"
    if failing:
        sentence += f", {_how(values)}"
    elif values.get("harmless"):
        sentence += ", by a harmless snap"
    doubts = {ARTEFACT: "; but this load is an artefact of the coupling", UNDECIDED: "; the verdict is undecided"}
    return f"{sentence}{doubts.get(values.get('verdict', ''), '')}."


def _level(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    stress = f"{with_error(values['cauchy_stress'], values.get('cauchy_stress_error'))} {units.stress}".rstrip()
    if problem.load.stress is not None:
        return stress if units.stress else f"a stress of {stress}"
    return f"a strain of {with_error(values['strain'], values.get('strain_error'))} and a stress of {stress}"


def _domain(values: Mapping[str, Any]) -> str:
    finite = values.get("radius") and "tolerance" not in values
    return f" when clamped at radius {values['radius']:g}" if finite else ""


def _how(values: Mapping[str, Any]) -> str:
    if (name := values["mechanism"]) in _MECHANISMS:
        return _MECHANISMS[name]
    if "plane" not in values:
        return "by the breaking of a bond"
    cubic = len(values["plane"]) == 3
    plane = indices_text(values["plane"], "()") if cubic else f"the plane normal to {show(values['plane'], 3)}"
    if name == "cleavage":
        return f"by cleavage on {plane}"
    burgers = f"{vector_text(np.array(values['burgers']))} " if cubic and "burgers" in values else ""
    return f"by emitting a {burgers}{'partial ' * values.get('partial', False)}dislocation on {plane}"
