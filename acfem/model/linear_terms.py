"""The terms that are linear in u."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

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


@dataclass(frozen=True, eq=False)
class GhostForces:
    """The gradient g(F) of the perfect crystal's terms at u = 0. As a term, E = -<g(F), u> cancels it."""

    terms: Sequence[SiteTerm]
    _last: dict[bytes, Array] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, terms: Sequence[SiteTerm]) -> "GhostForces":
        return cls([term if term.shifts is None else replace(term, shifts=None) for term in terms])

    def gradient(self, load: Loading) -> Array:
        if (key := load.F.tobytes()) not in self._last:
            self._last.clear()
            self._last[key] = np.zeros((self.terms[0].stencil.shape[1], len(load.F)))
            for term in self.terms:
                term.gather(term.at_rest(load).gradient, self._last[key])
        return self._last[key]

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        into.energy -= float(np.vdot(self.gradient(load), u))
        into.gradient -= self.gradient(load)
        if into.rate is not None and into.velocity is not None:
            for term in self.terms:
                at_rest = term.potential.evaluate(term.stencils(load), True)
                term.gather(-term.rate(at_rest, load, into.velocity), into.rate)
