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

# Lattice sites are often cospherical, where Delaunay is ambiguous and, in 3D, gives flat tetrahedra. A small
# generic distortion breaks every tie, and breaks it alike at every site.
_TIE_BREAKER = np.eye(3) + 0.01 * np.sin(np.arange(1, 10) ** 2).reshape(3, 3)
_COARSE = 1.5  # times the volume of the lattice's own cells, which are as fine as a crystal can be


@dataclass(frozen=True, eq=False)
class Mesh:
    """A conforming mesh of the whole domain, the atomistic region included."""

    nodes: Array  # (n, dim) lattice coordinates; whole numbers on lattice sites
    cells: Array  # (T, dim + 1)
    clamped: Array  # (n,) bool
    periods: tuple[int, ...] = ()
    middles: Array | None = None  # (T, edges) the node halfway along each of `cell_edges`, or -1 where there is none
    faces: Sequence[Array] = ()  # rows of nodes along the faces of slits, where these bound the elements
    slips: Callable[[Array, Array], Array] | None = None  # between sites, if the cells join across a dislocation's cut
    basis: Array | None = None  # (n, S) see `members`, if the lattice has a basis

    @cached_property
    def members(self) -> Array:
        """(n, S) the nodes of all the atoms on each node's site. Cells name the first. A middle node is alone."""
        return np.arange(len(self.nodes))[:, None] if self.basis is None else self.basis

    @cached_property
    def sublattice(self) -> Array:
        return np.argmax(self.members == np.arange(len(self.nodes))[:, None], axis=1)

    def offsets(self, basis: Array) -> Array:
        """Return each node's offset from its site, given that of each sublattice. A middle node has their mean."""
        return np.where(self.is_middle[:, None], basis.mean(axis=0), basis[self.sublattice])

    def around(self, cells: Array) -> Array:
        """(k, (dim + 1) S) the members of their corners."""
        return self.members[cells].reshape(len(cells), cells.shape[1] * self.members.shape[1])

    def atom(self, sites: Array, sublattice: Array | int) -> Array:
        """Its node, or -1."""
        found = self.find(sites)
        return found if self.basis is None else np.where(found < 0, -1, self.basis[found, sublattice])

    @cached_property
    def is_quadratic(self) -> Array:
        """(T,) whether the cell has a middle node."""
        return np.zeros(len(self.cells), bool) if self.middles is None else self.middles.max(axis=1) >= 0

    @cached_property
    def is_middle(self) -> Array:
        """(n,) such a node stands for no atom."""
        return np.isin(np.arange(len(self.nodes)), () if self.middles is None else self.middles)

    @cached_property
    def find(self) -> SiteIndex:
        return SiteIndex(self.nodes[self.sublattice == 0], self.periods)

    @cached_property
    def edges(self) -> Array:
        """(T, dim + 1, dim) each corner relative to its cell's first."""
        return self.between(self.nodes[self.cells[:, :1]], self.nodes[self.cells])

    def between(self, start: Array, end: Array) -> Array:
        """From places to others near them, unwrapped where the mesh is periodic or has slipped."""
        edges = end - start if self.slips is None else end - start - self.slips(start, end)
        for axis, period in enumerate(self.periods):
            if period:
                edges[..., axis] -= period * np.rint(edges[..., axis] / period).astype(edges.dtype)
        return edges


def cell_edges(dim: int) -> Array:
    """(edges, 2) the corners of each edge of a cell."""
    return np.array(list(itertools.combinations(range(dim + 1), 2)))


def add_midside_nodes(mesh: Mesh, may_lie_at: Callable[[Array], Array]) -> Mesh:
    """With a node halfway along each edge that only coarse cells have, at the lattice coordinates that are allowed."""
    count, dim = mesh.nodes.shape
    keys, edge = np.unique(np.sort(mesh.cells[:, cell_edges(dim)]).astype(np.int64) @ [count, 1], return_inverse=True)
    ends, edge = np.column_stack(np.divmod(keys, count)), edge.reshape(len(mesh.cells), -1)
    start = mesh.nodes[ends[:, 0]]
    places = start + mesh.between(start, mesh.nodes[ends[:, 1]]) / 2
    if mesh.slips is not None:
        places += mesh.slips(start, places)
    wanted = may_lie_at(places) & ~mesh.clamped[ends].all(axis=1)
    wanted[edge[np.abs(_determinants(mesh.edges[:, 1:])) < _COARSE]] = False
    numbers = np.where(wanted, count + np.cumsum(wanted) - 1, -1)

    def refined(row: Array) -> Array:
        between = numbers[np.searchsorted(keys, np.sort(np.column_stack([row[:-1], row[1:]])) @ [count, 1])]
        both = np.append(np.column_stack([row[:-1], between]), row[-1])
        return both[both >= 0]

    nodes, clamped = np.vstack([mesh.nodes, places[wanted]]), np.pad(mesh.clamped, (0, wanted.sum()))
    faces = [refined(row) for row in mesh.faces]
    return replace(mesh, nodes=nodes, clamped=clamped, middles=numbers[edge], faces=faces)


