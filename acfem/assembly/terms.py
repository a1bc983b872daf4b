"""The terms of the energy. Nearly all of them have the form

    E(u; F) = sum_s w_s [V(g_s) - V(g_s at u = 0)],    g = F (reference + far field) + L u.

Atomistic sites, interface sites, Cauchy-Born elements and penalties differ only in the site energy V, the weights w and
the sparse matrix L.
"""

from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from acfem.arrays import Array, packed, width
from acfem.assembly import kernels
from acfem.errors import InputError
from acfem.linalg import Pattern, SymmetricMatrix
from acfem.loading import Loading
from acfem.potentials import Derivatives, SiteEnergy, Stencils, SumOfSquares

_BONDS_PER_BATCH = 24_000  # few enough that their derivatives stay in the processor's cache
_HEAVY = 100  # the weight, in atoms, from which an element is very large


@dataclass(eq=False)
class Assembly:
    """The sums to which each term adds its contribution. An optional part is computed only if it is not None."""

    gradient: Array  # (free nodes, m)
    hessian: SymmetricMatrix | None = None
    velocity: Loading | None = None  # the rate of the load along the path
    rate: Array | None = None  # the rate of the gradient that `velocity` causes at fixed u
    energy: float = 0.0
    roundoff: float = 0.0  # an estimate of the absolute error of `energy`


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The energy relative to u = 0 at the same load, with the derivatives that were requested."""

    energy: float
    roundoff: float
    gradient: Array
    hessian: SymmetricMatrix  # empty unless requested
    rate: Array  # the rate of the gradient along the load path, at fixed u; empty unless requested


class Term(Protocol):
    """A part of the energy that can be assembled."""

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        """Add the contribution of this term at the displacements u, of shape (free nodes, m)."""


@dataclass(frozen=True, eq=False)
class SiteTerm:
    """A weighted sum of site energies over n sites with R bonds each, in the form that this module describes."""

    potential: SiteEnergy
    weights: Array  # (n,)
    rows: sparse.csr_array | Callable[[], sparse.csr_array]  # L, or a function that builds it when it is needed
    reference: Array  # (n or 1, R, space) undeformed bonds; `Stencils` describes this field and the next two
    neighbours: Array
    species: Array
    shifts: Array | None = None  # (k, n, R, m) the change of each shape of the far field along each bond
    cost: int | None = None  # the number of bonds per site for which V allocates arrays, if it is not R
    joins: Array | None = None  # (n or 1, R) the sublattices that each bond joins, as in `Loading.across`
    _unrelaxed: dict[bytes, Derivatives] = field(default_factory=dict, init=False, repr=False)
    _rest: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False)
    _places: MutableMapping[Pattern, tuple[Array, Array]] = field(
        default_factory=WeakKeyDictionary, init=False, repr=False
    )

    @cached_property
    def stencil(self) -> sparse.csr_array:
        """The matrix L, of shape (n * R, free nodes)."""
        return self.rows() if callable(self.rows) else self.rows

    def stencils(self, load: Loading, u: Array | None = None, part: slice = slice(0, None)) -> Stencils:
        """Return the deformed bonds of the sites in `part`.

        Without `u`, the displacements are zero, and a single row stands for all sites if they are identical.
        """
        reference, g = _select_rows(self.reference, part), _select_rows(self._bonds_at_rest(load), part)
        if u is not None:
            rest, g = g, np.empty((len(self.weights[part]), *g.shape[1:]))
            kernels.stretch(*self._csr_arrays, part.start, np.ascontiguousarray(u), rest, g, width(len(load.F)))
        return Stencils(g, reference, _select_rows(self.neighbours, part), _select_rows(self.species, part))

    def _bonds_at_rest(self, load: Loading) -> Array:
        """Return the deformed bonds at u = 0. The result for the latest load is cached."""
        if (key := load.key) not in self._rest:
            self._rest.clear()
            g = load.deformed(self.reference, self.shifts)
            self._rest[key] = g if self.joins is None else g + load.across(self.joins)
        return self._rest[key]

    def unrelaxed(self, load: Loading) -> Derivatives:
        """Return the site energies and their gradients at u = 0. The result for the latest load is cached."""
        if (key := load.key) not in self._unrelaxed:
            self._unrelaxed.clear()
            self._unrelaxed[key] = self.potential.evaluate(self.stencils(load), False)
        return self._unrelaxed[key]

    def site_values(self, u: Array, load: Loading) -> tuple[Array, Array]:
        """Return the energy of each site, and its virial in an array of shape (n, m, space). Neither is weighted."""
        stencils = self.stencils(load, u)
        found, is_anti_plane = self.potential.evaluate(stencils, False), load.F.shape[0] < load.F.shape[1]
        return found.energy, found.gradient.transpose(0, 2, 1) @ (stencils.reference if is_anti_plane else stencils.g)

    def gather(self, per_bond: Array, nodal: Array, part: slice = slice(0, None)) -> None:
        """Add L^T w x to `nodal`, for values x of shape (sites or 1, R, m) on the bonds of the sites in `part`."""
        kernels.gather(
            *self._csr_arrays, part.start, self.weights[part], packed(per_bond), nodal, width(nodal.shape[1])
        )

    def rate(self, derivatives: Derivatives, load: Loading, velocity: Loading, part: slice = slice(0, None)) -> Array:
        """Return the rate at which the gradient with respect to each bond changes along the load path, at fixed u."""
        rate = load.deformation_rate(velocity, _select_rows(self.reference, part), self._shifts(part))
        return derivatives.times(rate if self.joins is None else rate + velocity.across(_select_rows(self.joins, part)))

    def _shifts(self, part: slice) -> Array | None:
        return None if self.shifts is None else self.shifts[:, part]

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        rest = self.unrelaxed(load)
        step = max(_BONDS_PER_BATCH // (self.cost or self.reference.shape[1]), 1)
        for first in range(0, len(self.weights), step):
            part = slice(first, first + step)
            stencils, weights = self.stencils(load, u, part), self.weights[part]
            derivatives = self.potential.evaluate(stencils, into.hessian is not None or into.rate is not None)
            if derivatives.gradient.shape != stencils.g.shape or derivatives.energy.shape != weights.shape:
                raise InputError("potential: it must give one energy for each site, and a gradient shaped like g.")
            change, size = derivatives.energy - _select_rows(rest.energy, part), np.abs(derivatives.energy)
            if len(heavy := np.flatnonzero(weights > _HEAVY)):
                # The weight of a very large element magnifies the rounding error of V - V(0). Where its strain is
                # tiny, the trapezoidal rule on V' gives the same difference without cancellation.
                span = slice(first + heavy[0], first + heavy[-1] + 1)
                dg = np.empty((span.stop - span.start, *stencils.g.shape[1:]))
                kernels.stretch(*self._csr_arrays, span.start, u, np.zeros((1, *dg.shape[1:])), dg, width(u.shape[1]))
                dg = dg[heavy - heavy[0]]
                is_unstrained = np.abs(dg).reshape(len(dg), -1).max(axis=1) < 1e-5
                unstrained, dg = heavy[is_unstrained], dg[is_unstrained]
                at_rest = np.broadcast_to(_select_rows(rest.gradient, part), stencils.g.shape)[unstrained]
                change[unstrained] = np.sum((derivatives.gradient[unstrained] + at_rest) * dg, axis=(1, 2)) / 2
                size[unstrained] = 0
            into.energy += float(weights @ change)
            into.roundoff += 1e-15 * float(np.abs(weights) @ size)
            self.gather(derivatives.gradient, into.gradient, part)
            if into.rate is not None and into.velocity is not None:
                self.gather(self.rate(derivatives, load, into.velocity, part), into.rate, part)
            if into.hessian is not None:
                self._add_hessian(derivatives, into.hessian, part)

    def _add_hessian(self, derivatives: Derivatives, hessian: SymmetricMatrix, part: slice) -> None:
        pattern, slots, m = hessian.pattern, self._slots, hessian.pattern.components
        if pattern not in self._places:
            self._places[pattern] = kernels.find_places(
                pattern.starts, pattern.columns, slots.site_starts, slots.members
            )
        where = (slots, *self._places[pattern], part.start, self.weights[part])
        kernels.add_hessian(hessian.values, pattern.starts, *where, *derivatives.parts(), width(m))

    def cliques(self, load: Loading) -> sparse.csr_array:
        """Return a sparse matrix in which each row lists a group of nodes that the Hessian couples.

        A group holds the nodes of one site, or only those of one bond if the bonds do not interact.
        """
        probe = self.potential.evaluate(self.stencils(load, None, slice(0, 1)), True)
        if probe.hessian is None and probe.outer is None:
            return self.stencil
        starts, members = self._slots.site_starts.view(np.int32), self._slots.members.view(np.int32)
        return sparse.csr_array(
            (np.ones(len(members), bool), members, starts), (len(self.weights), self.stencil.shape[1])
        )

    @cached_property
    def _csr_arrays(self) -> tuple[Array, Array, Array]:
        """The row starts, column indices and values of L, in the types that the kernels take."""
        self.stencil.sum_duplicates()
        return self.stencil.indptr.astype(np.uint32), self.stencil.indices.astype(np.uint32), self.stencil.data

    @cached_property
    def _slots(self) -> kernels.Slots:
        return kernels.Slots(
            *self._csr_arrays,
            *kernels.find_slots(*self._csr_arrays[:2], self.reference.shape[1], self.stencil.shape[1]),
        )


def squares(rows: sparse.csr_array, weights: Array, space: int) -> SiteTerm:
    """Return the term sum_k weights[k] |(rows u)_k|^2."""
    return SiteTerm(
        SumOfSquares(),
        weights,
        rows,
        np.zeros((1, 1, space)),
        np.zeros((1, 1), np.int8),
        np.zeros(1, np.int8),
    )


def _select_rows(array: Array, part: slice) -> Array:
    """Return the rows in `part`, or the whole array if its single row stands for all sites."""
    return array[part] if len(array) > 1 else array
