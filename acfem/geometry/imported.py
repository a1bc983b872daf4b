"""A user's own continuum mesh, and how it is joined to the atomistic region."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.dimensions import DIMENSIONS
from acfem.errors import InputError
from acfem.geometry.mesh import Mesh, lattice_cells, signed_volumes
from acfem.geometry.sites import Region, SiteIndex, site_keys
from acfem.lattice import Lattice

_SITE_TOLERANCE = 1e-5  # a node within this distance of a site, in lattice coordinates, counts as lying on it


@dataclass(frozen=True, eq=False)
class ContinuumMesh:
    """A user's own mesh of simplices (segments, triangles or tetrahedra) in the undeformed crystal.

    Pass it as `Domain(mesh=...)`. The nodes on its outer boundary are clamped. The mesh may have a hole around the
    core, whose rim runs along the cells of the lattice's own triangulation; acfem then fills the hole with those cells.
    Otherwise, the mesh must itself resolve the lattice around the core. `read_mesh` reads a mesh from a file.

    Parameters
    ----------
    points : array of shape (n, dim), or with more columns
        The Cartesian positions of the nodes, in the same unit as the lattice spacing (angstrom for a real material).
        Columns beyond the dimension of the lattice must be constant.
    cells : array of int, of shape (T, dim + 1)
        The corners of each simplex, as row numbers of `points` that count from 0.
    name : str, default "domain.mesh"
        The name of the mesh in error messages.

    Examples
    --------
    >>> import acfem
    >>> x = [-40, -20, -10, *range(-6, 7), 10, 20, 40]
    >>> mesh = acfem.ContinuumMesh([[k] for k in x], [[k, k + 1] for k in range(len(x) - 1)])
    >>> problem = acfem.Problem(acfem.chain(), acfem.Morse(a=4.0), acfem.Domain(core=3, mesh=mesh))
    >>> len(problem.model().geometry.free)  # the two outer nodes are clamped
    17
    """

    points: Array
    cells: Array
    name: str = "domain.mesh"


def count_sites(mesh: ContinuumMesh, lattice: Lattice) -> int:
    """Return how many of the mesh's points lie on sites of the lattice."""
    points = np.asarray(mesh.points, float)[:, : lattice.dim]
    nodes = np.pad(points, ((0, 0), (0, lattice.dim - points.shape[1]))) @ np.linalg.inv(lattice.cell)
    return int(np.all(np.abs(nodes - np.rint(nodes)) < _SITE_TOLERANCE, axis=1).sum())


def join_mesh(region: Region, core: float, halo: float, given: ContinuumMesh) -> Mesh:
    """Return one mesh of the user's cells and the lattice's own cells. Raise `InputError` if they do not fit."""
    lattice = region.lattice
    nodes, cells = _in_lattice_coordinates(lattice, given)

    def refuse(place: Array, fault: str) -> InputError:
        where = ", ".join(f"{x + 0.0:.6g}" for x in np.round(place @ lattice.cell, 9))
        return InputError(f"{given.name}: at ({where}), {fault}")

    volumes = signed_volumes(nodes, cells)
    size = np.abs(nodes[cells] - nodes[cells[:, :1]]).max(axis=(1, 2))
    wrong = (np.abs(volumes) <= 1e-10 * size**lattice.dim) | _is_folded(nodes, cells)
    if wrong.any():
        k = int(np.flatnonzero(wrong)[0])
        raise refuse(
            nodes[cells[k]].mean(axis=0), f"element {k + 1} is inverted or flat. Remesh that part of the domain."
        )
    if (place := _find_overlap(nodes, cells)) is not None:
        raise refuse(place, "elements overlap. Mesh each part of the domain once.")

    rim, outer = _split_boundary(nodes, cells)
    if len(rim):
        nodes, cells = _fill_hole(region, nodes, cells, rim)
        rim, outer = _split_boundary(nodes, cells)
    if len(rim):
        raise refuse(
            nodes[rim[0]].mean(axis=0),
            "the mesh does not fit the lattice. The rim of its hole must pass through every lattice site along "
            "it and must enclose the core. There must be no other hole or seam.",
        )
    mesh = Mesh(nodes, cells, np.isin(np.arange(len(nodes)), outer))
    needed = region.sites(core + halo)
    found = mesh.find(needed)
    perfect_cells = np.sort(found[lattice_cells(lattice, needed)], axis=1)
    perfect_cells = perfect_cells[region.depth(nodes)[perfect_cells].min(axis=1) <= core]
    fix = f"Keep the mesh's hole outside distance {core + halo:g}, or shrink domain.core."
    if np.any(found < 0):
        raise refuse(needed[found < 0][0], f"a lattice site that the interface needs is not a node. {fix}")
    if (missing := ~np.isin(_row_keys(perfect_cells), _row_keys(np.sort(cells, axis=1)))).any():
        raise refuse(
            nodes[perfect_cells[missing][0]].mean(axis=0), f"the elements are not the lattice's own cells. {fix}"
        )
    return mesh


