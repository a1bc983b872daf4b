"""Compares several defects with each of them alone, in the same domain, so that most errors of the model cancel."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from acfem.geometry import Defect
from acfem.geometry.defects.protocol import Hole
from acfem.lattice.places import nearest_atoms
from acfem.model import Problem
from acfem.paths.solution import Solution
from acfem.quantities import ALL_DIGITS, Quantity
from acfem.results.draft import Draft
from acfem.studies.relax.energies import DefectEnergies, defect_energies, energy_change
from acfem.trust.refinement import estimate_last

_MAX_KINDS = 8  # of point defect; each takes a relaxation, and a list of more describes a structure, not a reaction
# An interstitial within this fraction of a bond from a site could not exist alone. It belongs to the vacancy there, as
# in a dumbbell that is given as three defects.
_LEAST_ROOM = 0.45

_Relax = Callable[[Problem], Solution]


def compare_with_separate_defects(
    draft: Draft, solutions: Sequence[Solution], reservoirs: Mapping[int, float], relax: _Relax
) -> None:
    """Add the binding energy, and the energy of point defects beside a line defect, from the last one or two models."""
    own, binding = zip(*(_compare(solution, reservoirs, relax) for solution in solutions), strict=True)

    def estimate(energies: Sequence[float]) -> Quantity:
        energy = replace(estimate_last(energies, draft.units.energy), digits=ALL_DIGITS)
        return energy.plus(rounding=2 * solutions[-1].model.unrelaxed_rounding)

    if own[-1] is not None:
        own[-1].add_to(draft, estimate([one.energies["energy_change"] for one in own]))
    if binding[-1] is not None:
        draft.values["binding_energy"] = estimate(binding)


def _compare(
    solution: Solution, reservoirs: Mapping[int, float], relax: _Relax
) -> tuple[DefectEnergies | None, float | None]:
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
        return None, None

    def distance(part: Defect) -> float:
        return float(problem.lattice.distance(part.where(problem.lattice)).max())

    background = relax(problem.with_only(extended)) if extended else None
    own = defect_energies(solution, reservoirs, background) if is_beside_line else None
    if not is_separable:
        return own, None
    total = 0.0 if background is None else energy_change(background)
    for group in kinds.values():
        total += len(group) * energy_change(relax(problem.with_only([min(group, key=distance)])))
    return own, total - energy_change(solution)


def _can_exist_alone(problem: Problem, part: Defect) -> bool:
    lattice = problem.lattice
    if len(added := part.added(lattice)) != 1:
        return True
    return bool(np.linalg.norm(nearest_atoms(lattice, added)[1]) > _LEAST_ROOM * lattice.shell_radius(1))


def _voids_overlap(problem: Problem, parts: Sequence[Defect]) -> bool:
    """Return whether two holes share atoms. Apart they would then lack more atoms than together."""
    holes = [part.removed(problem.lattice) for part in parts if isinstance(part, Hole)]
    return len(holes) > 1 and len(np.unique(np.vstack(holes), axis=0)) < sum(map(len, holes))
