"""The mesh of a result, and the arrays on it."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from acfem.arrays import Array
from acfem.geometry.mesh import signed_volumes
from acfem.loading import Loading
from acfem.model import REGIONS
from acfem.states.damage import SLIPPED


@dataclass(frozen=True, eq=False)
class Fields:
    """The mesh, and what lives on it at some loads. n nodes, T cells, k frames, m components."""

    positions: Array  # (n, space) undeformed
    cells: Array  # (T, dim + 1); none reaches into a hole
    continuum: Array  # (T,) the share of each cell that has Cauchy-Born energy
    regions: Array  # (n,) an index of REGIONS, or -1 at a vacancy
    symbols: Array  # (n,) chemical symbols, "X" in a model crystal, and "" where the node is no atom
    period: Array  # (space,) of a column-periodic crystal; otherwise zero
    loads: Array  # (k,) t
    deformations: Array  # (k, m, space) F(t)
    displacements: Array  # (k, n, m) u, relative to F x
    modes: Array  # (k, q, n, m) the lowest modes
    site_energies: Array  # (k, n); NaN at nodes without a site energy
    mode: Array  # (n, m) the critical or the lowest mode; empty if none was computed
    far_field: Array  # (n, m) of a tip or a dislocation in the last frame, which adds to u; empty without any
    far_strain: Array  # (T, m, dim) its elastic gradient
    # Empty in a result of release 1.0:
    stresses: Array = field(default_factory=lambda: np.empty(0))  # (k, n, m, space) virial; NaN where there is no atom
    bonds: Array = field(default_factory=lambda: np.empty((0, 2), int))  # the nodes of the atoms' first-neighbour bonds
    bond_vectors: Array = field(default_factory=lambda: np.empty((0, 0)))  # (bonds, space) undeformed
    errors: Array = field(default_factory=lambda: np.empty(0))  # (T,) shares of the error estimate; empty if unsplit
    far_amplitudes: Array = field(default_factory=lambda: np.empty((0, 0)))  # (k, s) the far field of every frame is
    far_shapes: Array = field(default_factory=lambda: np.empty(0))  # F times their sum with these, (s, n, m)
    far_gradients: Array = field(default_factory=lambda: np.empty(0))  # (s, T, dim, m) of the shapes
    line: Array = field(default_factory=lambda: np.empty(0))  # (2,) where a tip or a dislocation was put
    burgers: Array = field(default_factory=lambda: np.empty(0))  # (3,) of a dislocation, along x, y and z
    sublattices: Array = field(default_factory=lambda: np.empty(0, int))  # (n,) if the crystal has a basis
    inner: Array = field(default_factory=lambda: np.empty(0))  # (k, S, m) their displacements, which add to u

    @property
    def dim(self) -> int:
        return int(self.cells.shape[1]) - 1

    @property
    def atoms(self) -> Array:
        return self.symbols != ""

    @property
    def host(self) -> str:
        """The commonest element."""
        return Counter(self.symbols[self.atoms].tolist() or [""]).most_common(1)[0][0]

    @property
    def foreign(self) -> Array:
        """The atoms that are not of the commonest element of their sublattice."""
        found, groups = np.zeros(len(self.symbols), bool), self.sublattices if self.sublattices.size else 0
        for group in np.unique(groups):
            own = self.atoms & (groups == group)
            found[own] = self.symbols[own] != Counter(self.symbols[own].tolist() or [""]).most_common(1)[0][0]
        return found

    def region(self, name: str) -> Array:
        """Which nodes are in the "core", "interface", "continuum" or "boundary"."""
        return self.regions == REGIONS.index(name)

    def gradient(self, nodal: Array) -> Array:
        """(T, m, dim) the gradient of a field on the nodes."""
        x, cells = self.positions[:, : self.dim], self.cells
        return np.linalg.solve(x[cells[:, 1:]] - x[cells[:, :1]], nodal[cells[:, 1:]] - nodal[cells[:, :1]]).transpose(
            0, 2, 1
        )

    @property
    def volumes(self) -> Array:
        return np.abs(signed_volumes(self.positions[:, : self.dim], self.cells)) / math.factorial(self.dim)

    def displacement(self, frame: int = -1) -> Array:
        """(n, m) y - x, with the macroscopic part."""
        F = self.deformations[frame]
        affine = self.positions @ (F if len(F) < F.shape[1] else F - np.eye(len(F))).T
        return affine + self.relative(frame)

    def relative(self, frame: int = -1) -> Array:
        """(n, m) y - F x: u and the far field."""
        u = self.displacements[frame] + (self.inner[frame, self.sublattices] if self.inner.size else 0)
        if self.far_shapes.size:
            return u + self._load(frame).shifted(self.far_shapes)
        return u + (self.far_field if self.far_field.size else 0)

    def _load(self, frame: int) -> Loading:
        return Loading(self.deformations[frame], 1.0, self.far_amplitudes[frame])

    def strain(self, frame: int = -1) -> Array:
        """The Green strain (T, m, m); in anti-plane, the shear (T, 1, 2)."""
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
        """Which of `bonds` have slipped or broken."""
        return np.linalg.norm(self._bond_changes(frame), axis=1) > SLIPPED * np.linalg.norm(self.bond_vectors, axis=1)

    def slip(self, frame: int = -1) -> Array:
        """(n, m) each atom's mean displacement relative to the neighbours that it has slipped or broken away from."""
        damaged, total = self.damaged(frame), np.zeros(self.displacements.shape[1:])
        changes, bonds = self._bond_changes(frame)[damaged], self.bonds[damaged]
        np.add.at(total, bonds.T, np.array([-changes, changes]))
        return total / np.maximum(np.bincount(bonds.ravel(), minlength=len(total)), 1)[:, None]

    def _bond_changes(self, frame: int) -> Array:
        return self.displacements[frame, self.bonds[:, 1]] - self.displacements[frame, self.bonds[:, 0]]
