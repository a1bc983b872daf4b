"""Points out what an expert would notice in the results of a potential."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from acfem.potentials.elements import NATURAL_STRUCTURES
from acfem.runs.work import Outcome
from acfem.screening.plan import Study

_CORE_REMARKS = {
    "degenerate": "has a degenerate core, which spreads on three planes in one of two senses",
    "split": "has a split core, which is centred near one atomic column",
    "hard": "has the hard core, whose three inner columns are level",
}
_DFT_CORE = "Density functional theory finds the compact easy core in the bcc transition metals."
# A warning of any study is about the potential if it contains one of these, and then counts once.
ABOUT_THE_POTENTIAL = (
    "is rough",
    "are rough",
    "forces jump",
    "rounds its energies",
    "deeper energy well",
    "stress differs",
    "forces differ",
    "far images",
    "potential prefers",
)
# A warning with one of these parts changes what a row means, so the row gets this note.
ABOUT_THE_ANSWER = {
    "only metastable": "from a metastable start",
    "depends on chance": "it depends on chance",
    "courses were tried": "not all courses were tried",
    "constants are rough": "the elastic constants are uncertain",
}


def list_remarks(finished: Sequence[tuple[Study, Outcome]]) -> list[tuple[str, str]]:
    """Return each remark on one potential, with the folder of the study that shows it."""
    remarks, seen = list[tuple[str, str]](), set[str]()
    for study, outcome in finished:
        texts = list(_remark_on(study, outcome.get("values", {})))
        for warning in outcome.get("warnings", []):
            if (topic := next((part for part in ABOUT_THE_POTENTIAL if part in warning), None)) and topic not in seen:
                seen.add(topic)
                texts.append(warning[0].upper() + warning[1:])
            if any(part in warning for part in ABOUT_THE_ANSWER):
                texts.append(f"For the {study.name}, {warning}")
        remarks += [(text, outcome.get("folder", "")) for text in texts]
    return remarks + _remark_on_interstitials(finished) + _remark_on_transformations(finished)


def remark_on_structure(element: str, crystal: Outcome) -> list[tuple[str, str]]:
    """Return a remark if the screen has taken the structure of least energy, and the element has another in nature."""
    natural = next((name for name, elements in NATURAL_STRUCTURES.items() if element in elements), None)
    found, energies = crystal.get("structure"), crystal.get("energies", {})
    if natural in (None, found) or not crystal.get("is_lowest"):
        return []
    gap = f" They differ by {energies[natural] - energies[found]:.2g} eV per atom." if natural in energies else ""
    text = f"This potential prefers {found}, but {element} is {natural} in nature.{gap}"
    return [(f"{text} To screen that structure, add --structure {natural}.", "")]


def _remark_on(study: Study, values: Mapping[str, Any]) -> Iterator[str]:
    if study.group == "lattice" and values.get("gamma", 1) <= 0:
        yield "The crystal is unstable: some of its phonons have no stiffness. No defect in it has a meaning."
    if study.group == "faults" and (energy := values.get("stable_fault_energy", 0)) < 0:
        yield f"The {study.name} has a negative energy of {energy:.2g} J/m^2, so the crystal prefers another stacking."
    if study.group == "surfaces" and (energy := values.get("surface_energy", 0)) < 0:
        yield f"The {study.name} has a negative energy of {energy:.2g} J/m^2."
    if (energy := values.get("formation_energy", 0)) < 0:
        yield f"The {study.name} has a negative formation energy of {energy:.2g} eV, so the crystal is only metastable."
    if remark := _CORE_REMARKS.get(values.get("core_structure", "")):
        yield f"The {study.name.removesuffix(' core')} {remark}. {_DFT_CORE}"
    if (humps := values.get("saddles", 1)) > 1:
        minima = "a minimum between them" if humps == 2 else "minima between them"
        yield f"The {study.properties[0].name} has {humps} humps, with {minima}."


def _remark_on_interstitials(finished: Sequence[tuple[Study, Outcome]]) -> list[tuple[str, str]]:
    """Name the lowest self-interstitial if it has no row, because only the relaxation of another one has found it."""
    own = [outcome for study, outcome in finished if study.group == "points" and study.name != "vacancy"]
    listed = [one["values"] for one in own if "values" in one]
    others = [one["replaces"] for one in own if "values" in one.get("replaces", {})]
    if not (listed and others):
        return []
    lowest = min(others, key=lambda one: one["values"]["formation_energy"])
    energy, error = lowest["values"]["formation_energy"], lowest["values"].get("error_estimate") or 0
    if any(one["formation_energy"] - (one.get("error_estimate") or 0) <= energy + error for one in listed):
        return []
    name = lowest["values"]["turns_into"]
    text = f"The lowest self-interstitial that was found has no row. It is {name} at {energy:.4g} eV."
    return [(text, lowest.get("folder", ""))]


def _remark_on_transformations(finished: Sequence[tuple[Study, Outcome]]) -> list[tuple[str, str]]:
    changed = [pair for pair in finished if pair[1].get("values", {}).get("mechanism") == "transformation"]
    if not changed:
        return []
    names = ", ".join(study.name.removeprefix("crack ") for study, _ in changed)
    text = (
        f"The crystal transforms at the crack tip on {names}, in place of cleaving or emitting a dislocation. This is "
        "usually a fault of the potential, so such a toughness says little about the real material."
    )
    return [(text, changed[0][1].get("folder", ""))]
