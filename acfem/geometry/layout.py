"""Everything a coupling needs to know about space: nodes, regions and defects."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Defect, as_defect, cut_of
from acfem.geometry.defects.screw import Screw
from acfem.geometry.mesh import Mesh
from acfem.geometry.occupancy import Occupancy
from acfem.geometry.sites import site_keys
from acfem.lattice import Bonds, Lattice
from acfem.loading import Cut
from acfem.potentials import ABSENT


@dataclass(frozen=True, eq=False)
class ExtraBonds:
    """Directed bonds that the lattice's shells do not hold, sorted by their first node."""

    start: Array = field(default_factory=lambda: np.empty(0, int))
    end: Array = field(default_factory=lambda: np.empty(0, int))
    vectors: Array = field(default_factory=lambda: np.empty((0, 0)))  # (k, space) in the reference state

    def __len__(self) -> int:
        return len(self.start)

    def select(self, which: Array) -> "ExtraBonds":
        return ExtraBonds(self.start[which], self.end[which], self.vectors[which])

    def union(self, other: "ExtraBonds") -> "ExtraBonds":
        if not len(other):
            return self
        both = ExtraBonds(
            np.concatenate([self.start, other.start]),
            np.concatenate([self.end, other.end]),
            np.vstack([self.vectors.reshape(-1, other.vectors.shape[1]), other.vectors]),
        )
        rows = np.column_stack([both.start, both.end, np.round(both.vectors, 6) + 0.0])
        return both.select(np.unique(rows, axis=0, return_index=True)[1])


