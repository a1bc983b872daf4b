"""The sites that a solute can take around a line defect, with the strain at each.

They are found in the deformed crystal. Where that is irregular, as in a core or a stacking fault, an interstitial may
also take any void that has room for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree, Voronoi

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.lattice.places import nearest_atoms
from acfem.lattice.symmetry import crystal_operations
from acfem.lines import line_of
from acfem.states import State

# These are fractions of the distance of first neighbours.
_SAME_PLACE = 0.22  # the neighbours of one interstitial site predict it within this; the next site is at 0.41 or more
_DISTINCT = 0.4  # a void is a site of its own if it is this far from every other
_IRREGULAR = 0.15  # a neighbour that misses a homogeneous strain by more shows a core, a fault or a surface
_SAME_SURROUNDINGS = 1e-3  # two sites are equivalent if their distances to their neighbours agree so well
_NEIGHBOUR_RATIO = 1.45  # times the shortest distance; this includes all six atoms around an octahedral site in bcc
_MIN_ROOM = 0.8  # of the distance to the nearest atom in the perfect crystal; a narrower site has closed
_VOID = 0.93  # of that distance; a void in a core or a fault with so much room is a site, unlike a tetrahedron in fcc
_VOID_ATOMS = 4  # irregular atoms that surround such a void
_COMPARED_NEIGHBOURS = 24
_IMAGES = 12.0  # angstrom along the line, within which those neighbours lie


class Site(NamedTuple):
    """A site in the first period. Its atom is given by lattice coordinates, so that it is the same in every model."""

    atom: Array  # the site and the sublattice of the atom that the solute replaces, or beside which it lies
    offset: Array | None  # the deformed vector from there to an interstitial site
    position: Array  # deformed
    distance: float  # from the defect, in lattice constants
    strain: Array  # relative to the far field, and turned into the orientation of the reference site
    is_regular: bool  # whether its surroundings are a strained perfect crystal
    kind: int = 0  # equivalent sites share this number


class _Variant(NamedTuple):
    """The way from an atom of one sublattice to a site beside it, and the rotation of the reference site into that."""

    sublattice: int
    offset: Array
    rotation: Array


def _list_variants(lattice: Lattice, place: Array) -> list[_Variant]:
    """Return the ways to all sites that are equivalent to `place`, from each atom that is a neighbour of one."""
    steps = (np.indices((7, 7, 7)).reshape(3, -1).T - 3) @ lattice.vectors
    reach = _NEIGHBOUR_RATIO * np.linalg.norm(nearest_atoms(lattice, place[None])[1]) + 1e-6
    found: dict[tuple[float, ...], _Variant] = {}
    for R, s in crystal_operations(lattice):
        for k, own in enumerate(lattice.basis):
            offset = R @ place + s - own
            offsets = offset - np.rint(offset @ np.linalg.inv(lattice.vectors)) @ lattice.vectors + steps
            for near in offsets[np.linalg.norm(offsets, axis=1) < reach]:
                found.setdefault((k, *np.round(near, 3) + 0.0), _Variant(k, near, R))
    return list(found.values())


@dataclass(frozen=True)
class _Columns:
    """The deformed atoms of one period, with their images along the line."""

    state: State
    positions: Array  # of all nodes

    @cached_property
    def F(self) -> Array:
        return self.state.model.path(self.state.point.t).F

    @cached_property
    def period(self) -> Array:
        return self.state.problem.lattice.period * self.F[:, 2]

    def with_images(self, y: Array) -> Array:
        count = int(_IMAGES / self.period[2]) + 1
        return (y + np.outer(np.arange(-count, count + 1), self.period)[:, None]).reshape(-1, 3)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.with_images(self.positions[self.state.model.cluster]))

    def strain_at(self, node: int) -> tuple[Array, bool]:
        """Return the Green strain that fits the atom's neighbours best, and whether it fits them all."""
        geometry, lattice = self.state.model.geometry, self.state.problem.lattice
        ideal = lattice.coordination.by_site[geometry.sublattice[node]].vectors @ self.F.T
        actual = self.tree.data[self.tree.query(self.positions[node] + ideal)[1]] - self.positions[node]
        G = np.linalg.lstsq(ideal, actual)[0].T
        misfit = np.linalg.norm(actual - ideal @ G.T, axis=1).max()
        return (G.T @ G - np.eye(3)) / 2, bool(misfit < _IRREGULAR * lattice.shell_radius(1))


