"""The energy terms that are linear in u."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.assembly import Assembly, SiteTerm
from acfem.loading import Loading


@dataclass(frozen=True, eq=False)
class ForceTerm:
    """The energy E = -<f, u> of a dead load f."""

    forces: Array

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        into.energy -= load.force * float(np.vdot(self.forces, u))
        into.gradient -= load.force * self.forces
        if into.rate is not None and into.velocity is not None:
            into.rate -= into.velocity.force * self.forces


class Forces(NamedTuple):
    """The gradient of a term, in which site s acts on node i with the factor by_site[s] + by_node[i].

    By default `by_site` is 1 and `by_node` is 0.
    """

    term: SiteTerm
    by_site: Array | None = None
    by_node: Array | None = None

    def gather(self, per_bond: Array, nodal: Array) -> None:
        """Add to `nodal` the nodal gradient, with these factors, that the values `per_bond` cause."""
        self.term.gather(per_bond if self.by_site is None else self.by_site[:, None, None] * per_bond, nodal)
        if self.by_node is not None:
            self.term.gather(per_bond, whole := np.zeros(nodal.shape))
            nodal += self.by_node[:, None] * whole


@dataclass(eq=False)
class GhostForces:
    """The gradient g(F) at u = 0 that a consistent coupling would not have.

    Added to a model as the term E = -<g(F), u>, it cancels that gradient.
    """

    parts: Sequence[Forces]
    _gradient: tuple[bytes, Array] | None = field(default=None, repr=False)  # cached for the latest load
    _rate: tuple[bytes, Array] | None = field(default=None, repr=False)

    @classmethod
    def of_perfect_crystal(cls, terms: Sequence[SiteTerm]) -> "GhostForces":
        """Return the ghost forces of `terms` at y = F x, without the far fields of the defects."""
        return cls([Forces(term if term.shifts is None else replace(term, shifts=None)) for term in terms])

    def _sum(self, load: Loading, per_bond: Callable[[SiteTerm], Array]) -> Array:
        total = np.zeros((self.parts[0].term.stencil.shape[1], len(load.F)))
        for part in self.parts:
            part.gather(per_bond(part.term), total)
        return total

    def gradient(self, load: Loading) -> Array:
        """Return g at `load`, in an array of shape (free nodes, m)."""
        if self._gradient is None or self._gradient[0] != load.key:
            self._gradient = load.key, self._sum(load, lambda term: term.unrelaxed(load).gradient)
        return self._gradient[1]

    def rate(self, load: Loading, velocity: Loading) -> Array:
        """Return the rate of g along a load path that has the given `velocity` at `load`."""

        def per_bond(term: SiteTerm) -> Array:
            return term.rate(term.potential.evaluate(term.stencils(load), True), load, velocity)

        key = load.key + velocity.key
        if self._rate is None or self._rate[0] != key:
            self._rate = key, self._sum(load, per_bond)
        return self._rate[1]

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        into.energy -= float(np.vdot(self.gradient(load), u))
        into.gradient -= self.gradient(load)
        if into.rate is not None and into.velocity is not None:
            into.rate -= self.rate(load, into.velocity)