def _in_lattice_coordinates(lattice: Lattice, given: ContinuumMesh) -> tuple[Array, Array]:
    """Check the mesh, and return the lattice coordinates of the nodes in use and the cells without duplicates."""
    dim, points, cells = lattice.dim, np.asarray(given.points, float), np.asarray(given.cells)
    if cells.ndim != 2 or cells.shape[1] != dim + 1 or not len(cells) or points.shape[1] < dim:
        raise InputError(f"{given.name}: this lattice needs {DIMENSIONS[dim].simplices}.")
    if cells.min() < 0 or cells.max() >= len(points) or not np.all(np.abs(points) < 1e6 * lattice.spacing):
        raise InputError(f"{given.name}: a node is missing, not finite, or over a million spacings away.")
    used, cells = np.unique(cells, return_inverse=True)
    if np.ptp(points[used, dim:], axis=0).max(initial=0) > _SITE_TOLERANCE * lattice.spacing:
        raise InputError(f"{given.name}: the nodes do not lie in {'the xy plane' if dim == 2 else 'the x axis'}.")
    nodes = points[used, :dim] @ np.linalg.inv(lattice.cell)
    on_site = np.all(np.abs(nodes - np.rint(nodes)) < _SITE_TOLERANCE, axis=1)
    nodes[on_site] = np.rint(nodes[on_site])
    if not on_site.any():
        raise InputError(
            f"{given.name}: no node lies on a lattice site. Around the core, the mesh must pass through the sites of "
            f"the undeformed crystal, which has one at the origin and a spacing of {lattice.spacing:.9g}."
        )
    cells = cells.reshape(-1, dim + 1)
    # A mesh file lists a cell once for each physical group that the cell belongs to.
    first_rows = np.unique(_row_keys(np.sort(cells, axis=1)), return_index=True)[1]
    return nodes, cells[np.sort(first_rows)]


def _row_keys(rows: Array) -> Array:
    """Return one key for each row of integers, so that whole rows can be sorted and compared."""
    return np.ascontiguousarray(rows, np.int64).view(f"V{8 * rows.shape[1]}").ravel()


def _faces(cells: Array) -> Array:
    """Return the sorted nodes of each face of each cell, as an array of shape (T, dim + 1, dim)."""
    corners = cells.shape[1]
    return np.sort(cells, axis=1)[:, list(itertools.combinations(range(corners), corners - 1))]


def _is_folded(nodes: Array, cells: Array) -> Array:
    """Return whether each cell lies on the same side of a face as its neighbour, for any order of its nodes."""
    sides = np.sign(signed_volumes(nodes, np.sort(cells, axis=1)))[:, None] * (-1) ** np.arange(cells.shape[1])
    face = np.unique(_row_keys(_faces(cells).reshape(-1, nodes.shape[1])), return_inverse=True)[1]
    return np.abs(np.bincount(face, sides.ravel()))[face].reshape(cells.shape).max(axis=1) > 1


