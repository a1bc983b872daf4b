"""Slits whose faces bound the elements, so that only their tips need atoms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.geometry.constrained import insert_edges
from acfem.geometry.mesh import Mesh, triangulate
from acfem.geometry.sites import SiteIndex, unique_sites
from acfem.lattice import Lattice
from acfem.lattice.planes import Planes, Rows

_ROUNDING = 1e-6  # lattice constants
_ROOM = 0.55  # of an edge of a face: a node that is nearer to the face would make a sliver


@dataclass(frozen=True, eq=False)
class Slit:
    """A gap along x in a 2D lattice, between two planes of atoms."""

    lattice: Lattice
    planes: tuple[int, int]  # of the lower face and of the upper; those between are vacant
    span: tuple[float, float]  # of x, where the faces bound the elements; it may start at minus infinity
    tips: Array  # the sites that the core surrounds

    @cached_property
    def rows(self) -> Rows:
        return Rows.of(self.lattice)

    @cached_property
    def heights(self) -> tuple[float, float]:
        planes = Planes.of(self.lattice)
        return planes.height(self.planes[0]), planes.height(self.planes[1])

    @cached_property
    def faces(self) -> tuple[int, int]:
        """The rows of sites that hold them."""
        return self.rows.holding(self.heights[0]), self.rows.holding(self.heights[1])

    def lacks(self, atoms: Array) -> Array:
        """Whether an endless slit has removed them."""
        x, y = self.lattice.places(atoms)[:, :2].T
        plane = Planes.of(self.lattice).number(y)
        return (
            (x < self.span[1] + _ROUNDING * self.lattice.spacing) & (plane > self.planes[0]) & (plane < self.planes[1])
        )

    @property
    def is_endless(self) -> bool:
        return self.span[0] == -math.inf

    @property
    def gap(self) -> float:
        return self.heights[1] - self.heights[0]

    def _located(self, coordinates: Array) -> tuple[Array, Array]:
        """Whether the points lie within the span, and their heights in rows."""
        x, slack = coordinates @ self.lattice.cell, _ROUNDING * self.lattice.spacing
        alongside = (x[..., 0] > self.span[0] - slack) & (x[..., 0] < self.span[1] + slack)
        return alongside, np.round(x[..., 1] / self.rows.spacing, 4)

    def covers(self, sites: Array, margin: float = 0.0) -> Array:
        """Whether the sites lie between the faces, or within `margin` of one."""
        (alongside, row), more = self._located(sites), margin / self.rows.spacing
        return alongside & (row > self.faces[0] - more) & (row < self.faces[1] + more)

    def holds(self, corners: Array) -> Array:
        """Whether cells, given by the sites of their corners, reach in between the faces."""
        row = self._located(corners)[1]
        between = (row.max(axis=1) > self.faces[0]) & (row.min(axis=1) < self.faces[1])
        return between & self._located(corners.mean(axis=1))[0]

    def _sites(self, rows: Sequence[int], extent: float, stride: int = 1) -> Array:
        low = -extent * self.lattice.spacing if self.is_endless else self.span[0]
        return np.vstack([self.tips[:0], *(self.rows.sites(row, low, self.span[1], stride) for row in rows)])

    def vacant(self, extent: float) -> Array:
        """Of an endless slit, only the sites up to `extent` lattice constants from the origin."""
        return self._sites(range(self.faces[0] + 1, self.faces[1]), extent)

    def level(self, sites: Array, stride: int, extent: float, reaches: Callable[[Array], Array]) -> Array:
        """One level of a graded mesh, with sites of the faces, as far apart as its own, in place of those near them."""
        size = stride * np.linalg.norm(self.lattice.cell, axis=1).max()
        along = 2 ** max(math.ceil(math.log2(size / self.rows.pitch) - _ROUNDING), 0)
        on_faces = self._sites(self.faces, extent, along)
        return np.vstack([sites[~self.covers(sites, _ROOM * along * self.rows.pitch)], on_faces[reaches(on_faces)]])

    def boundary(self, sites: Array, radius: float, size: float) -> Array:
        """The sites of a boundary, with the ends of an endless slit's faces in place of those near them."""
        if not self.is_endless:
            return sites
        x, spacing = -radius * self.lattice.spacing, self.lattice.spacing
        ends = [self.rows.sites(row, x - self.rows.pitch, x)[-1] for row in self.faces]
        return np.vstack(
            [
                sites[
                    ~self.covers(sites, (self.faces[1] - self.faces[0]) * self.rows.spacing + _ROOM * size * spacing)
                ],
                ends,
            ]
        )

    def face_nodes(self, sites: Array) -> list[Array]:
        """Which of the sites lie on the lower face and on the upper, each in the order of x."""
        alongside, row = self._located(sites)
        found = (np.flatnonzero(alongside & (row == face)) for face in self.faces)
        return [nodes[np.argsort(sites[nodes] @ self.lattice.cell[:, 0])] for nodes in found]


def slit_mesh(inner: Array, boundary: Array, slits: Sequence[Slit]) -> Mesh:
    """With edges along the faces."""
    lattice, sites = slits[0].lattice, np.vstack([inner, boundary])
    cells, faces = triangulate(lattice, sites), [row for slit in slits for row in slit.face_nodes(sites)]
    for row in faces:
        cells = insert_edges(sites, sites @ lattice.cell, cells, row)
    return Mesh(sites, cells, np.arange(len(sites)) >= len(inner), faces=faces)


def open_slit(mesh: Mesh, slit: Slit, extent: float) -> Mesh:
    """Without cells in the slit, and with a node on each of its vacant sites up to `extent`."""
    vacant = unique_sites(slit.vacant(extent))
    vacant, cells = vacant[SiteIndex(mesh.nodes)(vacant) < 0], mesh.cells[~slit.holds(mesh.nodes[mesh.cells])]
    clamped = np.pad(mesh.clamped, (0, len(vacant)))
    return replace(mesh, nodes=np.vstack([mesh.nodes, vacant]), cells=cells, clamped=clamped)
