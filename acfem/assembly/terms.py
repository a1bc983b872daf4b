"""Energy terms. Nearly all are one kind:

    E(u; F) = sum_s w_s [V(g_s) - V(g_s at u = 0)],    g = F reference + shift + L u.

Atomistic and interface sites, Cauchy-Born elements and penalties differ only in V, w and L.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from acfem.arrays import Array, width
from acfem.assembly.kernels import Rows, add_blocks, add_outer
from acfem.linalg import SymmetricMatrix
from acfem.potentials import Derivatives, SiteEnergy, Stencils, SumOfSquares


@dataclass(frozen=True, eq=False)
class Loading:
    """The load at one point of a path, or its rate along the path."""

    F: Array
    force: float  # the factor on the dead load


@dataclass(eq=False)
class Assembly:
    """What the terms add to. The optional parts are filled only if they are there."""

    gradient: Array  # (free nodes, m)
    hessian: SymmetricMatrix | None = None
    velocity: Loading | None = None  # the rate of the load ...
    rate: Array | None = None  # ... and the rate of the gradient that it causes at fixed u
    energy: float = 0.0
    roundoff: float = 0.0  # an estimate of the absolute error of `energy`


class Term(Protocol):
    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        """Add this term's share at displacements u (free nodes, m)."""


@dataclass(frozen=True, eq=False)
class SiteTerm:
    potential: SiteEnergy
    weights: Array  # (n,)
    stencil: sparse.csr_array  # L: (n * R, free nodes)
    reference: Array  # (n or 1, R, space); with `neighbours` and `species`, as in `Stencils`
    neighbours: Array
    species: Array
    shift: Array | None = None  # (n, R, m)
    _rest: dict[bytes, Derivatives] = field(default_factory=dict, init=False, repr=False)

    def stencils(self, F: Array, u: Array | None = None) -> Stencils:
        """The deformed bonds. Without `u`, alike sites are represented by one."""
        g = _apply(F, self.reference)
        if u is not None:
            moved = (self.stencil @ u).reshape(len(self.weights), -1, u.shape[1])
            g = np.add(moved, g, out=moved)
        if self.shift is not None:
            g = g + self.shift
        return Stencils(g, self.reference, self.neighbours, self.species)

    def at_rest(self, F: Array) -> Derivatives:
        """Energies and gradients at u = 0, remembered for the last F."""
        if (key := F.tobytes()) not in self._rest:
            self._rest.clear()
            self._rest[key] = self.potential.evaluate(self.stencils(F), False)
        return self._rest[key]

    def gather(self, per_bond: Array) -> Array:
        """L^T w x: nodal values from values x (n or 1, R, m) on the bonds."""
        return self._weighted @ np.broadcast_to(per_bond, (len(self.weights), *per_bond.shape[1:])).reshape(
            -1, per_bond.shape[2]
        )

    def rate(self, derivatives: Derivatives, velocity: Loading) -> Array:
        """The rate of the gradient along the load path."""
        return self.gather(derivatives.times(_apply(velocity.F, self.reference)))

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        stencils, rest = self.stencils(load.F, u), self.at_rest(load.F)
        derivatives = self.potential.evaluate(stencils, into.hessian is not None or into.rate is not None)
        change, size = derivatives.energy - rest.energy, np.abs(derivatives.energy)
        if len(heavy := self._heavy):
            # A huge element multiplies the rounding of V - V(0). Where it hardly strains, the trapezoidal rule
            # on V' gives the same difference without the cancellation.
            dg = (self._heavy_stencil @ u).reshape(len(heavy), -1, u.shape[1])
            calm = np.abs(dg).max(axis=(1, 2)) < 1e-5
            mean = derivatives.gradient[heavy] + (rest.gradient[heavy] if len(rest.gradient) > 1 else rest.gradient)
            change[heavy[calm]], size[heavy[calm]] = np.sum(mean * dg, axis=(1, 2))[calm] / 2, 0
        into.energy += float(self.weights @ change)
        into.roundoff += 1e-15 * float(np.abs(self.weights) @ size)
        into.gradient += self.gather(derivatives.gradient)
        if into.rate is not None and into.velocity is not None:
            into.rate += self.rate(derivatives, into.velocity)
        if into.hessian is not None:
            self.add_hessian(derivatives, into.hessian)

    def add_hessian(self, derivatives: Derivatives, hessian: SymmetricMatrix) -> None:
        m, pattern = hessian.pattern.components, hessian.pattern
        target, (stencil, transposed) = (hessian.values, pattern.starts, pattern.columns), self._rows
        diagonal = np.empty((0, 0, m, m)) if derivatives.diagonal is None else derivatives.diagonal
        dense = np.empty((0, 0, m, 0, m)) if derivatives.hessian is None else derivatives.hessian
        add_blocks(*target, stencil, transposed, self.weights, _packed(diagonal), _packed(dense), width(m))
        if derivatives.outer is not None:
            c, q = derivatives.outer
            add_outer(*target, stencil, *self._site_rows, self.weights * c, _packed(q), width(m))

    def cliques(self, F: Array) -> sparse.csr_array:
        """Rows of nodes that the Hessian joins: whole sites, or single bonds where bonds do not interact."""
        first = Stencils(self.stencils(F).g[:1], self.reference[:1], self.neighbours[:1], self.species[:1])
        probe = self.potential.evaluate(first, True)
        return self.stencil if probe.hessian is None and probe.outer is None else self._site_nodes

    @cached_property
    def _weighted(self) -> sparse.csc_array:
        row_weights = np.repeat(self.weights, self.reference.shape[1])
        data = self.stencil.data * np.repeat(row_weights, np.diff(self.stencil.indptr))
        return sparse.csr_array((data, self.stencil.indices, self.stencil.indptr), self.stencil.shape).T

    @cached_property
    def _heavy(self) -> Array:
        return np.flatnonzero(self.weights > 100)

    @cached_property
    def _heavy_stencil(self) -> sparse.csr_array:
        count = self.reference.shape[1]
        return self.stencil[(self._heavy[:, None] * count + np.arange(count)).ravel()]

    @cached_property
    def _rows(self) -> tuple[Rows, Rows]:
        return _rows(self.stencil), _rows(self.stencil.tocsc())

    @cached_property
    def _site_nodes(self) -> sparse.csr_array:
        starts = self.stencil.indptr[:: self.reference.shape[1]].copy()
        shape = (len(self.weights), self.stencil.shape[1])
        nodes = sparse.csr_array((np.ones(self.stencil.nnz, bool), self.stencil.indices, starts), shape).tocsc()
        nodes.sum_duplicates()
        return nodes.tocsr()

    @cached_property
    def _site_rows(self) -> tuple[Rows, Rows]:
        nodes = self._site_nodes
        slots = sparse.csr_array((np.arange(nodes.nnz, dtype=np.int32), nodes.indices, nodes.indptr), nodes.shape)
        return _rows(slots), _rows(slots.tocsc())


def squares(rows: sparse.csr_array, weights: Array, space: int) -> SiteTerm:
    """The term sum_k weights[k] |(rows u)_k|^2."""
    return SiteTerm(
        SumOfSquares(),
        weights,
        rows,
        np.zeros((1, 1, space)),
        np.zeros((1, 1), np.int8),
        np.zeros(1, np.int8),
    )


def _apply(F: Array, reference: Array) -> Array:
    return (reference.reshape(-1, F.shape[1]) @ F.T).reshape(*reference.shape[:2], -1)


def _rows(matrix: sparse.csr_array | sparse.csc_array) -> Rows:
    return np.asarray(matrix.indptr, np.int32), np.asarray(matrix.indices, np.int32), matrix.data


def _packed(array: Array) -> Array:
    """In the one layout that the kernels are compiled for."""
    return np.require(array, float, ["C", "W"])