def list_sites(state: State, positions: Array, place: Array, radius: float) -> list[Site]:
    """Return the sites within `radius` lattice constants of the defect, nearest first.

    They are those that are equivalent to the undeformed `place` in the perfect crystal. `positions` are the deformed
    positions of the nodes in one period.
    """
    geometry, lattice, columns = state.model.geometry, state.problem.lattice, _Columns(state, positions)
    length, variants, atoms = lattice.shell_radius(1), _list_variants(lattice, place), state.model.cluster
    room = min(float(np.linalg.norm(variant.offset)) for variant in variants)
    outline = KDTree(_core_outline(state))
    atoms = atoms[outline.query(positions[atoms, :2])[0] < radius * lattice.spacing + length]
    strains = {node: columns.strain_at(node) for node in atoms}
    votes = [
        (node, variant) for node in atoms for variant in variants if variant.sublattice == geometry.sublattice[node]
    ]
    places = np.array([positions[node] + columns.F @ variant.offset for node, variant in votes])
    places -= np.outer(places[:, 2] // columns.period[2], columns.period)
    groups, sites = _group(places, columns, _SAME_PLACE * length), []
    usual = np.median(np.bincount(groups))
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        node, variant = min((votes[k] for k in members), key=lambda vote: float(np.linalg.norm(vote[1].offset)))
        ways = places[members] - positions[node] - columns.F @ variant.offset
        offset = columns.F @ variant.offset + np.mean(
            ways - np.outer(np.rint(ways[:, 2] / columns.period[2]), columns.period), axis=0
        )
        position = positions[node] + offset
        distance = outline.query(position[:2])[0] / lattice.spacing
        if distance > radius or len(members) < usual / 2 or columns.tree.query(position)[0] < _MIN_ROOM * room:
            continue
        own = [strains[votes[k][0]] for k in members]
        strain = variant.rotation.T @ np.mean([strain for strain, _ in own], axis=0) @ variant.rotation
        atom = np.append(geometry.sites(node), geometry.sublattice[node])
        sites.append(
            Site(
                atom,
                offset if room > _SAME_PLACE * length else None,
                position,
                float(distance),
                strain,
                all(fits for _, fits in own),
            )
        )
    if room > _SAME_PLACE * length:
        irregular = np.array([node for node in atoms if not strains[node][1]], int)
        for node, offset in _find_voids(columns, irregular, np.array([site.position for site in sites]), room):
            position = positions[node] + offset
            atom = np.append(geometry.sites(np.array(node)), geometry.sublattice[node])
            if (distance := outline.query(position[:2])[0] / lattice.spacing) <= radius:
                sites.append(Site(atom, offset, position, float(distance), np.zeros((3, 3)), False))
    return _number_kinds(sorted(sites, key=lambda site: site.distance), columns, length)


def _find_voids(columns: _Columns, irregular: Array, known: Array, room: float) -> Iterator[tuple[int, Array]]:
    """Yield an atom and the vector from it for each roomy place among the `irregular` atoms that is no `known` site."""
    if not len(irregular):
        return
    length = columns.state.problem.lattice.shell_radius(1)
    own = KDTree(columns.with_images(columns.positions[irregular]))
    corners = Voronoi(
        columns.tree.data[own.query(columns.tree.data)[0] < _NEIGHBOUR_RATIO * length], qhull_options="Qbb Qz QJ"
    ).vertices
    corners = corners[(corners[:, 2] > -_DISTINCT * length) & (corners[:, 2] < columns.period[2])]
    rooms = columns.tree.query(corners)[0]
    is_void = (
        (rooms > _VOID * room)
        & (rooms < length)
        & (own.query(corners, [_VOID_ATOMS])[0][:, 0] < _NEIGHBOUR_RATIO * rooms)
    )
    taken = columns.with_images(known)
    for corner in corners[is_void][np.argsort(-rooms[is_void])]:
        if np.linalg.norm(taken - corner, axis=1).min() > _DISTINCT * length:
            taken = np.vstack([taken, columns.with_images(corner[None])])
            node = irregular[own.query(corner)[1] % len(irregular)]
            offset = corner - columns.positions[node]
            yield int(node), offset - np.rint(offset[2] / columns.period[2]) * columns.period


def _core_outline(state: State) -> Array:
    """Return points along the core: the line itself, or both partials and the fault between them."""
    cut = state.model.geometry.cut
    assert cut is not None
    half = line_of(state.problem).half_width
    points = cut.centre + np.outer(np.linspace(-half, half, 1 + 4 * int(half)), [1, 0])
    return points @ state.model.path(state.point.t).F[:2, :2].T


def _group(places: Array, columns: _Columns, distance: float) -> Array:
    """Return a number for each place, which places share if they are near to each other up to whole periods."""
    pairs = KDTree(columns.with_images(places)).query_pairs(distance, output_type="ndarray") % len(places)
    return connected_components(sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(places),) * 2), directed=False)[1]


def _number_kinds(sites: list[Site], columns: _Columns, length: float) -> list[Site]:
    """Give equal numbers to the sites that have the same distances to their neighbours and to the defect."""
    distances = columns.tree.query([site.position for site in sites], _COMPARED_NEIGHBOURS)[0] / length
    # The centre of a core is known less exactly than the atoms are.
    marks = np.column_stack([distances, [_SAME_SURROUNDINGS * site.distance / _SAME_PLACE for site in sites]])
    kinds = [min(near) for near in KDTree(marks).query_ball_point(marks, _SAME_SURROUNDINGS, p=np.inf)]
    return [site._replace(kind=kinds[kind]) for site, kind in zip(sites, kinds, strict=True)]