def add_basis_nodes(mesh: Mesh, lattice: Lattice) -> Mesh:
    """With a node for each further atom of every site. They come last, and have their site's coordinates."""
    if not lattice.has_basis:
        return mesh
    count, more, sites = len(mesh.nodes), len(lattice.basis) - 1, np.flatnonzero(~mesh.is_middle)
    members = np.repeat(np.arange(count)[:, None], more + 1, axis=1)
    members[sites, 1:] = count + np.arange(len(sites) * more).reshape(-1, more)
    owner = np.append(np.arange(count), np.repeat(sites, more))
    return replace(mesh, nodes=mesh.nodes[owner], clamped=mesh.clamped[owner], basis=members[owner])


def from_centre(mesh: Mesh, lattice: Lattice) -> Array:
    """(n, dim) the nodes' own lattice coordinates, measured from the centre of the atoms of the site at the origin."""
    return mesh.nodes + (mesh.offsets(lattice.fractions) - lattice.fractions.mean(axis=0))


def triangulate(lattice: Lattice, sites: Array) -> Array:
    """Delaunay cells on these sites. Where all sites are present, they are the cells of `lattice_cells`."""
    dim = lattice.dim
    if dim == 1:
        order = np.argsort(sites[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    # They are the faces of the hull of the points' stereographic images. The usual lift to a paraboloid squares the
    # radius of the mesh, and at 1e6 its rounding swamps the tie-break in the core.
    x = sites @ lattice.cell @ _TIE_BREAKER[:dim, :dim] / lattice.spacing
    x /= np.sqrt(np.abs(x).max())
    squares = np.sum(x * x, axis=1, keepdims=True)
    pole = np.eye(dim + 1)[-1]
    faces = ConvexHull(np.vstack([np.hstack([2 * x, squares - 1]) / (squares + 1), pole])).simplices
    cells = faces[faces.max(axis=1) < len(sites)]
    return cells[np.abs(signed_volumes(sites, cells)) > 0]  # flat cells arise only within faces of the hull


def slipped_mesh(lattice: Lattice, sites: Array, clamped: Array, cut: Cut) -> Mesh:
    """Its cells join the sites that a dislocation has brought together. Those about the line itself may be missing."""
    assert cut.burgers is not None
    x, y = (sites @ lattice.cell - cut.centre).T
    moved = sites + np.outer(np.arctan2(y, x) / (2 * np.pi), cut.burgers[:2] @ np.linalg.inv(lattice.cell))
    mesh = Mesh(sites, triangulate(lattice, moved), clamped, slips=partial(cut.site_slips, lattice.cell))
    return replace(mesh, cells=mesh.cells[_determinants(mesh.edges[:, 1:]) * signed_volumes(moved, mesh.cells) > 0])


def signed_volumes(points: Array, cells: Array) -> Array:
    """dim! times the volume of each cell; exact for integer points."""
    return _determinants(points[cells[:, 1:]] - points[cells[:, :1]])


def _determinants(e: Array) -> Array:
    if e.shape[1] == 1:
        return e[:, 0, 0]
    if e.shape[1] == 2:
        return e[:, 0, 0] * e[:, 1, 1] - e[:, 0, 1] * e[:, 1, 0]
    return np.sum(e[:, 0] * np.cross(e[:, 1], e[:, 2]), axis=1)


@lru_cache(maxsize=8)
def _template(lattice: Lattice) -> Array:
    """(k, dim + 1, dim) the corners of the cells that belong to the site at the origin."""
    patch = lattice.ball(3.001 * np.linalg.norm(lattice.cell, axis=1).max() / lattice.spacing)
    corners = patch[triangulate(lattice, patch)]
    corners = np.take_along_axis(corners, np.argsort(site_keys(corners))[..., None], axis=1)
    return corners[~corners[:, 0].any(axis=1)]


def cell_reach(lattice: Lattice) -> float:
    """The distance from a site of the atoms in the cells around it.

    In the named Bravais lattices, the first neighbours stand in for them, since a cell's diagonal is little longer.
    """
    if not lattice.has_basis and lattice.prototype.shape == "fixed":
        return float(lattice.distance(lattice.neighbours).max())
    return (
        float(lattice.distance(np.diff(_template(lattice)[:, cell_edges(lattice.dim)], axis=2)).max()) + lattice.extent
    )


def lattice_cells(lattice: Lattice, sites: Array, periods: tuple[int, ...] = ()) -> Array:
    """The cells of the lattice's own, translation-invariant triangulation that have all corners in `sites`."""
    cells = SiteIndex(sites, periods)(sites[:, None, None] + _template(lattice)).reshape(-1, lattice.dim + 1)
    return cells[cells.min(axis=1) >= 0]


def lattice_mesh(lattice: Lattice, radius: float, halo: float) -> Mesh:
    """Every site a node, out to `halo` beyond the clamped boundary."""
    sites = lattice.ball(radius + halo)
    sites = sites[lattice.distance(sites) <= radius + halo]
    distance = lattice.distance(sites)
    cells = lattice_cells(lattice, sites)
    inside = (distance[cells].min(axis=1) < radius) | (distance[cells].max(axis=1) <= radius)
    return Mesh(sites, cells[inside], distance >= radius)
