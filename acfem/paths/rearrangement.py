"""Looks for a lower state of point defects, which a barrier hides from a plain relaxation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.mechanisms.occupation import find_defects, have_same_defects
from acfem.potentials import ABSENT, abilities_of
from acfem.solvers.quasi_newton import minimise_on_forces
from acfem.states import State, relax_state
from acfem.states.relaxation import REARRANGED, SADDLE

# These are fractions of the distance of first neighbours.
_INWARDS = 0.2  # it brings the neighbours of a vacancy in the diamond structure near enough to bond to each other
_SHAKE = 0.1  # atoms vibrate this far near the melting point
_SAME_PLACE = 0.03  # a start whose atoms have all returned this near to a minimum will end there
_SHAKES = 2  # each costs about as much as the relaxation itself
_LEAST_GAIN = 1e-5  # times an atom's volume and the modulus, which is about 0.2 meV in a metal


def find_lowest_nearby(minimum: State, tolerance: float) -> State:
    """Return the lowest minimum that a few other starts reach with the same point defects on the same sites.

    If the state has just left a saddle, its defects are whatever that has led to, and so they may change again.
    """
    if not abilities_of(minimum.model.potential).bonds_follow_atoms or minimum.problem.lattice.dim == 1:
        return minimum
    model, lowest = minimum.model, minimum
    gain = _LEAST_GAIN * model.modulus * model.geometry.lattice.volume + model.energy_rounding
    for u in _list_starts(minimum):
        if (left := _leave(minimum, u, tolerance)) is None:
            continue
        found = relax_state(left.complete_bonds(), True, tolerance)
        is_in_place = SADDLE in minimum.notes or have_same_defects(found, minimum)
        if is_in_place and found.point.energy < lowest.point.energy - gain:
            lowest = replace(found, notes=minimum.notes if SADDLE in minimum.notes else (*minimum.notes, REARRANGED))
    return lowest


def _list_starts(state: State) -> Iterator[Array]:
    """Yield the state with the neighbours of its vacant sites moved inwards, and then with all neighbours shaken."""
    geometry, lattice, F = state.model.geometry, state.problem.lattice, state.model.path.start.F
    length, moves = lattice.shell_radius(1), geometry.nodal(state.point.u)
    atoms = geometry.free[(geometry.species[geometry.free] != ABSENT) & (state.model.regions[geometry.free] < 2)]
    places = geometry.positions[atoms] + moves[atoms] @ np.linalg.inv(F).T
    heights = np.arange(-2, 3)[:, None] * lattice.vectors[-1] if lattice.space > lattice.dim else 0 * places[:1]
    points = (heights[:, None] + places).reshape(-1, lattice.space)
    tree, inwards, is_near = KDTree(points), np.zeros(moves.shape), np.zeros(len(moves), bool)
    reach = lattice.coordination.reach + _INWARDS * length
    for site, name in find_defects(state.model, state.point.u):
        near = np.array(tree.query_ball_point(geometry.positions[site], reach), int)
        is_near[atoms[near % len(atoms)]] = True
        if name == "vacancy":
            np.add.at(inwards, atoms[near % len(atoms)], _normalise(geometry.positions[[site]] - points[near]))
    if inwards.any():
        yield (moves + _INWARDS * length * _normalise(inwards))[geometry.free].ravel()
    for seed in range(_SHAKES * is_near.any()):
        shake = _normalise(np.random.default_rng(seed).normal(size=moves.size).reshape(moves.shape)) * is_near[:, None]
        yield (moves + _SHAKE * length * shake)[geometry.free].ravel()


def _normalise(vectors: Array) -> Array:
    """Return the vectors, with those that are longer than 1 shortened to that length."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1)


def _leave(minimum: State, u: Array, tolerance: float) -> State | None:
    """Go downhill from u. Return the end, or None as soon as the atoms have come back to the minimum."""
    model, backend, t = minimum.model, minimum.backend, minimum.point.t
    limit = _SAME_PLACE * model.geometry.lattice.shell_radius(1)
    for found in minimise_on_forces(model, backend.options.quasi_newton, u, t, tolerance, backend.has_energy, None):
        if np.linalg.norm(model.geometry.nodal(found.u - minimum.point.u), axis=1).max() < limit:
            return None
    return minimum.displace(found.u)