@dataclass(frozen=True, eq=False)
class Geometry:
    """Arrays have one row per node: the mesh's nodes, vacant ones included, and then the interstitials."""

    lattice: Lattice
    bonds: Bonds
    mesh: Mesh
    depth: Array  # the lattice's distance from the core's seeds; in a strip, the row
    straight: Array  # the same as a straight distance in lattice constants, which is smooth
    core: float  # sites with depth <= core are atomistic or interface sites
    positions: Array  # (n, space) undeformed
    species: Array  # the index of the element; ABSENT for a vacancy
    size: Array  # of misfit atoms; otherwise 1
    strength: Array
    extra: ExtraBonds = field(default_factory=ExtraBonds)
    screws: tuple[Screw, ...] = ()  # for users' couplings; a model takes every far field from its path
    clearance: float = -1.0  # the largest `straight` of a site that a defect will occupy; negative if none
    cut: Cut | None = None  # of a crack tip or a dislocation
    ghosts: Array = field(default_factory=lambda: np.empty(0, int))  # vacant nodes that elements need, on a face

    @classmethod
    def perfect(
        cls, lattice: Lattice, bonds: Bonds, mesh: Mesh, depth: Array, straight: Array, core: float
    ) -> "Geometry":
        ones, host = np.ones(len(mesh.nodes)), lattice.kinds[mesh.sublattice]
        positions = lattice.positions(mesh.nodes) + mesh.offsets(lattice.basis)
        return cls(lattice, bonds, mesh, depth, straight, core, positions, host, ones, ones)

    @cached_property
    def sublattice(self) -> Array:
        """An interstitial counts as of the first."""
        return np.pad(self.mesh.sublattice, (0, len(self.positions) - len(self.mesh.nodes)))

    @property
    def host(self) -> Array:
        """The species in the perfect crystal."""
        return self.lattice.kinds[self.sublattice]

    @cached_property
    def points(self) -> Array:
        """The nodes as a far field takes them."""
        x = self.positions[:, : self.lattice.dim]
        return np.column_stack([x, self.sublattice]) if self.lattice.has_basis else x

    @cached_property
    def is_void(self) -> Array:
        """The vacant nodes that are no ghosts."""
        void = self.species == ABSENT
        void[self.ghosts] = False
        return void

    @cached_property
    def in_core(self) -> Array:
        return self.depth <= self.core

    @cached_property
    def clamped(self) -> Array:
        return np.pad(self.mesh.clamped, (0, len(self.positions) - len(self.mesh.nodes)))

    @cached_property
    def free(self) -> Array:
        """The nodes that carry unknowns."""
        return np.flatnonzero(~self.clamped & ~self.is_void)

    @cached_property
    def numbering(self) -> Array:
        """The place of each node among the free ones, or -1. One more -1 at the end serves "no node"."""
        numbering = np.full(len(self.positions) + 1, -1)
        numbering[self.free] = np.arange(len(self.free))
        return numbering

    @cached_property
    def altered(self) -> Array:
        """The nodes that are not plain host atoms on lattice sites."""
        altered = (self.species != self.host) | (self.size != 1) | (self.strength != 1)
        altered[len(self.mesh.nodes) :] = True
        return altered

    @cached_property
    def cuts(self) -> Array:
        """(free nodes, k) coordinates whose level sets cut few bonds: dense lattice planes, and the depth."""
        dim, dual = self.lattice.dim, self.lattice.dual
        normals = dual.neighbours[site_keys(dual.neighbours) > 0][: dim + 1] @ dual.cell
        planes = self.positions[self.free, :dim] @ normals.T / self.lattice.spacing**2
        return planes if dim == 1 else np.column_stack([planes, self.depth[self.free]])

    @property
    def has_defects(self) -> bool:
        return bool(self.altered.any() or self.screws or self.cut)

    @property
    def is_flat(self) -> bool:
        """Whether this is a strip, periodic along a flat interface."""
        return self.lattice.dim == 2 and any(self.mesh.periods) and bool(np.isfinite(self.core))

    def sites(self, nodes: Array) -> Array:
        """Integer lattice coordinates of nodes that lie on lattice sites."""
        return np.rint(self.mesh.nodes[nodes]).astype(np.int64)

    def neighbours(self, nodes: Array, offsets: Array) -> Array:
        """(nodes, offsets) the node of the same sublattice at each offset, or -1."""
        own = self.sublattice[nodes, None]
        return self.bond_ends(self.sites(nodes)[:, None], offsets, own, own)

    def own_bonds(self, nodes: Array, bonds: Bonds) -> Array:
        """(nodes or 1, R) the indices of those that start on each node, filled up with -1."""
        return bonds.table[self.sublattice[nodes]] if self.lattice.has_basis else bonds.table

    def ends(self, nodes: Array, bonds: Bonds | None = None) -> Array:
        """(nodes, R) on which they end, or -1. By default they are the geometry's."""
        bonds = self.bonds if bonds is None else bonds
        own = self.own_bonds(nodes, bonds)
        found = self.bond_ends(self.sites(nodes)[:, None], bonds.offsets[own], bonds.joins[own, 0], bonds.joins[own, 1])
        return np.where(own < 0, -1, found)

    def bond_ends(self, sites: Array, offsets: Array, start: Array | int = 0, end: Array | int = 0) -> Array:
        """The node, or -1, on which a bond between these sublattices ends. Across a cut, it may have slipped."""
        ends, fractions = sites + offsets, self.lattice.fractions
        if self.cut is not None and self.cut.has_slipped:
            ends = ends + self.cut.site_slips(self.lattice.cell, sites + fractions[start], ends + fractions[end])
        return self.mesh.atom(ends, end)

    def _named(self, bonds: ExtraBonds) -> ExtraBonds:
        """With the vectors that they look like, from those between their ends' sites."""
        if self.cut is None or self.cut.burgers is None or not len(bonds):
            return bonds
        slips = self.cut.slips(self.positions[bonds.start], self.positions[bonds.end])
        return replace(bonds, vectors=bonds.vectors - slips)

    def leaves_core(self, nodes: Array, offsets: Array) -> Array:
        """(nodes, offsets) whether the bond ends on a continuum site."""
        ends = self.neighbours(nodes, offsets)
        return np.where(ends >= 0, ~self.in_core[ends], not self.is_flat)

    def nodal(self, u: Array) -> Array:
        """(n, components) values on all nodes from a vector of unknowns."""
        values = np.zeros((len(self.positions), self.lattice.components))
        values[self.free] = u.reshape(len(self.free), -1)
        return values

    def differences(self, rows: Array, starts: Array, ends: Array, coefficients: Array, count: int) -> sparse.csr_array:
        """The map whose row `rows[k]` takes `coefficients[k] * (u[ends[k]] - u[starts[k]])` from the free nodes."""
        columns = self.numbering[np.column_stack([starts, ends])].astype(np.int32)
        values = coefficients[:, None] * np.array([-1.0, 1.0])
        keep = (columns >= 0) & (starts != ends)[:, None]
        where = (np.broadcast_to(rows.astype(np.int32)[:, None], keep.shape)[keep], columns[keep])
        matrix = sparse.csr_array((values[keep], where), shape=(count, len(self.free)))
        matrix.eliminate_zeros()
        return matrix

    def on_free(self, values: Array) -> Array:
        """Values on the mesh's nodes, for the free nodes. An interstitial gets 0."""
        return np.pad(values, (0, len(self.positions) - len(values)))[self.free]

    def far_field(self, start: Array, end: Array) -> Array:
        """The change of the dislocations' far field between lattice coordinates."""
        return np.sum([screw.difference(self.lattice, start, end) for screw in self.screws], axis=0)

    def pairs(self, nodes: Array, F: Array, u: Array, within: float) -> tuple[ExtraBonds, Array]:
        """All bonds from `nodes` to atoms nearer than `within` at y = F x + u, and their deformed lengths."""
        lattice = self.lattice
        counts = np.array([*(self.mesh.periods or [0] * lattice.dim), *[1] * (lattice.space - lattice.dim)])
        periods = (counts[:, None] * lattice.vectors)[counts > 0]
        atoms = np.setdiff1d(np.flatnonzero(self.species != ABSENT), np.flatnonzero(self.mesh.is_middle), True)
        # Each atom is folded into one deformed period, out of which a column's height or its motion may have led.
        dual = np.linalg.pinv(periods @ F.T)
        x = self.positions - np.floor((self.positions @ F.T + u) @ dual + 1e-9) @ periods
        y, layers = x @ F.T + u, np.ceil(within * np.linalg.norm(dual, axis=0) + 1e-6).astype(int)
        images = np.array(list(itertools.product(*(range(-k, k + 1) for k in layers)))) @ periods
        copies = (y[atoms] + (images @ F.T)[:, None]).reshape(-1, lattice.space)
        low, high = y[nodes].min(axis=0, initial=np.inf), y[nodes].max(axis=0, initial=-np.inf)
        near = np.flatnonzero(np.all((copies > low - within) & (copies < high + within), axis=1))
        own, others = (KDTree(points, balanced_tree=False, compact_nodes=False) for points in (y[nodes], copies[near]))
        found = own.sparse_distance_matrix(others, within, output_type="ndarray")
        image, end = np.divmod(near[found["j"]], len(atoms))
        start, end = nodes[found["i"]], atoms[end]
        other = (start != end) | images[image].any(axis=1)
        return self._named(ExtraBonds(start, end, x[end] + images[image] - x[start])).select(other), found["v"][other]

    def with_defects(self, defects: Sequence[Defect], elements: Sequence[str] = ()) -> "Geometry":
        """This perfect geometry with the defects put in."""
        atoms = Occupancy(self.mesh, elements, self.species.copy(), self.size.copy(), self.strength.copy())
        for defect in defects:
            as_defect(defect).put_into(atoms, self.lattice)
        added, beside = atoms.added, [atom.beside for atom in atoms.added]
        result = replace(
            self,
            depth=np.append(self.depth, self.depth[beside]),
            straight=np.append(self.straight, self.straight[beside]),
            positions=np.vstack([self.positions, *(atom.position for atom in added)]),
            species=np.append(atoms.species, [atom.species for atom in added]).astype(np.int8),
            size=np.pad(atoms.size, (0, len(added)), constant_values=1),
            strength=np.pad(atoms.strength, (0, len(added)), constant_values=1),
            screws=tuple(defect for defect in defects if isinstance(defect, Screw)),
        )
        if not len(result.free):
            raise InputError("domain.radius: no atom is left free to move. Enlarge it.")
        result = result._bond_interstitials() if added else result
        return result._with_cut(cut_of(self.lattice, defects))

    def _with_cut(self, cut: Cut | None) -> "Geometry":
        return self if cut is None else replace(self, cut=cut, extra=replace(self, cut=cut)._named(self.extra))

    def _bond_interstitials(self) -> "Geometry":
        nodes = np.arange(len(self.mesh.nodes), len(self.positions))
        out, lengths = self.pairs(nodes, self.lattice.identity, 0 * self.positions, 1.2 * self.bonds.reach)
        if lengths.min(initial=np.inf) < 0.2 * self.lattice.shell_radius(1):
            raise InputError("defects: an interstitial lies on another atom. Move its position between sites.")
        return replace(self, extra=self.extra.union(out).union(ExtraBonds(out.end, out.start, -out.vectors)))
