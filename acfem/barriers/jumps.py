"""The inequivalent nearest jumps of vacancies, of an interstitial atom, or of a dumbbell.

An atom beside a vacancy moves into it. An interstitial or a dumbbell moves into one of its images under the symmetry of
the crystal, with each atom taking the shortest way. Positions are those before the deformation F.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from acfem.arrays import Array
from acfem.barriers.step import Ends, NoStep, Step, end_tolerance, with_atoms_around
from acfem.caching import remembered
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.lattice.miller import in_both_cells, name_direction, vector_in_indices
from acfem.lattice.places import nearest_atoms, read_vector
from acfem.lattice.symmetry import Operation, crystal_operations
from acfem.model import Problem
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.monitor import Monitor
from acfem.paths.rearrangement import find_lowest_nearby
from acfem.potentials import ABSENT, abilities_of
from acfem.potentials.units import LATTICE_CONSTANTS
from acfem.quantities import ALL_DIGITS, Quantity
from acfem.states import History, State, relax_state
from acfem.trust.sizes import next_model

# These are fractions of the distance of first neighbours.
_OFF_SITE = 0.2  # an atom further from every site belongs to the interstitial; its mere neighbours move less
_SAME_PLACE = 0.06  # the images of a small cell distort a defect by less
_MOVED = 0.1  # if no atom has moved this far after the end has relaxed, it has fallen back to the start
_MAX_LENGTH = 2.1  # of a jump; it includes the next site of the same kind in every known structure
_SAME_SHELL = 1.12  # times the shortest; this includes both jumps of a vacancy in hcp zinc
_DETOUR = 2  # a jump whose squared moves add up to this multiple of the least passes through another state
_SIDEWAYS = 0.2  # a dumbbell whose axis has a smaller cosine with a jump must turn on its site first
_MAX_JUMPS = 12  # a solute beside a vacancy has five; a cluster with more needs study.jump
_SAME_STRAIN = 1e-6  # a smaller difference is the rounding of an applied stress
_VACANT, _LEFT = -1, -2  # the labels of a vacant site, and of the site that a jumping atom leaves


class _Marks(NamedTuple):
    """Labelled places, which tell two states apart. The label of an atom is its species."""

    places: Array
    labels: Array

    def moved(self, operation: Operation) -> "_Marks":
        return _Marks(self.places @ operation[0].T + operation[1], self.labels)

    def matches(self, other: "_Marks", lattice: Lattice) -> bool:
        is_near = cdist(self.places, other.places) < _SAME_PLACE * lattice.shell_radius(1)
        return bool((is_near & (self.labels[:, None] == other.labels)).any(axis=1).all())


@dataclass(frozen=True)
class Jump(Step):
    name: str
    vector: Array  # the displacement of the defect
    origins: Array  # of the atoms that move
    targets: Array
    outcome: _Marks
    multiplicity: int = 1

    is_line = False

    def find_ends(self, problem: Problem, monitor: Monitor) -> Iterator[Ends]:
        lattice = problem.lattice
        sites = nearest_atoms(lattice, np.vstack([self.origins, self.targets]))[0][:, :-1]
        start = _find_start(with_atoms_around(problem, np.unique(sites, axis=0)), monitor)
        geometry, u, places = start.model.geometry, start.model.geometry.nodal(start.point.u), _places(start)
        atoms = geometry.free[linear_sum_assignment(cdist(self.origins, places[geometry.free], "sqeuclidean"))[1]]
        # The other atoms go to their sites, since their relaxation would pull the defect back.
        is_atom, moves = start.model.regions < 2, np.zeros(places.shape)
        moves[is_atom] = -nearest_atoms(lattice, places[is_atom])[1]
        moves[atoms] = self.targets - places[atoms]
        u += moves @ start.model.path.start.F.T
        end = relax_state(start.displace(u[geometry.free].ravel()).complete_bonds(), True, end_tolerance(problem))
        if np.abs(_places(end) - _places(start.carry_to(end))).max() < _MOVED * lattice.shell_radius(1):
            raise NoStep(f"the jump {self.name} has no stable end: the atoms return by themselves.")
        yield Ends(start, find_lowest_nearby(replace(end, notes=()), end_tolerance(problem)))

    def describe(self, path: History) -> dict[str, Any]:
        jump = Quantity(_indices(path.problem.lattice, self.vector), LATTICE_CONSTANTS, digits=ALL_DIGITS)
        return {"step": f"to the jump {self.name}", "jump": jump}


def find_jumps(problem: Problem, named: Sequence[float] | None, monitor: Monitor) -> list[Jump]:
    """Return the inequivalent nearest jumps, or those by the vector that is `named` in Miller indices."""
    lattice = problem.lattice
    wanted = None if named is None else read_vector(lattice, "study.jump", named)
    # The smallest cell may tilt a self-interstitial, which would then seem to have more kinds of jump.
    is_cramped = problem.domain.is_cell and problem.has_added_atoms
    start = _find_start(next_model(problem) if is_cramped else problem, monitor)
    geometry, operations = start.model.geometry, crystal_operations(lattice)
    added, vacant = len(geometry.positions) - len(geometry.mesh.nodes), int(np.sum(geometry.species == ABSENT))
    if vacant and not added:
        marks, jumps = _vacancy_jumps(start, wanted)
    elif added == vacant + 1 <= 2:
        marks, jumps = _interstitial_jumps(start, operations, wanted)
    else:
        raise InputError(
            "defects: a barrier needs vacancies, or one interstitial, or one dumbbell. Each may have substitutional "
            "atoms beside it. Such an atom cannot move alone, so give it a vacancy."
        )
    if not jumps:
        raise InputError(
            f"study.jump: the defect has no site at {list(named or ())} from its own. Remove the key to list its jumps."
        )
    distinct = _merge_equivalent(jumps, list(_keeping(marks, operations, start)), lattice)
    if len(distinct) > _MAX_JUMPS:
        raise InputError(
            f"study.jump: missing. The defects have {len(distinct)} different jumps. Name one, such as "
            f"{_indices(lattice, distinct[0].vector)}."
        )
    names = [jump.name for jump in distinct]
    return [
        replace(jump, name=f"{jump.name}, number {names[: k + 1].count(jump.name)}")
        if names.count(jump.name) > 1
        else jump
        for k, jump in enumerate(distinct)
    ]


@remembered
def _find_start(problem: Problem, monitor: Monitor) -> State:
    """In a periodic cell, all jumps and the search for them share one start."""
    tolerance = end_tolerance(problem)
    return find_lowest_nearby(find_equilibrium(problem, monitor, tolerance=tolerance), tolerance)


def _places(state: State) -> Array:
    geometry = state.model.geometry
    return geometry.positions + geometry.nodal(state.point.u) @ np.linalg.inv(state.model.path.start.F).T


def _indices(lattice: Lattice, vector: Array) -> list[float]:
    return (
        (np.round(vector / lattice.spacing, 3) + 0.0).tolist()
        if lattice.axes is None
        else vector_in_indices(lattice, vector, 3)
    )


def _name(lattice: Lattice, vector: Array, *details: str) -> str:
    if lattice.prototype.is_hexagonal:
        is_basal = abs(vector_in_indices(lattice, vector)[-1]) < _SAME_PLACE
        details = (f"{'within' if is_basal else 'out of'} the basal plane", *details)
    text = in_both_cells(lattice, lambda cell: f"[{', '.join(f'{index:g}' for index in _indices(cell, vector))}]")
    return ", ".join([text, *filter(None, details)])


def _select(vectors: Array, wanted: Array | None, operations: Sequence[Operation], lattice: Lattice) -> Array:
    """Return a mask of the wanted vectors, or else of the shortest that let the defect move in every direction."""
    lengths, tolerance = np.linalg.norm(vectors, axis=1), _SAME_PLACE * lattice.shell_radius(1)
    if wanted is not None:
        return np.linalg.norm(vectors - wanted, axis=1) < 2 * tolerance
    for shortest in np.sort(lengths):
        is_near = lengths < _SAME_SHELL * shortest
        spread = np.vstack([vectors[is_near] @ R.T for R, _ in operations])
        if np.linalg.matrix_rank(spread / len(spread) ** 0.5, tolerance) == lattice.space:
            return is_near
    return lengths < np.inf


def _vacancy_jumps(start: State, wanted: Array | None) -> tuple[_Marks, list[Jump]]:
    """In an ordered alloy, a vacancy may jump to a first neighbour, or to the nearest site of its own element."""
    geometry = start.model.geometry
    lattice = start.problem.lattice
    elements = abilities_of(start.model.potential).elements
    altered, jumps, operations = np.flatnonzero(geometry.altered), [], crystal_operations(lattice)
    others, x = altered[geometry.species[altered] != ABSENT], geometry.positions
    for vacancy in map(int, np.flatnonzero(geometry.species == ABSENT)):
        bonds = lattice.bonds(_MAX_LENGTH * lattice.shell_radius(1)).by_site[geometry.sublattice[vacancy]]
        is_own = (lattice.kinds[bonds.joins[:, 1]] == geometry.host[vacancy]) | (wanted is not None)
        chosen = (np.arange(len(bonds)) < len(lattice.nearest.by_site[geometry.sublattice[vacancy]])) & (wanted is None)
        chosen[is_own] |= _select(bonds.vectors[is_own], wanted, operations, lattice)
        for vector in sorted(bonds.vectors[chosen], key=lambda vector: _indices(lattice, -vector)):
            atom = int(np.linalg.norm(x - x[vacancy] - vector, axis=1).argmin())
            if geometry.species[atom] == ABSENT:
                continue
            detail = (
                f"exchanging with {elements[geometry.species[atom]]}"
                if atom in others or len(set(lattice.kinds)) > 1
                else ""
            )
            if not detail and len(partners := altered[altered != vacancy]):
                after = np.linalg.norm(x[partners] - x[atom], axis=1).min() / lattice.spacing
                detail = f"to {after:.3g} lattice constants from the next defect"
            outcome = _Marks(x[[vacancy, atom]], np.array([_VACANT, _LEFT]))
            jumps.append(Jump(_name(lattice, vector, detail), vector, x[[atom]], x[[vacancy]], outcome))
    return _Marks(x[altered], geometry.species[altered]), jumps


def _interstitial_jumps(
    start: State, operations: Sequence[Operation], wanted: Array | None
) -> tuple[_Marks, list[Jump]]:
    geometry, lattice, length = start.model.geometry, start.problem.lattice, start.problem.lattice.shell_radius(1)
    atoms = geometry.free[start.model.regions[geometry.free] < 2]
    places = _places(start)[atoms]
    offsets = nearest_atoms(lattice, places)[1]
    is_off, sites = np.linalg.norm(offsets, axis=1) > _OFF_SITE * length, places - offsets
    empty = np.unique(sites[is_off].round(6), axis=0)
    empty = empty[KDTree(sites[~is_off]).query(empty)[0] > _SAME_PLACE * length]
    species = geometry.species[atoms[is_off]]
    own = _Marks(np.vstack([places[is_off], empty]), np.append(species, np.full(len(empty), _VACANT)))
    # The atoms less the empty sites leave one place, which is the centre of the defect. That of a dumbbell is its site.
    centre, is_foreign = np.where(own.labels == _VACANT, -1, 1) @ own.places, ~np.isin(species, lattice.kinds)
    centre = (
        empty[0]
        if len(empty) == 1 and np.ptp(np.linalg.norm(places[is_off] - empty, axis=1)) < _OFF_SITE * length
        else centre
    )
    steps = lattice.ball(2 * _MAX_LENGTH * length / lattice.spacing) @ lattice.vectors
    images = []
    for R, s in operations:
        nearest = s + np.rint((centre - R @ centre - s) @ np.linalg.inv(lattice.vectors)) @ lattice.vectors
        vectors = R @ centre + nearest + steps - centre
        is_near = (np.linalg.norm(vectors, axis=1) > _MOVED * length) & (
            np.linalg.norm(vectors, axis=1) < _MAX_LENGTH * length
        )
        images += [(vector, (R, nearest + step)) for vector, step in zip(vectors[is_near], steps[is_near], strict=True)]
    jumps = list[Jump]()
    for k in np.flatnonzero(_select(np.array([vector for vector, _ in images]), wanted, operations, lattice)):
        vector, outcome = images[k][0], own.moved(images[k][1])
        if not any(
            np.linalg.norm(vector - jump.vector) < _MOVED * length and outcome.matches(jump.outcome, lattice)
            for jump in jumps
        ):
            axes = [axis for axis in map(_dumbbell_axis, (own, outcome)) if axis is not None]
            if wanted is None and any(abs(axis @ vector) < _SIDEWAYS * np.linalg.norm(vector) for axis in axes):
                continue
            turn = [name_direction(lattice, axis) for axis in axes]
            name = _name(lattice, vector, f"turning to {turn[1]}" if len(set(turn)) > 1 else "")
            jumps.append(Jump(name, vector, *_assign_atoms(own, outcome, is_foreign, lattice), outcome))
    ways = np.array([np.sum((jump.targets - jump.origins) ** 2) for jump in jumps])
    lengths = np.array([np.linalg.norm(jump.vector) for jump in jumps])
    jumps = [
        jump
        for jump, way, size in zip(jumps, ways, lengths, strict=True)
        if way < _DETOUR * ways[lengths > size / _SAME_SHELL].min()
    ]
    is_solute = ~is_off & ~np.isin(geometry.species[atoms], lattice.kinds)
    marks = _Marks(np.vstack([own.places, sites[is_solute]]), np.append(own.labels, geometry.species[atoms[is_solute]]))
    return marks, sorted(jumps, key=lambda jump: _indices(lattice, -jump.vector))


def _assign_atoms(before: _Marks, after: _Marks, is_foreign: Array, lattice: Lattice) -> tuple[Array, Array]:
    """Return the origins and the targets of the atoms for which the moves are shortest. A solute stays a solute."""
    is_atom = before.labels != _VACANT
    was_empty, is_empty = before.places[~is_atom], after.places[~is_atom]
    is_same = cdist(was_empty, is_empty) < _SAME_PLACE * lattice.shell_radius(1)
    origins = np.vstack([before.places[is_atom], is_empty[~is_same.any(axis=0)]])
    targets = np.vstack([after.places[is_atom], was_empty[~is_same.any(axis=1)]])
    costs, solutes = cdist(origins, targets, "sqeuclidean"), np.flatnonzero(is_foreign)
    costs[solutes] = np.inf
    costs[solutes, solutes] = 0
    return origins, targets[linear_sum_assignment(costs)[1]]


def _dumbbell_axis(marks: _Marks) -> Array | None:
    """Return the unit vector along the two atoms that share a site, or None for any other defect."""
    atoms = marks.places[marks.labels != _VACANT]
    if (len(atoms), len(marks.places)) != (2, 3):
        return None
    return (atoms[0] - atoms[1]) / np.linalg.norm(atoms[0] - atoms[1])


def _keeping(marks: _Marks, operations: Sequence[Operation], start: State) -> Iterator[Operation]:
    """Yield the operations of the crystal that change neither the defects nor the applied strain."""
    lattice, F, centre = start.problem.lattice, start.model.path.start.F, marks.places.mean(axis=0)
    for R, s in operations:
        shift = s + np.rint((centre - R @ centre - s) @ np.linalg.inv(lattice.vectors)) @ lattice.vectors
        if np.allclose(R.T @ F.T @ F @ R, F.T @ F, rtol=0, atol=_SAME_STRAIN) and marks.moved((R, shift)).matches(
            marks, lattice
        ):
            yield R, shift


def _merge_equivalent(jumps: Sequence[Jump], symmetry: Sequence[Operation], lattice: Lattice) -> list[Jump]:
    """Return one jump of each kind, with the number of those that the symmetry turns into it."""
    distinct = list[Jump]()
    for jump in jumps:
        images = [jump.outcome.moved(operation) for operation in symmetry]
        for k, known in enumerate(distinct):
            if any(image.matches(known.outcome, lattice) for image in images):
                distinct[k] = replace(known, multiplicity=known.multiplicity + 1)
                break
        else:
            distinct.append(jump)
    return distinct
