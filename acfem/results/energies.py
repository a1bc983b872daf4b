"""The energy of a defect, with and without reservoirs for the atoms that it adds or removes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, unknown_name_error
from acfem.geometry import Geometry
from acfem.model import Problem
from acfem.paths.solution import Solution
from acfem.potentials import ABSENT, abilities_of, crystal_at


def reference_energies(problem: Problem, given: Mapping[str, float]) -> dict[int, float]:
    """Check the reference energies that the user gives, and return them by the index of their element."""
    elements = abilities_of(problem.potential).elements
    names = [name.lower() for name in elements]
    if given and not elements:
        raise InputError("study.references: this potential has no elements. Remove the key.")
    for name, energy in given.items():
        if name.lower() not in names:
            raise unknown_name_error("study.references", name, elements)
        if not math.isfinite(energy):
            raise InputError(f"study.references: the energy of {name} must be a finite number, in eV per atom.")
    return {names.index(name.lower()): float(energy) for name, energy in given.items()}


def energy_change(solution: Solution) -> float:
    """Return the energy that the defects add. With a line defect, it lacks that of the far field, which is infinite."""
    return float(solution.history.points[0].energy) + solution.model.unrelaxed_energy()


def defect_energies(
    solution: Solution, references: Mapping[int, float], background: Solution | None = None
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the energies of the defects, and a warning for each element that needs a reference energy and has none.

    They count from the perfect crystal, or from the `background`, which is the same model with a line defect alone.
    """
    model, geometry = solution.model, solution.model.geometry
    host, own = crystal_at(geometry.lattice, model.potential, model.path.start.F, False).energy, geometry.lattice.kinds
    elements = abilities_of(model.potential).elements or ["host"]
    surplus, change = _surplus(geometry, len(elements)), energy_change(solution)
    if background is not None:
        surplus -= _surplus(background.model.geometry, len(elements))
        change -= energy_change(background)
    # If whole formula units of an alloy are added or removed, the crystal itself is their reservoir.
    composition = np.bincount(own, minlength=len(elements)) / len(own)
    has_reservoir = (composition == 1) | np.allclose(surplus, surplus.sum() * composition)
    formation, used, notes = change, {}, []
    for k in np.flatnonzero(surplus).tolist():
        energy = references.get(k, host)
        origin = (
            "as given" if k in references else "as in the perfect crystal" if has_reservoir[k] else "as a host atom"
        )
        formation -= int(surplus[k]) * energy
        used[elements[k]] = f"{energy:.6g} per atom, {origin}"
        if not has_reservoir[k] and k not in references:
            notes.append(
                f"formation_energy charges {elements[k]} as an average atom of the crystal, which means little. Use "
                "energy_change, or give the energy of an atom in its reservoir: "
                f"study.references = {{{elements[k]} = ...}}."
            )
    return {"formation_energy": formation, "energy_change": change, "references": used}, tuple(notes)


def _surplus(geometry: Geometry, elements: int) -> Array:
    """Return how many more atoms of each element the model has than the perfect crystal."""
    own = np.bincount(geometry.species[geometry.species != ABSENT], minlength=elements)
    return own - np.bincount(geometry.host[: len(geometry.mesh.nodes)], minlength=elements)
