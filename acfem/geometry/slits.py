"""Slits whose faces bound the elements, so that only their tips need atoms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.geometry.mesh import Mesh, lattice_cells, triangulate
from acfem.geometry.sites import SiteIndex, unique_sites
from acfem.lattice import Lattice

_TIP = 1.0  # lattice constants of the slit, at each end, that the core surrounds
_ROUNDING = 1e-6  # lattice constants
_SQUEEZES = (1, 0.9, 0.7, 0.5)  # any more would make slivers; these serve all densely packed planes
_ROOM = 0.55  # of an edge of a face: a node that is nearer to the face would make a sliver


@dataclass(frozen=True, eq=False)
class Slit:
    """Vacant rows along x in a 2D lattice. Lengths are in lattice constants."""

    lattice: Lattice
    sites: Array

    def _places(self, coordinates: Array) -> Array:
        return coordinates @ self.lattice.cell / self.lattice.spacing

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The range of x between the tips."""
        x = self._places(self.sites)[:, 0]
        return x.min() + _TIP - _ROUNDING, x.max() - _TIP + _ROUNDING

    def _alongside(self, coordinates: Array) -> Array:
        x = self._places(coordinates)[..., 0]
        return (x > self._span[0]) & (x < self._span[1])

    @cached_property
    def squeezed(self) -> Lattice | None:
        """The lattice, shortened along x until its Delaunay cells have edges along the faces; None if they do not."""
        for factor in _SQUEEZES:
            scale = np.append(factor, np.ones(self.lattice.space - 1))
            lattice = replace(self.lattice, vectors=self.lattice.vectors * scale)
            if np.abs(self._places(_steps(lattice))[:, 1]).min() < _ROUNDING:
                return lattice
        return None

    @property
    def has_straight_faces(self) -> bool:
        return self.squeezed is not None and bool(self._alongside(self.sites).any())

    @property
    def tips(self) -> Array:
        return self.sites[~self._alongside(self.sites)]

    @cached_property
    def faces(self) -> tuple[Array, Array]:
        """The sites of the lower face and of the upper, each in the order of x."""
        near = unique_sites((self.sites[:, None] + _steps(self.squeezed or self.lattice)).reshape(-1, 2))
        near = near[self._alongside(near)]
        near = near[np.argsort(self._places(near)[:, 0])]
        y = self._places(near)[:, 1]
        return near[y < y.min() + _ROUNDING], near[y > y.max() - _ROUNDING]

    @cached_property
    def heights(self) -> Array:
        """The y of the two faces."""
        return self._places(np.array([face[0] for face in self.faces]))[:, 1]

    def covers(self, coordinates: Array, margin: float = -_ROUNDING) -> Array:
        """Whether the points lie between the faces, or within `margin` of one."""
        y = self._places(coordinates)[..., 1]
        return self._alongside(coordinates) & (y > self.heights[0] - margin) & (y < self.heights[1] + margin)

    def level(self, sites: Array, stride: int, reaches: Callable[[Array], Array]) -> Array:
        """One level of a graded mesh, with every `stride`-th site of the faces in place of the sites near them."""
        edge = stride * float(np.diff(self._places(self.faces[0][:2])[:, 0]).max(initial=0))
        on_faces = np.vstack([face[::stride] for face in self.faces])
        return np.vstack([sites[~self.covers(sites, _ROOM * edge)], on_faces[reaches(on_faces)]])

    def repairs(self, sites: Array, cells: Array, is_kept: Array) -> tuple[Array, Array]:
        """For cells that reach across a face: their corners off the faces to remove, or else sites to add on them."""
        x, y = self._places(sites)[cells].T
        crossing = sum((y.min(axis=0) < at - _ROUNDING) & (y.max(axis=0) > at + _ROUNDING) for at in self.heights)
        bad = self._alongside(sites[cells]).all(axis=1) & (crossing > 0)
        removable = ~is_kept[cells[bad]] & ~self.covers(sites[cells[bad]], _ROUNDING)
        stuck, faces = x[:, bad][:, ~removable.any(axis=1)], np.vstack(self.faces)
        along = self._places(faces)[:, :1]
        spanned = np.any((along > stuck.min(axis=0) - _TIP) & (along < stuck.max(axis=0) + _TIP), axis=1)
        return cells[bad][removable], faces[spanned & (SiteIndex(sites)(faces) < 0)]


def _steps(lattice: Lattice) -> Array:
    """The edges of the lattice's own cells, in both directions."""
    patch = lattice.ball(3 * np.linalg.norm(lattice.cell, axis=1).max() / lattice.spacing)
    corners = patch[lattice_cells(lattice, patch)]
    steps = unique_sites((corners[:, None] - corners[:, :, None]).reshape(-1, 2))
    return steps[steps.any(axis=1)]


def slit_mesh(inner: Array, boundary: Array, slits: Sequence[Slit], is_kept: Callable[[Array], Array]) -> Mesh:
    """Without cells in the slits, whose sites are all nodes. Inner sites that are not kept give way to the faces."""
    while True:
        sites = np.vstack([inner, boundary])
        cells = triangulate(slits[0].squeezed or slits[0].lattice, sites)
        kept = np.append(is_kept(inner), np.ones(len(boundary), bool))
        removed, added = map(np.concatenate, zip(*(slit.repairs(sites, cells, kept) for slit in slits), strict=True))
        if not len(removed) and not len(added):
            break
        inner = np.vstack([np.delete(inner, removed, axis=0), added])
    cells = cells[~np.any([slit.covers(sites[cells].mean(axis=1)) for slit in slits], axis=0)]
    find, vacant = SiteIndex(sites), unique_sites(np.vstack([slit.sites for slit in slits]))
    vacant, rows = vacant[find(vacant) < 0], [find(face) for slit in slits for face in slit.faces]
    clamped = np.repeat([False, True, False], [len(inner), len(boundary), len(vacant)])
    return Mesh(np.vstack([sites, vacant]), cells, clamped, faces=[row[row >= 0] for row in rows])
