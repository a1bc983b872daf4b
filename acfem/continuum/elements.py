"""The basis of scikit-fem on a geometry's mesh: P1, and P2 in the cells that have middle nodes.

With a basis, it interpolates the mean displacement of a site's atoms, which is that of their centre. A first atom's
would leave an error of first order in the strain's gradient. The differences between them are P1.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy import sparse
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.continuum.quadratic import quadrature, shape_functions
from acfem.dimensions import DIMENSIONS
from acfem.geometry import Geometry, Mesh
from acfem.loading import FarField

_LATTICE_TRIANGLE = 0.51  # sites; the lattice's own triangles have half of one
_PROJECTION_DEGREE = 8  # of the quadrature, for six digits in a cell half as large as its distance from the defect
_DIFFERENCE = 1e-4  # of a cell's size: the step of a central difference, which then has eight digits


class Points(NamedTuple):
    """Where an integral over cells is evaluated."""

    cells: Array  # (P,) the cell of each
    hats: Array  # (P, dim + 1) barycentric coordinates
    volumes: Array  # (P,) in atoms
    linear: int  # this many come first, and lie in linear cells


@dataclass(frozen=True, eq=False)
class Elements:
    geometry: Geometry
    basis: Any  # of scikit-fem. Each cell has corners of its own, numbered cell by cell.
    gradients: Array  # (T, dim + 1, dim) of the hat functions
    volumes: Array  # (T,) in atoms
    _projections: dict[FarField, Array] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, geometry: Geometry) -> "Elements":
        dim, cell = geometry.lattice.dim, geometry.lattice.cell
        # Each cell gets corners of its own: that unwraps periodic cells, and leaves no node unused.
        points = np.ascontiguousarray((geometry.mesh.edges.reshape(-1, dim) @ cell).T)
        cells = np.ascontiguousarray(np.arange(points.shape[1]).reshape(-1, dim + 1).T)
        mesh = getattr(skfem, DIMENSIONS[dim].skfem_mesh)(points, cells, validate=False)
        centre = (np.full((dim, 1), 1 / (dim + 1)), np.array([1 / math.factorial(dim)]))
        basis = skfem.CellBasis(mesh, mesh.elem(), quadrature=centre, disable_doflocs=True)
        gradients = np.array([function[0].grad[:, :, 0] for function in basis.basis]).transpose(2, 0, 1)
        return cls(geometry, basis, gradients, basis.dx[:, 0] * geometry.lattice.period / geometry.lattice.volume)

    @property
    def columns(self) -> int:
        """Of the argument of `CauchyBorn`."""
        return self.geometry.lattice.space + len(self.geometry.lattice.basis) - 1

    def assemble(self, form: Any, basis: Any, **coefficients: Array) -> sparse.csr_array:
        """A bilinear form of scikit-fem on the free nodes. `basis` is this one, or its vector version."""
        local, unknowns = form.elemental(basis, **coefficients), self.unknowns(basis)
        rows, columns = unknowns[local.indices]
        free, size = (rows >= 0) & (columns >= 0), len(self.geometry.free) * len(basis.nodal_dofs)
        return sparse.csr_array((local.data[free], (rows[free], columns[free])), shape=(size, size))

    def unknowns(self, basis: Any) -> Array:
        """For each degree of freedom of the basis, the model's unknown; negative at a clamped or vacant node."""
        m, nodes = len(basis.nodal_dofs), self.geometry.numbering[self.geometry.mesh.cells].astype(np.int32)
        return (m * nodes.reshape(-1, 1) + np.arange(m, dtype=np.int32)).ravel()

    def points(self, cells: Array) -> Points:
        """The points of the linear ones among `cells`, and then those of the quadratic ones.

        A linear cell needs only its centre, unless there are shifts, which that would leave patterns without energy.
        """
        quadratic, lattice = self.geometry.mesh.is_quadratic[cells], self.geometry.lattice
        full, centre = quadrature(lattice.dim), (np.full((1, lattice.dim + 1), 1 / (lattice.dim + 1)), np.ones(1))
        rules = ((cells[~quadratic], *(full if lattice.has_basis else centre)), (cells[quadratic], *full))
        parts = [
            (np.repeat(own, len(shares)), np.tile(hats, (len(own), 1)), np.outer(self.volumes[own], shares).ravel())
            for own, hats, shares in rules
        ]
        owners, hats, volumes = map(np.concatenate, zip(*parts, strict=True))
        return Points(owners, hats, volumes, len(parts[0][0]))

    def gradient_map(self, points: Points) -> sparse.csr_array:
        """(points * columns, free nodes): to the derivatives along every axis of space, and to the shifts."""
        mesh, linear, curved = self.geometry.mesh, points.cells[: points.linear], points.cells[points.linear :]
        rows = self._rows(mesh.cells[linear], self.gradients[linear])
        if len(curved):
            nodes, _, slopes = shape_functions(mesh, curved, points.hats[points.linear :])
            rows = sparse.vstack([rows, self._rows(nodes, slopes @ self.gradients[curved, 1:])], format="csr")
        return self._with_shifts(rows, points) if self.geometry.lattice.has_basis else rows

    def _rows(self, nodes: Array, gradients: Array) -> sparse.csr_array:
        geometry, dim, space = self.geometry, self.geometry.lattice.dim, self.geometry.lattice.space
        members, size = geometry.mesh.around(nodes), len(geometry.lattice.basis)
        columns = np.repeat(geometry.numbering[members][:, None], space, axis=1)
        values = np.zeros(columns.shape)
        values[:, :dim] = np.repeat(gradients.transpose(0, 2, 1), size, axis=2) / size
        keep = (columns >= 0) & (values != 0)
        starts = np.concatenate([[0], np.cumsum(keep.sum(axis=2))])
        return sparse.csr_array((values[keep], columns[keep], starts), shape=(len(nodes) * space, len(geometry.free)))

    def _with_shifts(self, rows: sparse.csr_array, points: Points) -> sparse.csr_array:
        geometry, count, basis = self.geometry, len(points.cells), self.geometry.lattice.basis
        corners = geometry.mesh.members[geometry.mesh.cells[points.cells]].transpose(0, 2, 1)
        starts, ends, hats = np.broadcast_arrays(corners[:, :1], corners[:, 1:], points.hats[:, None])
        own = self.columns * np.arange(count)[:, None, None] + np.arange(basis.shape[1], self.columns)[:, None]
        own = np.broadcast_to(own, hats.shape)
        between = geometry.differences(own.ravel(), starts.ravel(), ends.ravel(), hats.ravel(), count * self.columns)
        affine = sparse.kron(sparse.eye_array(count), np.vstack([np.eye(basis.shape[1]), -basis[1:]]), format="csr")
        found = between + affine @ rows
        found.eliminate_zeros()
        return found

    def far_field_at(self, points: Points, far_field: FarField) -> Array:
        """(k, points, columns, m) the elastic derivatives of the far field's shapes, and the shifts that they bring."""
        gradients = np.einsum("pc,kpcia->kpia", points.hats, self._far_field(far_field)[:, points.cells])
        if (shifts := far_field.shifts(gradients)) is None:
            return np.pad(gradients, [(0, 0), (0, 0), (0, self.columns - gradients.shape[2]), (0, 0)])
        return np.concatenate([gradients, shifts[:, :, 1:] - shifts[:, :, :1]], axis=2)

    def far_field_gradients(self, far_field: FarField) -> Array:
        """(k, T, space, m) the means of those derivatives over the cells."""
        return self._far_field(far_field).mean(axis=2)

    def gradient(self, nodal: Array) -> Array:
        """(T, components, dim) the gradient of a field given on all nodes, from its values at the corners."""
        mesh = self.geometry.mesh
        return np.einsum("tka,tki->tai", nodal[mesh.members].mean(axis=1)[mesh.cells], self.gradients)

    def _far_field(self, far_field: FarField) -> Array:
        """(k, T, corners, space, m) the derivatives as a linear function in each cell.

        A lattice cell takes those of the interpolant, as its atoms would. A coarse cell takes the projection of the
        true ones. Any error of its quadrature would act as a load, and each level of the mesh would add as much again.
        """
        if far_field in self._projections:
            return self._projections[far_field]
        mesh, lattice = self.geometry.mesh, self.geometry.lattice
        corners = (mesh.nodes[mesh.cells[:, :1]] + mesh.edges + lattice.fractions.mean(axis=0)) @ lattice.cell
        constant = np.einsum("ktca,tci->ktia", far_field.smooth_differences(corners[:, :1], corners), self.gradients)
        values = np.repeat(constant[:, :, None], lattice.dim + 1, axis=2)
        if lattice.dim == 2:  # only a line defect has a field that does not decay
            coarse, (hats, shares) = (
                self.volumes > _LATTICE_TRIANGLE * len(lattice.basis),
                quadrature(2, _PROJECTION_DEGREE),
            )
            x, size = (hats @ corners[coarse])[:, :, None], np.sqrt(self.volumes[coarse, None, None, None])
            step = _DIFFERENCE * lattice.spacing * size
            first = corners[coarse, None, :1]  # from which the cell is unwrapped
            ahead, behind = (far_field.smooth_differences(first, x + side * step * np.eye(2)) for side in (1, -1))
            exact = (ahead - behind) / (2 * step)
            projector = np.linalg.solve((hats.T * shares) @ hats, hats.T * shares)
            values[:, coarse] = np.einsum("cp,ktpia->ktcia", projector, exact, optimize=True)
        padding = [(0, 0)] * 3 + [(0, lattice.space - lattice.dim), (0, 0)]
        return self._projections.setdefault(far_field, np.pad(values, padding))

    @cached_property
    def _tree(self) -> KDTree:
        mesh = self.geometry.mesh
        return KDTree((mesh.nodes[mesh.cells[:, 0]] + mesh.edges.mean(axis=1)) @ self.geometry.lattice.cell)

    def interpolation(self, target: Mesh) -> sparse.csr_array:
        """From values on all nodes to those of another mesh. Nodes outside this one get zero."""
        mesh, lattice, coordinates = self.geometry.mesh, self.geometry.lattice, target.nodes
        node = np.where(np.all(coordinates == np.rint(coordinates), axis=1), mesh.find(coordinates), -1)
        node[mesh.is_middle[node] & lattice.has_basis] = -1  # which has no shifts
        between = np.flatnonzero((node < 0) & (lattice.distance(coordinates) <= lattice.distance(mesh.nodes).max()))
        cells, hats = self._locate(coordinates[between])
        between, cells, hats = between[cells >= 0], cells[cells >= 0], hats[cells >= 0]

        def matrix(nodes: Array, values: Array, sublattice: Array) -> sparse.csr_array:
            """From the member of each node on the target's `sublattice`."""
            rows = np.append(np.arange(len(node)), np.repeat(between, nodes.shape[1]))
            columns, values = np.append(node, nodes), np.append(np.ones(len(node)), values)
            used, shape = columns >= 0, (len(coordinates), len(self.geometry.positions))
            return sparse.csr_array((values[used], (rows[used], mesh.members[columns, sublattice[rows]][used])), shape)

        def mean(nodes: Array, values: Array) -> sparse.csr_array:
            parts = [matrix(nodes, values, np.full(len(node), k)) for k in range(len(lattice.basis))]
            return sum(parts[1:], parts[0]) / len(parts)

        linear = mesh.cells[cells], hats
        smooth = mean(*(linear if mesh.middles is None else shape_functions(mesh, cells, hats)[:2]))
        if not lattice.has_basis:
            return smooth
        return smooth + sparse.diags_array(1.0 * ~target.is_middle) @ (
            matrix(*linear, target.sublattice) - mean(*linear)
        )

    def _locate(self, coordinates: Array) -> tuple[Array, Array]:
        """The cell of each point, or -1, and its barycentric coordinates."""
        mesh, cell = self.geometry.mesh, self.geometry.lattice.cell
        found, weights = np.full(len(coordinates), -1), np.zeros((len(coordinates), len(cell) + 1))
        todo = np.arange(len(coordinates))
        for candidates in (4 ** (len(cell) - 1), 32 * len(cell), 256):  # the nearest cells by their centres, then more
            near = self._tree.query(coordinates[todo] @ cell, [*range(1, min(candidates, len(mesh.cells)) + 1)])[1]
            left = np.arange(len(todo))
            for column in near.T:
                cells, points = column[left], todo[left]
                relative = mesh.between(mesh.nodes[mesh.cells[cells, 0]], coordinates[points]) @ cell
                hats = np.einsum("pki,pi->pk", self.gradients[cells], relative)
                hats[:, 0] += 1
                inside = hats.min(axis=1) > -1e-9
                found[points[inside]], weights[points[inside]] = cells[inside], hats[inside]
                left = left[~inside]
            todo = todo[left]
        return found, weights