def _split_boundary(nodes: Array, cells: Array) -> tuple[Array, Array]:
    """Return the boundary faces that are not on the outer boundary, and the nodes of the outer boundary."""
    faces = _faces(cells).reshape(-1, nodes.shape[1])
    _, first, counts = np.unique(_row_keys(faces), return_index=True, return_counts=True)
    faces = faces[first[counts == 1]]
    if nodes.shape[1] == 1:
        faces = faces[np.argsort(nodes[faces[:, 0], 0])]
        return faces[1:-1], faces[[0, -1], 0]
    links = sparse.coo_array(
        (np.ones(faces.size), (faces.ravel(), np.roll(faces, 1, axis=1).ravel())), (len(nodes),) * 2
    )
    part = connected_components(links, directed=False)[1]
    outer = part[faces[:, 0]] == part[np.argmax(nodes[:, 0])]
    return faces[~outer], np.unique(faces[outer])


def _find_overlap(nodes: Array, cells: Array) -> Array | None:
    """Return a point that lies inside two cells, or None. Only centres and points near corners are tested."""
    corners = nodes[cells]
    centres = corners.mean(axis=1)
    probes = np.vstack([centres, (0.97 * corners + 0.03 * centres[:, None]).reshape(-1, nodes.shape[1])])
    owner = np.concatenate([np.arange(len(cells)), np.repeat(np.arange(len(cells)), cells.shape[1])])
    near = KDTree(probes).query_ball_point(centres, np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1))
    cell, probe = np.repeat(np.arange(len(cells)), [len(k) for k in near]), np.concatenate(near)
    weights = np.einsum(
        "ki,kij->kj", probes[probe] - corners[cell, 0], np.linalg.inv(corners[:, 1:] - corners[:, :1])[cell]
    )
    inside = (weights.min(axis=1) > 1e-9) & (weights.sum(axis=1) < 1 - 1e-9) & (owner[probe] != cell)
    return probes[probe[inside][0]] if inside.any() else None


def _fill_hole(region: Region, nodes: Array, cells: Array, rim: Array) -> tuple[Array, Array]:
    """Return the nodes and cells, with the lattice's cells that the seeds reach without crossing the rim.

    The mesh is returned unchanged if the hole cannot be filled.
    """
    lattice, corners = region.lattice, nodes[rim]
    depth = region.depth(corners.reshape(-1, lattice.dim)).max() + 3
    if np.any(corners != np.rint(corners)) or depth**lattice.dim > 2e6:
        return nodes, cells
    sites = region.sites(depth)
    perfect_cells = lattice_cells(lattice, sites)
    keys, face = np.unique(_row_keys(_faces(perfect_cells).reshape(-1, lattice.dim)), return_inverse=True)
    is_open = ~np.isin(keys, _row_keys(np.sort(SiteIndex(sites)(corners), axis=1)))[face]
    touching = sparse.csr_array(
        (np.ones(is_open.sum()), (np.flatnonzero(is_open) // perfect_cells.shape[1], face[is_open])),
        (len(perfect_cells), len(keys)),
    )
    part = connected_components(touching @ touching.T, directed=False)[1]
    perfect_cells = perfect_cells[
        np.isin(part, part[np.isin(site_keys(sites), site_keys(region.seeds))[perfect_cells].any(axis=1)])
    ]
    if region.depth(sites[np.unique(perfect_cells)]).max() > depth - 2.5:  # the filling leaked through the rim
        return nodes, cells
    number = SiteIndex(nodes)(sites)
    new = np.intersect1d(np.flatnonzero(number < 0), perfect_cells)
    number[new] = len(nodes) + np.arange(len(new))
    return np.vstack([nodes, sites[new]]), np.vstack([cells, number[perfect_cells]])
