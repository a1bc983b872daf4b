"""Energy terms. Nearly all are one kind:

    E(u; F) = sum_s w_s [V(g_s) - V(g_s at u = 0)],    g = F (reference + far field) + L u.

Atomistic and interface sites, Cauchy-Born elements and penalties differ only in V, w and L.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from acfem.arrays import Array, packed, width
from acfem.assembly import kernels
from acfem.errors import InputError
from acfem.linalg import Pattern, SymmetricMatrix
from acfem.loading import Loading
from acfem.potentials import Derivatives, SiteEnergy, Stencils, SumOfSquares

_BATCH = 24_000  # bonds at a time, whose derivatives then stay in the cache


@dataclass(eq=False)
class Assembly:
    """What the terms add to. The optional parts are filled only if they are there."""

    gradient: Array  # (free nodes, m)
    hessian: SymmetricMatrix | None = None
    velocity: Loading | None = None  # the rate of the load ...
    rate: Array | None = None  # ... and the rate of the gradient that it causes at fixed u
    energy: float = 0.0
    roundoff: float = 0.0  # an estimate of the absolute error of `energy`


@dataclass(frozen=True, eq=False)
class State:
    """The energy relative to u = 0 at the same load, with the derivatives that were asked for."""

    energy: float
    roundoff: float
    gradient: Array
    hessian: SymmetricMatrix  # empty unless asked for
    rate: Array  # of the gradient along the load path, at fixed u; empty unless asked for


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
    shifts: Array | None = None  # (k, n, R, m) the differences of the far field's shapes
    cost: int | None = None  # the bonds for which V keeps arrays, for one site, if they are not R
    joins: Array | None = None  # (n or 1, R) the pairs of sublattices, as `Loading.across` takes them
    _rest: dict[bytes, Derivatives] = field(default_factory=dict, init=False, repr=False)
    _places: dict[Pattern, tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    def stencils(self, load: Loading, u: Array | None = None, part: slice = slice(0, None)) -> Stencils:
        """The deformed bonds of the sites in `part`. Without `u`, alike sites are represented by one."""
        reference = _rows(self.reference, part)
        g = load.deformed(reference, self._shifts(part))
        if self.joins is not None:
            g = g + load.across(_rows(self.joins, part))
        if u is not None:
            rest, g = g, np.empty((len(self.weights[part]), *g.shape[1:]))
            kernels.stretch(*self._rows, part.start, np.ascontiguousarray(u), rest, g, width(len(load.F)))
        return Stencils(g, reference, _rows(self.neighbours, part), _rows(self.species, part))

    def at_rest(self, load: Loading) -> Derivatives:
        """Energies and gradients at u = 0, remembered for the last load."""
        if (key := load.key) not in self._rest:
            self._rest.clear()
            self._rest[key] = self.potential.evaluate(self.stencils(load), False)
        return self._rest[key]

    def gather(self, per_bond: Array, nodal: Array, part: slice = slice(0, None)) -> None:
        """nodal += L^T w x, for values x (sites or 1, R, m) on the bonds of the sites in `part`."""
        kernels.gather(*self._rows, part.start, self.weights[part], packed(per_bond), nodal, width(nodal.shape[1]))

    def rate(self, derivatives: Derivatives, load: Loading, velocity: Loading, part: slice = slice(0, None)) -> Array:
        """The rate of the gradient on the bonds along the load path."""
        rate = load.deformation_rate(velocity, _rows(self.reference, part), self._shifts(part))
        return derivatives.times(rate if self.joins is None else rate + velocity.across(_rows(self.joins, part)))

    def _shifts(self, part: slice) -> Array | None:
        return None if self.shifts is None else self.shifts[:, part]

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        rest = self.at_rest(load)
        step = max(_BATCH // (self.cost or self.reference.shape[1]), 1)
        for first in range(0, len(self.weights), step):
            part = slice(first, first + step)
            stencils, weights = self.stencils(load, u, part), self.weights[part]
            derivatives = self.potential.evaluate(stencils, into.hessian is not None or into.rate is not None)
            if derivatives.gradient.shape != stencils.g.shape or derivatives.energy.shape != weights.shape:
                raise InputError("potential: it must give one energy for each site, and a gradient shaped like g.")
            change, size = derivatives.energy - _rows(rest.energy, part), np.abs(derivatives.energy)
            if weights.max() > 100:
                # A huge element multiplies the rounding of V - V(0). Where it hardly strains, the trapezoidal
                # rule on V' gives the same difference without the cancellation.
                heavy = np.flatnonzero(weights > 100)
                dg = np.empty(stencils.g.shape)
                kernels.stretch(*self._rows, first, u, np.zeros((1, *dg.shape[1:])), dg, width(u.shape[1]))
                calm = heavy[np.abs(dg[heavy]).max(axis=(1, 2)) < 1e-5]
                mean = derivatives.gradient[calm] + np.broadcast_to(_rows(rest.gradient, part), dg.shape)[calm]
                change[calm], size[calm] = np.sum(mean * dg[calm], axis=(1, 2)) / 2, 0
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
        """Rows of nodes that the Hessian joins: whole sites, or single bonds where bonds do not interact."""
        probe = self.potential.evaluate(self.stencils(load, None, slice(0, 1)), True)
        if probe.hessian is None and probe.outer is None:
            return self.stencil
        starts, members = self._slots.site_starts.view(np.int32), self._slots.members.view(np.int32)
        return sparse.csr_array(
            (np.ones(len(members), bool), members, starts), (len(self.weights), self.stencil.shape[1])
        )

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        self.stencil.sum_duplicates()
        return self.stencil.indptr.astype(np.uint32), self.stencil.indices.astype(np.uint32), self.stencil.data

    @cached_property
    def _slots(self) -> kernels.Slots:
        return kernels.Slots(
            *self._rows, *kernels.find_slots(*self._rows[:2], self.reference.shape[1], self.stencil.shape[1])
        )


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


def _rows(array: Array, part: slice) -> Array:
    return array[part] if len(array) > 1 else array
