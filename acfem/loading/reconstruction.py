"""Looks for states of a surface that are lower than the one to which its cut relaxes."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.lattice.planes import plane_basis, plane_spacing
from acfem.lattice.symmetry import crystal_operations
from acfem.loading.stack import Freedom, Relaxed, Stack
from acfem.potentials import Potential

SURFACE_RANGES = 4  # the thickness of a stack, in ranges of the potential; its two faces then hardly interact
# These are fractions of the distance of first neighbours.
_NUDGE = 0.02  # it takes the atoms off a saddle, but over no barrier
_SHAKE = 0.1  # atoms vibrate this far near the melting point
_MAX_PAIR = 1.8  # it includes the second neighbours of the diamond structure, which form its dimers
_PAIRS = 3  # the kinds of pair that are tried from each state; each costs one relaxation
_LEAST_GAIN = 1e-4  # of the energy of the face; a smaller gain is no other state
_SYMMETRY_TOLERANCE = 1e-3  # it allows for the rounding of a relaxed cell
_DOUBLE_CELLS = {2: [[[2]]], 3: [[[2, 0], [0, 1]], [[1, 0], [0, 2]], [[1, 1], [1, -1]]]}  # all, for each dimension


class Face:
    """The top face of a stack, whose lowest quarter is held."""

    def __init__(self, stack: Stack) -> None:
        self.stack, count = stack, len(stack.x)
        self._freedom = Freedom(stack.moves(np.minimum(np.arange(count), count - count // 4)), stack.lattice.identity)

    @classmethod
    def cut(
        cls,
        lattice: Lattice,
        potential: Potential,
        normal: Array,
        level: float,
        depth: float,
        repeats: Array | None = None,
    ) -> "Face":
        """Return the face below the gap at the height `level`. `depth` multiplies the thickness of its stack."""
        return cls(Stack.cut(lattice, potential, normal, level, SURFACE_RANGES * depth, repeats))

    def relax(self, y: Array, known: Relaxed | None = None, is_rough: bool = False) -> Relaxed:
        return self.stack.relax(y, [self._freedom], known, is_rough)

    @cached_property
    def as_cut(self) -> Relaxed:
        """The nearest equilibrium with the symmetry of the cut. Its energy is that of both faces."""
        return self.relax(self.stack.x)

    def is_lower(self, state: Relaxed, other: Relaxed) -> bool:
        rounding = self.stack.relative_rounding if len(state.y) == len(other.y) else self.stack.rounding
        return state.energy < other.energy - _LEAST_GAIN * abs(other.energy) - rounding

    def _count_lost_bonds(self, y: Array) -> Array:
        """Return how many neighbours each atom of the upper half lacks."""
        stack, own = self.stack, self.stack.lattice.coordination.by_site
        most = np.array([max(len(own[s]) for s in np.flatnonzero(stack.lattice.kinds == k)) for k in stack.species])
        lost = most - stack.find_pairs(y, stack.longest_bond).is_present.sum(axis=1)
        return np.maximum(lost, 0) * (np.arange(len(y)) < len(y) // 2)

    def _shake(self, y: Array, size: float) -> Array:
        """Return the positions with each atom of the face moved by this fraction of a bond, in a random direction."""
        steps = np.random.default_rng(0).normal(size=y.shape)
        steps *= size * self.stack.bond / np.linalg.norm(steps, axis=1, keepdims=True)
        return y + steps * (self._count_lost_bonds(y) > 0)[:, None]

    def leave_saddle(self, state: Relaxed) -> Relaxed:
        """Return the minimum beside an equilibrium, or the equilibrium itself if it is one."""
        found = self.relax(self._shake(state.y, _NUDGE), state)
        return found if self.is_lower(found, state) else state

    def _pair_up(self, y: Array) -> Iterator[Array]:
        """Yield the positions with two atoms drawn together. Those that lack the most neighbours come first."""
        stack, lost = self.stack, self._count_lost_bonds(y)
        pairs, starts = stack.find_pairs(y, _MAX_PAIR * stack.bond), dict[tuple[float, ...], Array]()
        vectors = pairs.vectors(y)
        lengths = np.linalg.norm(vectors, axis=2)
        is_open = pairs.is_present & (lengths > stack.longest_bond) & (lost[:, None] * lost[pairs.ends] > 0)
        for first, k in np.argwhere(is_open & (pairs.ends != np.arange(len(y))[:, None])):
            second, vector, length = pairs.ends[first, k], vectors[first, k], lengths[first, k]
            others = np.delete(vectors[first], k, axis=0)[np.delete(pairs.is_present[first], k)]
            room = np.linalg.norm(others - vector / 2, axis=1).min(initial=length)
            moved = y.copy()
            moved[[first, second]] += np.outer([1, -1], vector) * (1 - stack.bond / length) / 2
            starts.setdefault((-lost[first] - lost[second], *np.round([length, -room], 2)), moved)
        return (starts[key] for key in sorted(starts)[:_PAIRS])

    def reconstruct(self) -> Relaxed:
        """Return the lowest state that is found by shaking the face and by pairing its atoms, again and again."""
        state = self.as_cut
        for _ in range(np.count_nonzero(self._count_lost_bonds(state.y))):
            starts = [self._shake(state.y, _SHAKE), *self._pair_up(state.y)]
            lowest = min((self.relax(y, state, True) for y in starts), key=lambda found: found.energy)
            if not self.is_lower(lowest, state):
                break
            state = lowest
        return state

    def without_a_row(self) -> "Face":
        """Return the face without the atom that has the fewest neighbours, and so without its periodic images."""
        lost = self._count_lost_bonds(self.stack.x)
        return Face(self.stack.without(int(np.lexsort((self.stack.heights, lost))[-1])))


class Reconstruction(NamedTuple):
    """The lowest state that was found for one face."""

    gain: float  # the energy per area by which it lies below the face as cut
    error: float  # the change of that in a deeper stack


def reconstruct_face(
    lattice: Lattice, potential: Potential, normal: Array, level: float, deeper: float
) -> Reconstruction:
    """Return the best reconstruction of the face below the gap at `level`, in the cells that are twice as large.

    In a crystal of one element, a row of atoms may be missing too. Its atoms then belong to the bulk.
    """

    def gain_of(cut: Face, face: Face, state: Relaxed) -> float:
        return (cut.as_cut.energy - state.energy) / face.stack.area

    best, found = 0.0, None
    for repeats in _list_cells(lattice, normal, level):
        cut = Face.cut(lattice, potential, normal, level, 1.0, repeats)
        for face in [cut, cut.without_a_row()][: 1 + (len(set(lattice.kinds.tolist())) == 1)]:
            if (gain := gain_of(cut, face, state := face.reconstruct())) > best and cut.is_lower(state, cut.as_cut):
                best, found = gain, (repeats, face, face is not cut, state)
    if found is None:
        return Reconstruction(0.0, 0.0)
    repeats, shallow, lacks_row, state = found
    cut = Face.cut(lattice, potential, normal, level, deeper, repeats)
    face = cut.without_a_row() if lacks_row else cut
    y = face.stack.x.copy()
    y[: len(state.y)] += state.y - shallow.stack.x
    gain = gain_of(cut, face, face.relax(y))
    return Reconstruction(gain, abs(gain - best))


def list_faces(lattice: Lattice, normal: Array, level: float) -> list[tuple[Array, float]]:
    """Return the outward normal and the level of each face of a cut, or only of one if a symmetry relates the two."""
    is_one_kind = bool(_list_rotations(lattice, normal, level, -1))
    return [(normal, level), (-normal, -level)][: 2 - is_one_kind]


def _list_rotations(lattice: Lattice, normal: Array, level: float, sense: int) -> list[Array]:
    """Return the rotations of the crystal that keep this kind of gap, and turn its normal into `sense` times itself."""
    spacing = plane_spacing(lattice, normal)
    return [
        R
        for R, s in crystal_operations(lattice)
        if np.allclose(R @ normal, sense * normal, atol=_SYMMETRY_TOLERANCE)
        and abs(math.remainder((sense - 1) * level + s @ normal, spacing)) < _SYMMETRY_TOLERANCE * lattice.spacing
    ]


def _list_cells(lattice: Lattice, normal: Array, level: float) -> list[Array]:
    """Return one of each kind of cell that holds two of the smallest, as its periods in terms of the shortest."""
    shortest, cells = plane_basis(lattice, normal)[:-1], list[Array]()
    turns = [shortest @ R.T @ np.linalg.pinv(shortest) for R in _list_rotations(lattice, normal, level, 1)]
    for repeats in map(np.array, _DOUBLE_CELLS[lattice.space]):
        images = [known @ turn @ np.linalg.inv(repeats) for known in cells for turn in turns]
        if not any(np.allclose(image, np.rint(image), atol=_SYMMETRY_TOLERANCE) for image in images):
            cells.append(repeats)
    return cells
