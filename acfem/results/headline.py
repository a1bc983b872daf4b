"""The headline, which states the answer in one sentence, and the names of units and axes for pictures."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from acfem.geometry.defects.pairs import describe_pair
from acfem.geometry.defects.protocol import Defect, with_article
from acfem.lattice import Lattice
from acfem.lattice.miller import axis_names, conventional_cell, name_plane, name_vector, normal_of
from acfem.lattice.places import read_vector
from acfem.lines import line_of
from acfem.model import Problem
from acfem.potentials import abilities_of
from acfem.potentials.units import Units, units_of
from acfem.results.tables import format_like, format_with_error, show
from acfem.trust.rules import ARTEFACT, UNDECIDED

_MECHANISM_PHRASES = {
    "lattice": "because the perfect crystal itself becomes unstable",
    "other": "by damage of no recognised kind",
}
# A first jump above this fraction of the stress for free glide crosses the same barrier, so the headline omits it.
_FIRST_JUMP_FRACTION = 0.98
_ONSET_PHRASES = {"cleavage": "a first advance", "emission": "a first dislocation"}
_SAME_LOAD = 1e-3  # An onset within this fraction of the failure load has the same digits in a headline.
_MODULI = ("c11", "c12", "c13", "c33", "c44")
_ENERGY_PHRASES = {  # The headline gives the first of these that the result has.
    "formation_energy": "has a formation energy of",
    "energy_change": "changes the crystal's energy by",
    "relaxation_energy": "has a relaxation energy of",
}
_FAULT_PHRASES = {
    "surface_energy": "a surface energy",
    "reconstructed_surface_energy": "a reconstructed surface energy",
    "unstable_fault_energy": "an unstable stacking fault energy",
    "stable_fault_energy": "a stable stacking fault energy",
}


def headline_values(
    study: str, problem: Problem, values: Mapping[str, Any], own_units: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Return the values `headline` and `units`, and also `axes` if the axes have Miller indices.

    `own_units` are those that the study adds.
    """
    units = units_of(problem.lattice, problem.potential)
    if "stopped" in values:
        sentence = _load_headline(study, problem, values, units)
    elif study == "relax":
        sentence = (_core_headline if "core_energy" in values else _energy_headline)(problem, values, units)
    elif study == "barrier":
        sentence = _barrier_headline(problem, values, units, own_units or {})
    elif study == "binding":
        sentence = _binding_headline(problem, values, units)
    elif study == "kink-pair":
        sentence = _kink_headline(problem, values, units)
    elif study == "bulk":
        sentence = _bulk_headline(problem, values, units)
    elif study == "stacking-fault":
        sentence = _fault_headline(problem, values, units)
    elif "trapping_range" in values:
        sentence = _trapping_headline(problem, values, units)
    else:
        sentence = _load_headline(study, problem, values, units)
    if study in ("relax", "barrier", "binding") and problem.load.stress is not None and problem.load.start is None:
        sentence += " This is without stress: load.start = 1 applies load.stress."
    sentence += line_of(problem).phrase_findings(values)
    found: dict[str, Any] = {"headline": sentence[0].upper() + sentence[1:]}
    found["units"] = {name: unit for name, unit in asdict(units).items() if isinstance(unit, str)} | dict(
        own_units or {}
    )
    return found | ({"axes": names} if (names := axis_names(problem.lattice)) else {})


