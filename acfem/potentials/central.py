"""Potentials of bond lengths alone: V = sum phi(r) + F(sum rho(r))."""

from abc import ABC, abstractmethod

import numpy as np

from acfem.arrays import Array, Width, compiled, width
from acfem.potentials.protocol import Derivatives, Stencils

Jet = tuple[Array, Array, Array]  # a function's value, first and second derivative


class CentralPotential(ABC):
    """Turns radial functions into derivatives by the bond vectors."""

    @property
    def is_central(self) -> bool:
        """False in a subclass that adds a term of another kind."""
        return type(self).evaluate is CentralPotential.evaluate

    @abstractmethod
    def radial(self, r: Array, stencils: Stencils) -> tuple[Jet, Jet | None]:
        """At lengths (n, R): the site's share phi of the pair energy, and the density rho (None for pairs).

        Values at absent bonds are ignored.
        """

    def embed(self, density: Array, species: Array) -> Jet:
        """F at densities (n,). Only called when `radial` gives a density."""
        raise NotImplementedError

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        g = np.ascontiguousarray(stencils.g)
        n, count, m = g.shape
        present = stencils.present
        r = bond_lengths(stencils)
        pair, density = self.radial(r, stencils)
        energy = _total(pair[0], present)
        slope = curvature = np.zeros(n)
        if density is not None:
            embedding, slope, curvature = self.embed(_total(density[0], present), stencils.species)
            energy += embedding
        gradient = np.empty(g.shape)
        diagonal, q = np.empty((n * second, count, m, m)), np.empty((n * second, count, m))
        _chain_rule(g, r, present, *pair[1:], *(density or pair)[1:], slope, gradient, diagonal, q, width(m))
        if not second:
            return Derivatives(energy, gradient)
        return Derivatives(energy, gradient, None, diagonal, None if density is None else (curvature, q))


def bond_lengths(stencils: Stencils) -> Array:
    """(n, R) deformed lengths; a harmless 1 for an absent bond."""
    r = _lengths(np.ascontiguousarray(stencils.g), stencils.present, width(stencils.g.shape[2]))
    return np.sqrt(r * r + np.sum(stencils.reference**2, axis=2)) if stencils.anti_plane else r


@compiled
def _lengths(g: Array, present: Array, components: Width) -> Array:
    r = np.empty(g.shape[:2])
    for s in range(g.shape[0]):
        row = s if len(present) > 1 else 0
        for b in range(g.shape[1]):
            square = 0.0
            for a in range(len(components)):
                square += g[s, b, a] ** 2
            r[s, b] = np.sqrt(square) if present[row, b] else 1.0
    return r


def _total(values: Array, present: Array) -> Array:
    return (values if present.all() else values * present) @ np.ones(values.shape[1])


@compiled
def _chain_rule(
    g: Array,
    r: Array,
    present: Array,
    phi1: Array,
    phi2: Array,
    rho1: Array,
    rho2: Array,
    slope: Array,
    gradient: Array,
    diagonal: Array,
    q: Array,
    components: Width,
) -> None:
    m = len(components)
    for s in range(g.shape[0]):
        row = s if len(present) > 1 else 0
        for b in range(g.shape[1]):
            inverse = 1.0 / r[s, b] if present[row, b] else 0.0
            tension = (phi1[s, b] + slope[s] * rho1[s, b]) * inverse
            for a in range(m):
                gradient[s, b, a] = tension * g[s, b, a]
            if len(diagonal):
                axial = (phi2[s, b] + slope[s] * rho2[s, b] - tension) * inverse * inverse
                for a in range(m):
                    q[s, b, a] = rho1[s, b] * inverse * g[s, b, a]
                    for c in range(m):
                        diagonal[s, b, a, c] = axial * g[s, b, a] * g[s, b, c]
                    diagonal[s, b, a, a] += tension
