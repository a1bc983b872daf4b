"""Places in a crystal: a point in Miller indices, the atom nearest to a point, and named interstitial sites."""

from collections.abc import Sequence

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, unknown_name_error
from acfem.lattice.frames import read_components
from acfem.lattice.lattice import Lattice
from acfem.lattice.miller import conventional_cell, from_frame, vector_in_indices

# These are fractions of the distance of first neighbours.
_ON_ATOM = 0.1  # users round their numbers, and a relaxed basis differs a little from the tabulated one
_ON_SITE = 0.05  # relaxation moves an atom on an interstitial site by less, and the next kind of site is further away
_COMPARED_NEIGHBOURS = 8  # their distances tell the kinds of interstitial site apart


def read_vector(lattice: Lattice, key: str, given: Sequence[float]) -> Array:
    """Return the Cartesian vector for Miller indices. In a lattice that has none, they count along x and y."""
    if lattice.axes is not None:
        components = read_components(lattice, key, given)
    elif (components := np.array(given, float)).shape != (lattice.space,):
        raise InputError(f"{key}: give {lattice.space} number(s), in lattice constants along the axes.")
    if not np.all(np.abs(components) < 1e6):
        raise InputError(f"{key}: give finite numbers below a million in size.")
    return from_frame(lattice, components)


def nearest_atoms(lattice: Lattice, places: Array) -> tuple[Array, Array]:
    """Return the atom nearest to each place, as its site and its sublattice, and the vector from it to the place."""
    sites, offsets = _atoms_around(lattice, places)
    best, rows = np.linalg.norm(offsets, axis=2).argmin(axis=1), np.arange(len(places))
    return np.column_stack([sites[rows, best, : lattice.dim], best % len(lattice.basis)]), offsets[rows, best]


def _atoms_around(lattice: Lattice, places: Array) -> tuple[Array, Array]:
    """Return the sites of the atoms in the cells around each place, and the vectors from those atoms to the place."""
    steps = np.indices((5,) * lattice.space).reshape(lattice.space, -1).T - 2
    relative = places[:, None] - lattice.basis
    sites = np.rint(relative @ np.linalg.inv(lattice.vectors)).astype(np.int64)[:, None] + steps[:, None]
    offsets, shape = relative[:, None] - sites @ lattice.vectors, (len(places), len(steps) * len(lattice.basis), -1)
    return sites.reshape(*shape[:2], lattice.space), offsets.reshape(*shape[:2], lattice.space)


def read_atom(lattice: Lattice, key: str, given: Sequence[float]) -> Array:
    """Return the atom at a place that is given in Miller indices, as its site followed by its sublattice."""
    place = read_vector(lattice, key, given)
    (atom,), (offset,) = nearest_atoms(lattice, place[None])
    if np.linalg.norm(offset) > _ON_ATOM * lattice.shell_radius(1):
        nearest = vector_in_indices(lattice, place - offset, 4)
        raise InputError(f"{key}: the crystal has no atom at {list(given)}. The nearest one is at {nearest}.")
    return atom


def interstice(lattice: Lattice, key: str, name: str) -> Array:
    """Return the Cartesian position of the interstitial site with this name that lies beside the origin."""
    known = dict(lattice.prototype.interstices)
    if not known:
        raise InputError(f"{key}: the {lattice.name} lattice has no named sites. Give the place in numbers.")
    if name.strip().lower() not in known:
        raise unknown_name_error(key, name, known)
    # The second atom of a user's cell may lie on either side of the first, so take the side that has more room.
    places = np.outer([1, -1], np.array(known[name.strip().lower()]) @ conventional_cell(lattice))
    room = _neighbour_distances(lattice, places)[:, 0]
    return places[int(room[1] > room[0] + _ON_SITE)]


def name_interstice(lattice: Lattice, place: Array) -> str | None:
    """Return the name of the kind of interstitial site at a place, or None if it is of no named kind."""
    own = _neighbour_distances(lattice, place[None])
    for name, _ in lattice.prototype.interstices:
        if np.abs(_neighbour_distances(lattice, interstice(lattice, "", name)[None]) - own).max() < _ON_SITE:
            return name
    return None


def _neighbour_distances(lattice: Lattice, places: Array) -> Array:
    """Return the distances from each place to the nearest atoms, in units of the distance of first neighbours."""
    distances = np.sort(np.linalg.norm(_atoms_around(lattice, places)[1], axis=2), axis=1)
    return distances[:, :_COMPARED_NEIGHBOURS] / lattice.shell_radius(1)