def _describe_crystal(problem: Problem, units: Units, points_first: bool = False) -> str:
    """Return the subject of the headline, which names the defects and the material.

    With `points_first`, the subject is the point defects, and the other defects only lie beside them.
    """
    elements, defects = abilities_of(problem.potential).elements, problem.defects
    material = elements[0] if elements else "the chain" if problem.lattice.dim == 1 else "the model crystal"
    if counts := Counter(problem.lattice.species):
        unit = math.gcd(*counts.values())
        material = "".join(name + str(count // unit) * (count > unit) for name, count in counts.most_common())
    if name := problem.lattice.prototype.name:
        material = f"{name} {material}" if elements or counts else f"the {name} model crystal"
    if not defects:
        return f"perfect {material}" if elements else material
    lattice, known = problem.lattice, list(defects)
    points = [defect for defect in known if defect.likeness(lattice) is not None]
    others = [defect for defect in known if defect.likeness(lattice) is None]

    def describe(group: list[Defect]) -> str:
        if len(group) > 2:
            return f"a group of {len(group)} defects{', each endless along z,' * (lattice.space > lattice.dim)}"
        phrase = " with ".join(defect.describe(lattice, units.length) for defect in group)
        return phrase + describe_pair(lattice, group, units.length)

    return f"{' beside '.join(map(describe, (points, others))) if points_first else describe(known)} in {material}"


def _bulk_headline(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    size = f"a lattice constant of {values['lattice_constant']:.5g} {units.length}".rstrip()
    usual = float(np.linalg.norm(conventional_cell(problem.lattice)[0]))
    if not math.isclose(usual, values["lattice_constant"], rel_tol=1e-6):
        size = f"a lattice constant of {usual:.5g} {units.length} ({values['lattice_constant']:.5g} in the given cell)"
    if "lattice_constant_c" in values:
        size += f" (c = {values['lattice_constant_c']:.5g})"
    energy = f"an energy of {values['energy_per_atom']:.5g} {units.energy}".rstrip()
    moduli = ", ".join(f"{key.upper()} = {values[key]:.4g}" for key in _MODULI if key in values)
    sentence = (
        f"{_describe_crystal(problem, units)} has {size}, {energy} per atom, and {moduli} {units.stress}".rstrip()
    )
    return f"{sentence}{'; but it is unstable' * (values.get('gamma', 1) <= 0)}."


def _energy_headline(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    unit = f" {units.energy}".rstrip() + " per period" * (problem.lattice.space > problem.lattice.dim)
    key, phrase = next((key, phrase) for key, phrase in _ENERGY_PHRASES.items() if key in values)
    amount = format_with_error(values[key], values.get("energy_change_error", values.get("error_estimate")), 6)
    subject = _describe_crystal(problem, units, "energy_change" in values and not problem.path.is_homogeneous)
    if "turns_into" in values:
        subject += f" turns into {values['turns_into']}, and then"
    sentence = f"{subject} {phrase} {amount}{unit}{_describe_boundary(values)}."
    if (placed := values.get(f"{key}_as_placed")) is not None:
        sentence += f" As placed, it has {format_with_error(placed, values.get('as_placed_error'))}{unit}."
    if "binding_energy" in values:
        binding = format_with_error(values["binding_energy"], values.get("binding_energy_error"))
        sentence += f" The binding energy is {binding}{unit}."
    return sentence


def _core_headline(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    amount = f"{format_with_error(values['core_energy'], values.get('core_energy_error'))} {units.line_energy}"
    sentence = (
        f"{_describe_crystal(problem, units)} has a core energy of {amount} at a radius of {values['core_radius']:.4g} "
    )
    apart = values.get("partial_separation")
    name = "superpartials" if problem.lattice.prototype.has_superdislocations else "partials"
    partials = "" if apart is None else f", with its {name} {apart:.3g} {units.length} apart"
    return f"{sentence}{units.length}{partials}{_describe_boundary(values)}."


def _barrier_headline(problem: Problem, values: Mapping[str, Any], units: Units, own: Mapping[str, str]) -> str:
    def amount(key: str, unit: str, error: str = "") -> str:
        return f"{format_with_error(values[key], values.get(error or f'{key}_error'))} {unit}".rstrip()

    subject, height = _describe_crystal(problem, units), amount("barrier", own["barrier"], "error_estimate")
    if "turns_into" in values:
        subject += f" turns into {values['turns_into']}, and then"
    height += f" ({amount('barrier_per_b', own['per_b'])})" if "barrier_per_b" in values else ""
    level = _describe_fixed_load(problem, values, units)
    sentence = f"{subject} has a barrier of {height} {values['step']}{level}{_describe_boundary(values)}."
    if "attempt_frequency" in values:
        sentence += f" The attempt frequency is {amount('attempt_frequency', own['frequency'])}"
        sentence += (
            f", and the rate at {values['temperature']:g} K is {values['rate']:.2g} per second."
            if "rate" in values
            else "."
        )
    if problem.line_defect is not None and problem.lattice.space > problem.lattice.dim:
        sentence += " This is the barrier of a straight line, per length. It is no activation energy."
    if "balanced_stress_intensity" in values:
        sentence += f" The barrier back is as high at K = {amount('balanced_stress_intensity', units.intensity)}."
    return sentence


def _binding_headline(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    solute = (
        "a vacancy"
        if values["solute"].lower() == "vacancy"
        else with_article(f"{values['solute_site']} {values['solute']} atom")
    )
    solute += f" in place of {values['replaced_element']}" if "replaced_element" in values else ""
    amount = f"{format_with_error(values['binding_energy'], values.get('error_estimate'))} {units.energy}"
    subject = _describe_crystal(problem, units) + _describe_fixed_load(problem, values, units)
    claim = f"by {amount} at the strongest site"
    if values["binding_energy"] <= 0:
        claim = f"at no site that was solved; the best has {amount}"
    sentence = f"{subject} binds {solute} {claim}{_describe_boundary(values)}."
    if (most := values.get("marked_binding_energy", -math.inf)) > values["binding_energy"]:
        sentence += f" A site where the line or the solute does not stay releases {most:.3g} {units.energy}."
    return sentence


def _kink_headline(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    amount = f"{format_with_error(values['kink_pair_energy'], values.get('error_estimate'))} {units.energy}"
    widths = " and ".join(f"{width:.2g}" if width < 99 else f"{width:.0f}" for width in values["kink_widths"])
    sentence = f"two distant kinks on {_describe_crystal(problem, units)} cost {amount}{_describe_boundary(values)}."
    return f"{sentence} They are {widths} {units.length} wide."


def _describe_fixed_load(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    """Return a phrase with a leading space for the load at which a study stays, or "" if there is no load."""
    if line_of(problem).load_key in values:
        return f" at {_describe_load(problem, values, units)}"
    return f" at t = {problem.path.first_load:g}" * bool(problem.path.first_load)


def _fault_headline(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    parts = [
        f"{name} of {values[key]:.4g} {units.surface_energy}".rstrip()
        for key, name in _FAULT_PHRASES.items()
        if key in values
    ]
    if not parts:
        return (
            f"no energy of {_describe_plane(problem.lattice, values)} in {_describe_crystal(problem, units)} was found."
        )
    return f"{_describe_plane(problem.lattice, values)} in {_describe_crystal(problem, units)} has {', '.join(parts)}."


def _trapping_headline(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    low, high = values["trapping_range"]
    span = f"K = {low:.4g} and {high:.4g} {units.intensity}".rstrip()
    return f"{_describe_crystal(problem, units)} is trapped between {span}{_describe_boundary(values)}."


def _load_headline(study: str, problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    """Return the headline of a study that looks for a critical load or a failure load."""
    failing, subject = study == "failure", _describe_crystal(problem, units)
    t = values.get("stable_up_to", values.get("failure_load" if failing else "critical_load"))
    if _load_key(problem) in values:
        level = _describe_load(problem, values, units)
    else:  # The potential has failed, so the load is not known in physical terms.
        level = "load.stop" if t is None else f"t = {format_with_error(t, values.get('error_estimate'), 6)}"
    if "stopped" in values:
        return f"{subject} holds at least up to {level}, where the run stopped without an answer."
    if t is None:
        return f"{subject} {'does not fail' if failing else 'stays stable'} up to {level}{_describe_boundary(values)}."
    if _load_key(problem) in values and not math.isclose(t, values[_load_key(problem)], rel_tol=1e-6):
        level += f" (t = {format_with_error(t, values.get('error_estimate'), 6)})"
    glides = values.get("mechanism") == "glide"
    verb = "glides freely" if glides else "fails" if failing else "first loses stability"
    sentence = f"{subject} {verb} at {level}{_describe_boundary(values)}"
    if glides:
        first = values.get("first_resolved_shear_stress", math.inf)
        if abs(first) < _FIRST_JUMP_FRACTION * abs(values.get("resolved_shear_stress", 0)):
            sentence += f", after a first jump at {first:.4g} {units.stress}"
    elif "mechanism" in values:
        sentence += f", {_describe_mechanism(problem.lattice, values)}{_describe_onset(problem, values, units)}"
    elif values.get("harmless"):
        sentence += ", by a harmless snap"
    doubts = {ARTEFACT: "; but this load is an artefact of the coupling", UNDECIDED: "; the verdict is undecided"}
    return f"{sentence}{doubts.get(values.get('verdict', ''), '')}."


def _load_key(problem: Problem) -> str:
    """Return the key of the value that expresses the load in physical terms."""
    return line_of(problem).load_key or ("strain" if problem.load.stress is None else "cauchy_stress")


def _describe_load(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    """Return a phrase that gives the load in physical terms, with its error and unit."""
    if key := (line := line_of(problem)).load_key:
        return line.phrase_load(format_with_error(values[key], values.get(f"{key}_error")), units)
    stress = f"{format_with_error(values['cauchy_stress'], values.get('cauchy_stress_error'))} {units.stress}".rstrip()
    if problem.load.stress is not None:
        return stress if units.stress else f"a stress of {stress}"
    return f"a strain of {format_with_error(values['strain'], values.get('strain_error'))} and a stress of {stress}"


def _describe_boundary(values: Mapping[str, Any]) -> str:
    """Return a phrase that gives the radius of the clamped boundary, or "" if the answer is for an infinite crystal."""
    finite = values.get("radius") and "tolerance" not in values
    return f" when clamped at radius {values['radius']:g}" if finite else ""


def _describe_plane(lattice: Lattice, values: Mapping[str, Any]) -> str:
    """Return the Miller indices of the plane, or in 2D a phrase that gives its normal."""
    if len(plane := values["plane"]) == 2:
        return f"the plane normal to {show(plane, 3)}"
    return name_plane(lattice, normal_of(lattice, np.array([*plane[:2], plane[-1]])))


def _describe_mechanism(lattice: Lattice, values: Mapping[str, Any]) -> str:
    """Return a phrase that says how the crystal fails."""
    if (name := values["mechanism"]) in _MECHANISM_PHRASES:
        return _MECHANISM_PHRASES[name]
    if "structure" in values:
        return f"by a transformation to {values['structure']}"
    if "plane" not in values:
        return "by cleavage on no single plane" if values.get("axes") else "by the breaking of a bond"
    indexed, plane = len(values["plane"]) > 2, _describe_plane(lattice, values)
    if name == "cleavage":
        return f"by cleavage on {plane}"
    if name == "transformation":
        return f"by a planar fault on {plane} that ends in no dislocation"
    burgers = ""
    if indexed and "burgers" in values:
        burgers = f"{name_vector(lattice, read_vector(lattice, 'burgers', values['burgers']))} "
    if values.get("twin"):
        return f"by emitting a twin on {plane}" + f", with {burgers}partial dislocations" * bool(burgers)
    return f"by emitting a {burgers}{'partial ' * values.get('partial', False)}dislocation on {plane}"


def _describe_onset(problem: Problem, values: Mapping[str, Any], units: Units) -> str:
    """Return a clause that gives the onset, or "" if the onset is the failure itself."""
    t, onset = values["failure_load"], values.get("onset_load")
    if onset is None or t - onset <= max(values.get("error_estimate") or 0, _SAME_LOAD * t):
        if onset is None or values["onset"] == values["mechanism"]:
            return ""
        return f", after {_ONSET_PHRASES[values['onset']]} at the same load"
    # The onset has no error estimate of its own, so it gets no more digits than the failure load.
    line, amount = line_of(problem), format_like(onset, values.get("error_estimate"))
    if not line.has_remote_stress and _load_key(problem) in values:
        size = values[_load_key(problem)] / t
        level = line.phrase_load(format_like(size * onset, values.get(f"{line.load_key}_error")), units)
    else:
        level = f"t = {amount}"
    return f", after {_ONSET_PHRASES[values['onset']]} at {level}"
