"""Simplex meshes in lattice coordinates."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.spatial import ConvexHull

from acfem.arrays import Array
from acfem.geometry.sites import SiteIndex, site_keys
from acfem.lattice import Lattice
from acfem.loading import Cut

# Lattice sites often lie on a common sphere. The Delaunay triangulation is then ambiguous, and in 3D it has flat
# tetrahedra. A small generic distortion breaks every tie, and does so in the same way at every site.
_TIE_BREAKER = np.eye(3) + 0.01 * np.sin(np.arange(1, 10) ** 2).reshape(3, 3)
# A cell is coarse if it has at least this multiple of the volume of the lattice's own cells, the finest possible.
_MIN_COARSE_VOLUME = 1.5


@dataclass(frozen=True, eq=False)
class Mesh:
    """A conforming mesh of the whole domain, including the atomistic region.

    In the shapes of arrays, n counts the nodes, T the cells, and S the sublattices.
    """

    nodes: Array  # lattice coordinates of shape (n, dim), which are integers on lattice sites
    cells: Array  # the corner nodes of each cell, of shape (T, dim + 1)
    clamped: Array  # whether each node is clamped
    periods: tuple[int, ...] = ()  # the period of each lattice coordinate, or 0 if it is not periodic
    midside_nodes: Array | None = None  # the midside node on each of the `cell_edges`, or -1, of shape (T, edges)
    faces: Sequence[Array] = ()  # rows of nodes along the faces of slits, where those faces bound the elements
    # If cells join sites across the cut of a dislocation, this function gives the slip between two sites.
    slips: Callable[[Array, Array], Array] | None = None
    basis: Array | None = None  # the array of `members`, if the lattice has a basis

    @cached_property
    def members(self) -> Array:
        """The nodes of all atoms on the site of each node, as an array of shape (n, S).

        A cell refers to the first node of a site. A midside node is its own only member.
        """
        return np.arange(len(self.nodes))[:, None] if self.basis is None else self.basis

    @cached_property
    def sublattice(self) -> Array:
        """The sublattice of each node."""
        return np.argmax(self.members == np.arange(len(self.nodes))[:, None], axis=1)

    def offsets(self, basis: Array) -> Array:
        """Return each node's offset from its site, given the offset of each sublattice.

        A midside node has the mean of the offsets.
        """
        return np.where(self.is_midside[:, None], basis.mean(axis=0), basis[self.sublattice])

    def around(self, cells: Array) -> Array:
        """Return the nodes of all atoms on the corners of k cells, as an array of shape (k, (dim + 1) S)."""
        return self.members[cells].reshape(len(cells), cells.shape[1] * self.members.shape[1])

    def atom(self, sites: Array, sublattice: Array | int) -> Array:
        """Return the node of the atom of the given sublattice on each site, or -1 if there is none."""
        found = self.find(sites)
        return found if self.basis is None else np.where(found < 0, -1, self.basis[found, sublattice])

    @property
    def is_periodic(self) -> bool:
        """Whether the mesh is periodic in every direction. It then has the cells of each site in turn."""
        return bool(self.periods) and all(self.periods)

    @cached_property
    def is_quadratic(self) -> Array:
        """Whether each cell has a midside node."""
        return np.zeros(len(self.cells), bool) if self.midside_nodes is None else self.midside_nodes.max(axis=1) >= 0

    @cached_property
    def is_midside(self) -> Array:
        """Whether each node is a midside node, which represents no atom."""
        return np.isin(np.arange(len(self.nodes)), () if self.midside_nodes is None else self.midside_nodes)

    @cached_property
    def find(self) -> SiteIndex:
        """The index that finds the first node on a lattice site."""
        return SiteIndex(self.nodes[self.sublattice == 0], self.periods)

    @cached_property
    def edges(self) -> Array:
        """The vectors from the first corner of each cell to all its corners, with shape (T, dim + 1, dim)."""
        return self.edges_of(self.cells)

    def edges_of(self, cells: Array) -> Array:
        """Return the `edges` of the cells with these corners."""
        return self.between(self.nodes[cells[:, :1]], self.nodes[cells])

    def find_wrapped_cells(self) -> Array:
        """Return whether each cell joins nodes across a periodic boundary, or across the cut of a dislocation."""
        if self.slips is not None:
            return np.any(self.edges != self.nodes[self.cells] - self.nodes[self.cells[:, :1]], axis=(1, 2))
        wrapped = np.zeros(len(self.cells), bool)
        for coordinates, period in zip(self.nodes.T, self.periods, strict=False):
            if period:
                corners = coordinates[self.cells.T]
                wrapped |= 2 * (corners.max(axis=0) - corners.min(axis=0)) > period
        return wrapped

    def between(self, start: Array, end: Array) -> Array:
        """Return the vectors from points to nearby points, unwrapped where the mesh is periodic or has slipped."""
        edges = end - start if self.slips is None else end - start - self.slips(start, end)
        for axis, period in enumerate(self.periods):
            if period:
                edges[..., axis] -= period * np.rint(edges[..., axis] / period).astype(edges.dtype)
        return edges


def cell_edges(dim: int) -> Array:
    """Return the two corners of each edge of a cell, as an array of shape (edges, 2)."""
    return np.array(list(itertools.combinations(range(dim + 1), 2)))


def add_midside_nodes(mesh: Mesh, may_lie_at: Callable[[Array], Array]) -> Mesh:
    """Return the mesh with a midside node on each edge that belongs only to coarse cells.

    A node is added only at lattice coordinates for which `may_lie_at` is true, and not between two clamped nodes.
    """
    count, dim = mesh.nodes.shape
    keys, edge = np.unique(np.sort(mesh.cells[:, cell_edges(dim)]).astype(np.int64) @ [count, 1], return_inverse=True)
    ends, edge = np.column_stack(np.divmod(keys, count)), edge.reshape(len(mesh.cells), -1)
    start = mesh.nodes[ends[:, 0]]
    places = start + mesh.between(start, mesh.nodes[ends[:, 1]]) / 2
    if mesh.slips is not None:
        places += mesh.slips(start, places)
    wanted = may_lie_at(places) & ~mesh.clamped[ends].all(axis=1)
    wanted[edge[np.abs(_determinants(mesh.edges[:, 1:])) < _MIN_COARSE_VOLUME]] = False
    numbers = np.where(wanted, count + np.cumsum(wanted) - 1, -1)

    def refine_row(row: Array) -> Array:
        between = numbers[np.searchsorted(keys, np.sort(np.column_stack([row[:-1], row[1:]])) @ [count, 1])]
        both = np.append(np.column_stack([row[:-1], between]), row[-1])
        return both[both >= 0]

    nodes, clamped = np.vstack([mesh.nodes, places[wanted]]), np.pad(mesh.clamped, (0, wanted.sum()))
    faces = [refine_row(row) for row in mesh.faces]
    return replace(mesh, nodes=nodes, clamped=clamped, midside_nodes=numbers[edge], faces=faces)


def add_basis_nodes(mesh: Mesh, lattice: Lattice) -> Mesh:
    """Return the mesh with a node for each further atom of every site.

    The new nodes come last, and have the coordinates of their sites.
    """
    if not lattice.has_basis:
        return mesh
    count, extra_atoms, sites = len(mesh.nodes), len(lattice.basis) - 1, np.flatnonzero(~mesh.is_midside)
    members = np.repeat(np.arange(count)[:, None], extra_atoms + 1, axis=1)
    members[sites, 1:] = count + np.arange(len(sites) * extra_atoms).reshape(-1, extra_atoms)
    owner = np.append(np.arange(count), np.repeat(sites, extra_atoms))
    return replace(mesh, nodes=mesh.nodes[owner], clamped=mesh.clamped[owner], basis=members[owner])


def from_centre(mesh: Mesh, lattice: Lattice) -> Array:
    """Return the lattice coordinates of each node's atom, as an array of shape (n, dim).

    They are measured from the centre of the atoms of the site at the origin.
    """
    return mesh.nodes + (mesh.offsets(lattice.fractions) - lattice.fractions.mean(axis=0))


def triangulate(lattice: Lattice, sites: Array) -> Array:
    """Return the Delaunay cells of the sites. Where no site is missing, they are the cells of `lattice_cells`."""
    dim = lattice.dim
    if dim == 1:
        order = np.argsort(sites[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    # The cells are the faces of the convex hull of the points' stereographic images. The usual lift to a paraboloid
    # squares the radius of the mesh. At a radius of 1e6, its rounding error exceeds the tie-break in the core.
    x = sites @ lattice.cell @ _TIE_BREAKER[:dim, :dim] / lattice.spacing
    x /= np.sqrt(np.abs(x).max())
    squares = np.sum(x * x, axis=1, keepdims=True)
    pole = np.eye(dim + 1)[-1]
    faces = ConvexHull(np.vstack([np.hstack([2 * x, squares - 1]) / (squares + 1), pole])).simplices
    cells = faces[faces.max(axis=1) < len(sites)]
    return cells[np.abs(signed_volumes(sites, cells)) > 0]  # flat cells arise only within faces of the hull


def slipped_mesh(lattice: Lattice, sites: Array, clamped: Array, cut: Cut) -> Mesh:
    """Return a mesh whose cells join the sites that a dislocation has brought together.

    The cells around the dislocation line itself may be missing.
    """
    assert cut.burgers is not None
    x, y = (sites @ lattice.cell - cut.centre).T
    moved = sites + np.outer(np.arctan2(y, x) / (2 * np.pi), cut.burgers[:2] @ np.linalg.inv(lattice.cell))
    mesh = Mesh(sites, triangulate(lattice, moved), clamped, slips=partial(cut.site_slips, lattice.cell))
    return replace(mesh, cells=mesh.cells[_determinants(mesh.edges[:, 1:]) * signed_volumes(moved, mesh.cells) > 0])


def signed_volumes(points: Array, cells: Array) -> Array:
    """Return dim! times the signed volume of each cell. The result is exact for integer points."""
    return _determinants(points[cells[:, 1:]] - points[cells[:, :1]])


def _determinants(e: Array) -> Array:
    if e.shape[1] == 1:
        return e[:, 0, 0]
    if e.shape[1] == 2:
        return e[:, 0, 0] * e[:, 1, 1] - e[:, 0, 1] * e[:, 1, 0]
    return np.sum(e[:, 0] * np.cross(e[:, 1], e[:, 2]), axis=1)


@lru_cache(maxsize=8)
def _cells_of_origin(lattice: Lattice) -> Array:
    """Return the corners of the k cells that belong to the site at the origin, with shape (k, dim + 1, dim)."""
    patch = lattice.ball(3.001 * np.linalg.norm(lattice.cell, axis=1).max() / lattice.spacing)
    corners = patch[triangulate(lattice, patch)]
    corners = np.take_along_axis(corners, np.argsort(site_keys(corners))[..., None], axis=1)
    return corners[~corners[:, 0].any(axis=1)]


def cell_reach(lattice: Lattice) -> float:
    """Return the largest distance from a site to the atoms in the cells around it.

    The named Bravais lattices use the distance of the first neighbours, since a cell's diagonal is only a little
    longer.
    """
    if not lattice.has_basis and lattice.prototype.shape == "fixed":
        return float(lattice.distance(lattice.neighbours).max())
    return (
        float(lattice.distance(np.diff(_cells_of_origin(lattice)[:, cell_edges(lattice.dim)], axis=2)).max())
        + lattice.extent
    )


def lattice_cells(lattice: Lattice, sites: Array, periods: tuple[int, ...] = ()) -> Array:
    """Return the cells of the lattice's own, translation-invariant triangulation with all corners in `sites`."""
    cells = SiteIndex(sites, periods)(sites[:, None, None] + _cells_of_origin(lattice)).reshape(-1, lattice.dim + 1)
    return cells[cells.min(axis=1) >= 0]


def lattice_mesh(lattice: Lattice, radius: float, halo: float) -> Mesh:
    """Return a mesh with a node on every site, up to the distance `halo` beyond the clamped boundary."""
    sites = lattice.ball(radius + halo)
    sites = sites[lattice.distance(sites) <= radius + halo]
    distance = lattice.distance(sites)
    cells = lattice_cells(lattice, sites)
    inside = (distance[cells].min(axis=1) < radius) | (distance[cells].max(axis=1) <= radius)
    return Mesh(sites, cells[inside], distance >= radius)
