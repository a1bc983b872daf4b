"""Compares several defects with each of them alone, in the same domain, so that most errors of the model cancel."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from acfem.geometry import Defect
from acfem.geometry.defects.protocol import Hole
from acfem.lattice.places import nearest_atoms
from acfem.model import Problem
from acfem.paths.solution import Solution
from acfem.results.energies import defect_energies, energy_change
from acfem.trust.accuracy import error_estimate

_MAX_KINDS = 8  # of point defect; each takes a relaxation, and a list of more describes a structure, not a reaction
# An interstitial within this fraction of a bond from a site could not exist alone. It belongs to the vacancy there, as
# in a dumbbell that is given as three defects.
_LEAST_ROOM = 0.45

_Relax = Callable[[Problem], Solution]
_Values = tuple[dict[str, Any], tuple[str, ...]]  # with their warnings


def compare_with_separate_defects(
    solution: Solution, smaller: Solution | None, reservoirs: Mapping[int, float], relax: _Relax
) -> _Values:
    """Return the binding energy, and the energy of point defects beside a line defect.

    `smaller` is the solution in the previous model, from which their errors are estimated.
    """
    values, notes = _compare(solution, reservoirs, relax)
    if values and smaller is not None:
        before, rounding = _compare(smaller, reservoirs, relax)[0], 2 * solution.model.unrelaxed_rounding
        for key in ("energy_change", "binding_energy"):
            if key in values:
                values[f"{key}_error"] = error_estimate([before[key], values[key]], math.inf) + rounding
    return values, notes


def _compare(solution: Solution, reservoirs: Mapping[int, float], relax: _Relax) -> _Values:
    """Relax each kind of point defect alone, and all other defects together without them."""
    problem, kinds = solution.problem, defaultdict[Hashable, list[Defect]](list)
    for defect in problem.defects:
        for part in defect.parts(problem.lattice):
            kinds[part.likeness(problem.lattice)].append(part)
    extended = kinds.pop(None, [])
    points = [part for group in kinds.values() for part in group]
    is_separable = len(kinds) <= _MAX_KINDS and all(_can_exist_alone(problem, part) for part in points)
    is_separable = is_separable and not _voids_overlap(problem, [*points, *extended])
    is_beside_line = not problem.path.is_homogeneous
    # A dead load has an energy of its own, which each separate defect would count again.
    if len(points) + bool(extended) < 2 or problem.load.force is not None or not (is_separable or is_beside_line):
        return {}, ()

    def distance(part: Defect) -> float:
        return float(problem.lattice.distance(part.where(problem.lattice)).max())

    background = relax(problem.with_only(extended)) if extended else None
    values, notes = defect_energies(solution, reservoirs, background) if is_beside_line else ({}, ())
    if is_separable:
        total = 0.0 if background is None else energy_change(background)
        for group in kinds.values():
            total += len(group) * energy_change(relax(problem.with_only([min(group, key=distance)])))
        values["binding_energy"] = total - energy_change(solution)
    return values, notes


def _can_exist_alone(problem: Problem, part: Defect) -> bool:
    lattice = problem.lattice
    if len(added := part.added(lattice)) != 1:
        return True
    return bool(np.linalg.norm(nearest_atoms(lattice, added)[1]) > _LEAST_ROOM * lattice.shell_radius(1))


def _voids_overlap(problem: Problem, parts: Sequence[Defect]) -> bool:
    """Return whether two holes share atoms. Apart they would then lack more atoms than together."""
    holes = [part.removed(problem.lattice) for part in parts if isinstance(part, Hole)]
    return len(holes) > 1 and len(np.unique(np.vstack(holes), axis=0)) < sum(map(len, holes))
