"""The mesh of a result, and the arrays on it."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from acfem.arrays import Array
from acfem.geometry.mesh import signed_volumes
from acfem.lattice.common_neighbours import STRUCTURES, find_structures, nearest_neighbours
from acfem.loading import Loading
from acfem.model import REGIONS
from acfem.states.damage import SLIPPED


@dataclass(frozen=True, eq=False)
class Fields:
    """The mesh of a result, with the displacements, modes and other fields on it at several loads.

    A study returns this object as `Result.fields`. A frame is one stored point of the path. The shapes below are for
    n nodes, T cells, k frames and m components of the displacement. The mesh has `dim` dimensions, and a position has
    `space` coordinates. For a metal, lengths are in angstrom and energies in eV. The arrays from `stresses` onwards are
    empty by default, and in a result of release 1.0.

    Parameters
    ----------
    positions : numpy.ndarray
        The undeformed positions x of the nodes, with shape (n, space).
    cells : numpy.ndarray
        The nodes at the corners of each cell, with shape (T, dim + 1). No cell reaches into a hole.
    continuum : numpy.ndarray
        The fraction of each cell that has Cauchy-Born energy, with shape (T,).
    regions : numpy.ndarray
        The region of each node: 0 for the core, 1 for the interface, 2 for the continuum, 3 for the boundary, and -1
        for a vacancy.
    symbols : numpy.ndarray
        The chemical symbol of each node. It is "X" in a model crystal, and "" if the node is not an atom.
    period : numpy.ndarray
        The period vector of a column-periodic crystal, with shape (space,). It is zero for other crystals.
    loads : numpy.ndarray
        The load parameter t of each frame, with shape (k,).
    deformations : numpy.ndarray
        The macroscopic deformation gradient F(t) of each frame, with shape (k, m, space).
    displacements : numpy.ndarray
        The displacement u relative to F x, with shape (k, n, m).
    modes : numpy.ndarray
        The q lowest modes of each frame, with shape (k, q, n, m).
    site_energies : numpy.ndarray
        The site energies, with shape (k, n). They are NaN at nodes that have no site energy.
    mode : numpy.ndarray
        The critical mode, or otherwise the lowest mode, with shape (n, m). It is empty if no mode was computed.
    far_field : numpy.ndarray
        The displacement of a crack tip's or a dislocation's far field in the last frame, which adds to u. It has
        shape (n, m), and is empty without such a defect.
    far_strain : numpy.ndarray
        The elastic gradient of `far_field`, with shape (T, m, dim).
    stresses : numpy.ndarray
        The virial stresses, with shape (k, n, m, space), in GPa for a three-dimensional metal. They are NaN at nodes
        that are not atoms, and with an outside potential.
    bonds : numpy.ndarray
        The two nodes of each bond between atoms that are nearest neighbours, with shape (bonds, 2).
    bond_vectors : numpy.ndarray
        The undeformed vectors of these bonds, with shape (bonds, space).
    errors : numpy.ndarray
        The contribution of each cell to the error estimate, with shape (T,) and in the unit of the answer. It is empty
        if the estimate was not split into parts.
    far_amplitudes : numpy.ndarray
        The amplitudes of the far field's s shape functions, with shape (k, s). The far field of a frame is F times
        the sum of the shape functions, weighted by these amplitudes.
    far_shapes : numpy.ndarray
        The shape functions of the far field on the nodes, with shape (s, n, m).
    far_gradients : numpy.ndarray
        The gradients of the shape functions on the cells, with shape (s, T, dim, m).
    line : numpy.ndarray
        The x and y coordinates at which a crack tip or a dislocation was placed. It is empty without such a defect.
    burgers : numpy.ndarray
        The Burgers vector of a dislocation, along x, y and z. It is empty without a dislocation.
    sublattices : numpy.ndarray
        The sublattice of each node, with shape (n,). It is empty unless the crystal has a basis.
    inner : numpy.ndarray
        The inner displacements of the S sublattices, which add to u, with shape (k, S, m). It is empty unless the
        crystal has a basis.
    cell : numpy.ndarray
        The three undeformed vectors of a periodic cell, as rows. It is empty for any other domain.
    misfits : numpy.ndarray
        The nodes of the misfit atoms in a model crystal.

    Examples
    --------
    >>> import acfem
    >>> problem = acfem.Problem(acfem.fcc(), acfem.metal("Cu"), acfem.Domain(radius=2), defects=[acfem.Void(0)])
    >>> fields = acfem.relax(problem, modes=0).fields
    >>> isinstance(fields, acfem.Fields), fields.dim, fields.host
    (True, 3, 'Cu')
    >>> int((fields.regions == -1).sum())  # the vacancy
    1
    """

    positions: Array
    cells: Array
    continuum: Array
    regions: Array
    symbols: Array
    period: Array
    loads: Array
    deformations: Array
    displacements: Array
    modes: Array
    site_energies: Array
    mode: Array
    far_field: Array
    far_strain: Array
    # The remaining arrays are empty in a result of release 1.0.
    stresses: Array = field(default_factory=lambda: np.empty(0))
    bonds: Array = field(default_factory=lambda: np.empty((0, 2), int))
    bond_vectors: Array = field(default_factory=lambda: np.empty((0, 0)))
    errors: Array = field(default_factory=lambda: np.empty(0))
    far_amplitudes: Array = field(default_factory=lambda: np.empty((0, 0)))
    far_shapes: Array = field(default_factory=lambda: np.empty(0))
    far_gradients: Array = field(default_factory=lambda: np.empty(0))
    line: Array = field(default_factory=lambda: np.empty(0))
    burgers: Array = field(default_factory=lambda: np.empty(0))
    sublattices: Array = field(default_factory=lambda: np.empty(0, int))
    inner: Array = field(default_factory=lambda: np.empty(0))
    cell: Array = field(default_factory=lambda: np.empty((0, 3)))
    misfits: Array = field(default_factory=lambda: np.empty(0, int))

    @property
    def dim(self) -> int:
        """The number of dimensions of the mesh."""
        return int(self.cells.shape[1]) - 1

    @property
    def atoms(self) -> Array:
        """A mask of the nodes that are atoms."""
        return self.symbols != ""

    @property
    def host(self) -> str:
        """The chemical symbol of the most common element."""
        return Counter(self.symbols[self.atoms].tolist() or [""]).most_common(1)[0][0]

    @property
    def foreign(self) -> Array:
        """A mask of the atoms whose element is not the most common one on their sublattice."""
        found, groups = np.zeros(len(self.symbols), bool), self.sublattices if self.sublattices.size else 0
        for group in np.unique(groups):
            own = self.atoms & (groups == group)
            found[own] = self.symbols[own] != Counter(self.symbols[own].tolist() or [""]).most_common(1)[0][0]
        return found

    def region(self, name: str) -> Array:
        """Return a mask of the nodes in the region "core", "interface", "continuum" or "boundary"."""
        return self.regions == REGIONS.index(name)

    def gradient(self, nodal: Array) -> Array:
        """Return the gradient in each cell of a field on the nodes, as an array of shape (T, m, dim)."""
        x, cells = self.positions[:, : self.dim], self.cells
        return np.linalg.solve(x[cells[:, 1:]] - x[cells[:, :1]], nodal[cells[:, 1:]] - nodal[cells[:, :1]]).transpose(
            0, 2, 1
        )

    @property
    def volumes(self) -> Array:
        """The undeformed volume of each cell, which is an area in 2D and a length in 1D."""
        return np.abs(signed_volumes(self.positions[:, : self.dim], self.cells)) / math.factorial(self.dim)

    def displacement(self, frame: int = -1) -> Array:
        """Return the total displacement y - x, including the macroscopic part, as an array of shape (n, m)."""
        F = self.deformations[frame]
        affine = self.positions @ (F if len(F) < F.shape[1] else F - np.eye(len(F))).T
        return affine + self.relative(frame)

    def relative(self, frame: int = -1) -> Array:
        """Return y - F x, the sum of u, the inner displacements and the far field, as an array of shape (n, m)."""
        u = self.displacements[frame] + (self.inner[frame, self.sublattices] if self.inner.size else 0)
        if self.far_shapes.size:
            return u + self._load(frame).shifted(self.far_shapes)
        return u + (self.far_field if self.far_field.size else 0)

    def _load(self, frame: int) -> Loading:
        return Loading(self.deformations[frame], 1.0, self.far_amplitudes[frame])

    def strain(self, frame: int = -1) -> Array:
        """Return the Green strain with shape (T, m, m), or for an anti-plane model the shear with shape (T, 1, 2)."""
        F = self.deformations[frame]
        G = np.tile(F, (len(self.cells), 1, 1))
        far = (
            self._load(frame).shifted(self.far_gradients).transpose(0, 2, 1)
            if self.far_shapes.size
            else self.far_strain
        )
        G[:, :, : self.dim] += self.gradient(self.displacements[frame]) + (far if far.size else 0)
        return G if len(F) < F.shape[1] else (G.transpose(0, 2, 1) @ G - np.eye(len(F))) / 2

    def damaged(self, frame: int = -1) -> Array:
        """Return a mask of the `bonds` that have slipped or broken."""
        return np.linalg.norm(self._bond_changes(frame), axis=1) > SLIPPED * np.linalg.norm(self.bond_vectors, axis=1)

    def slip(self, frame: int = -1) -> Array:
        """Return the slip vector of each atom, as an array of shape (n, m).

        The slip vector is the mean displacement of an atom relative to its neighbours across slipped or broken bonds.
        """
        damaged, total = self.damaged(frame), np.zeros(self.displacements.shape[1:])
        changes, bonds = self._bond_changes(frame)[damaged], self.bonds[damaged]
        np.add.at(total, bonds.T, np.array([-changes, changes]))
        return total / np.maximum(np.bincount(bonds.ravel(), minlength=len(total)), 1)[:, None]

    def structures(self, frame: int = -1) -> Array:
        """Return the crystal structure around each node, from an adaptive common neighbour analysis.

        It is "fcc", "hcp", "bcc" or "other", and "" for a node that is no atom. The array has the shape (n,).
        """
        found = np.where(self.atoms, STRUCTURES[0], "")
        if self.positions.shape[1] == 3:
            sites = np.flatnonzero(self.regions >= 0)
            positions = (self.positions + self.displacement(frame))[sites]
            period = self.deformations[frame] @ self.period
            if self.cell.size:  # the images come after the cell itself
                steps = np.indices((3, 3, 3)).reshape(3, -1).T
                images = ((steps + 1) % 3 - 1) @ self.cell @ self.deformations[frame].T
                positions = (images[:, None] + positions).reshape(-1, 3)
            neighbours = nearest_neighbours(positions, period, np.flatnonzero(self.atoms[sites]))
            found[sites[self.atoms[sites]]] = np.array(STRUCTURES)[find_structures(neighbours)]
        return found

    def _bond_changes(self, frame: int) -> Array:
        """Return the difference of u between the two ends of each bond."""
        return self.displacements[frame, self.bonds[:, 1]] - self.displacements[frame, self.bonds[:, 0]]
