"""The values and tables that describe the models of a study, and the defects in them."""

from collections import Counter
from typing import Any

import numpy as np

from acfem.lines import line_of
from acfem.loading.anisotropy import FINITE_STRAIN
from acfem.model import Model, Problem
from acfem.notices import Notice
from acfem.paths.solution import Solution
from acfem.potentials import ABSENT, abilities_of
from acfem.potentials.units import LATTICE_CONSTANTS
from acfem.quantities import ALL_DIGITS, Quantity
from acfem.results.draft import Draft
from acfem.results.frames import add_fields
from acfem.results.reviews import add_reviews
from acfem.tables import table_of
from acfem.trust.loads import LoadModels
from acfem.trust.sequences import ModelRecord, ModelSequence
from acfem.trust.stabilise import Solve

_NOTICEABLE_SHIFT = 0.3  # A smaller fraction of the tolerance is not the reason why the tolerance is missed.


def add_answer(draft: Draft, key: str, answer: Quantity, models: ModelSequence) -> None:
    """Add the answer of a study, and the models from which it comes."""
    draft.problem = models.problem
    draft.add_answers({key: answer}, models)
    draft.add({name: answer.like(shift) for name, shift in models.kappa_values.items()})
    if draft.tolerance is not None:
        units = (size_unit(draft.problem),) * 2 + ("", answer.unit, answer.unit, "s")
        draft.tables["refinement"] = table_of(dict(zip(ModelRecord._fields, units, strict=True)), models.records)


def add_load(draft: Draft, key: str, models: LoadModels, solve: Solve) -> Quantity:
    """Solve the models, and add their load as the answer."""
    add_answer(draft, key, load := models.find_load(solve), models)
    if draft.tolerance and abs(shift := models.elastic_shift) > _NOTICEABLE_SHIFT * draft.tolerance:
        text = (
            "the elastic constants are rough: with those of a strain of {strain:.1%}, as a simulation would feel them, "
            "the load changes by {shift:+.1%}. The error estimate includes this."
        )
        caveat = "the elastic constants are uncertain"
        notice = Notice("rough-moduli", text, is_about_potential=True, caveat=caveat, strain=FINITE_STRAIN, shift=shift)
        draft.warn(*[notice] * (not load.meets(draft.tolerance)))
    return load


def size_unit(problem: Problem) -> str:
    """Return the unit of the radii of the domain and of its core."""
    return "hops" if problem.lattice.counts_hops else LATTICE_CONSTANTS


def describe_model(draft: Draft, solution: Solution, stiffness_matters: bool = False) -> None:
    """Add what every study of a finite model reports: the model, the warnings about it, and its fields."""
    add_model_values(draft, solution)
    add_reviews(draft, solution, stiffness_matters)
    add_fields(draft, solution)


def add_model_values(draft: Draft, solution: Solution) -> None:
    """Add the values that describe the model and its defects."""
    model, domain, unit = solution.model, solution.problem.domain, size_unit(solution.problem)
    draft.add(count_defects(solution.problem, model))
    with draft.optional("the planes on which the core has spread"):
        draft.add(line_of(solution.problem).spread_values(solution.history.first_state))
    values: dict[str, Any] = {"method": model.method, "dofs": model.size}
    values["radius"] = Quantity(domain.radius, unit, digits=ALL_DIGITS)
    if domain.is_cell:
        values |= {"boundary": "periodic", "cell_atoms": len(model.geometry.mesh.nodes)}
    elif domain.shape == "finite":
        values["boundary"] = "clamped"
    if model.coupling.has_interface or domain.is_cell:
        values["core"] = Quantity(domain.core, unit, digits=ALL_DIGITS)
        values["kappa"] = state_penalty(draft, float(model.coupling.kappa))
    if model.holds_perfect_crystal:
        with draft.optional("the ghost force"):
            values["ghost_force"] = state_ghost_force(draft, model.ghost_force())
    draft.add(values)


def state_penalty(draft: Draft, kappa: float) -> Quantity:
    return Quantity(kappa, draft.units.power(-2, energy=True), digits=ALL_DIGITS)


def state_ghost_force(draft: Draft, force: float) -> Quantity:
    return Quantity(force, draft.units.power(-1, energy=True), digits=2)


def state_stability(draft: Draft, gamma: Any) -> Quantity:
    """Return one or several stability constants, which are energies per volume."""
    return Quantity(gamma, draft.units.power(-draft.problem.lattice.space, energy=True), digits=ALL_DIGITS)


def count_defects(problem: Problem, model: Model) -> dict[str, str]:
    """Return the value `defects`, which counts the changed atoms, as in "1 vacancy, 2 Cu interstitials"."""
    geometry, names = model.geometry, [f"{name} " for name in abilities_of(model.potential).elements] or [""]
    has_notch = geometry.cut is not None and geometry.cut.burgers is None  # The vacancies of a notch are not counted.
    counted = geometry.altered & ~(has_notch & (geometry.species == ABSENT))
    own, counts = set(geometry.lattice.kinds.tolist()), Counter[tuple[str, str]]()
    first_added = len(geometry.mesh.nodes)
    for defect in problem.defects:
        if len(added := defect.added(problem.lattice)) == 2:  # two atoms that share a site count as one defect
            atom = defect.removed(problem.lattice)
            counted[[*geometry.mesh.atom(atom[:, :-1], atom[:, -1]), first_added, first_added + 1]] = False
            counts["dumbbell", "dumbbells"] += 1
        first_added += len(added)
    for node, species, host in zip(
        np.flatnonzero(counted), geometry.species[counted], geometry.host[counted], strict=True
    ):
        if species == ABSENT:
            name, words = names[host] * (len(own) > 1), ("vacancy", "vacancies")
        elif node >= len(geometry.mesh.nodes):
            name, words = names[species], ("interstitial", "interstitials")
        else:
            name = names[species]
            words = ("antisite", "antisites") if species in own - {host} else ("impurity", "impurities")
        counts[name + words[0], name + words[1]] += 1
    return {"defects": ", ".join(f"{count} {words[count > 1]}" for words, count in counts.items())} if counts else {}
