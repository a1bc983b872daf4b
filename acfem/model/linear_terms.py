"""The terms that are linear in u."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.assembly import Assembly, SiteTerm
from acfem.loading import Loading


@dataclass(frozen=True, eq=False)
class ForceTerm:
    """E = -<f, u>."""

    forces: Array

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        into.energy -= load.force * float(np.vdot(self.forces, u))
        into.gradient -= load.force * self.forces
        if into.rate is not None and into.velocity is not None:
            into.rate -= into.velocity.force * self.forces


class Forces(NamedTuple):
    """A term's gradient, in which site s acts on node i with the factor by_site[s] + by_node[i]; by default 1."""

    term: SiteTerm
    by_site: Array | None = None
    by_node: Array | None = None

    def gather(self, per_bond: Array, nodal: Array) -> None:
        self.term.gather(per_bond if self.by_site is None else self.by_site[:, None, None] * per_bond, nodal)
        if self.by_node is not None:
            self.term.gather(per_bond, whole := np.zeros(nodal.shape))
            nodal += self.by_node[:, None] * whole


@dataclass(eq=False)
class GhostForces:
    """The gradient g(F) at u = 0 that a coupling should not have. As a term, E = -<g(F), u> cancels it."""

    parts: Sequence[Forces]
    _gradient: tuple[bytes, Array] | None = field(default=None, repr=False)  # at the last load
    _rate: tuple[bytes, Array] | None = field(default=None, repr=False)

    @classmethod
    def of_perfect_crystal(cls, terms: Sequence[SiteTerm]) -> "GhostForces":
        """At y = F x, without the defects' far fields."""
        return cls([Forces(term if term.shifts is None else replace(term, shifts=None)) for term in terms])

    def _sum(self, load: Loading, per_bond: Callable[[SiteTerm], Array]) -> Array:
        total = np.zeros((self.parts[0].term.stencil.shape[1], len(load.F)))
        for part in self.parts:
            part.gather(per_bond(part.term), total)
        return total

    def gradient(self, load: Loading) -> Array:
        if self._gradient is None or self._gradient[0] != load.key:
            self._gradient = load.key, self._sum(load, lambda term: term.at_rest(load).gradient)
        return self._gradient[1]

    def rate(self, load: Loading, velocity: Loading) -> Array:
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
