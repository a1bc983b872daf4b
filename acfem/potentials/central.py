"""Central potentials, which depend only on the bond lengths: V = sum phi(r) + F(sum rho(r))."""

from abc import ABC, abstractmethod

import numpy as np

from acfem.arrays import Array, Width, compiled, width
from acfem.potentials.protocol import Derivatives, Stencils

FunctionValues = tuple[Array, Array, Array]  # the values of a function and of its first and second derivatives


class CentralPotential(ABC):
    """A base class that turns radial functions into derivatives with respect to the bond vectors."""

    @property
    def is_central(self) -> bool:
        """Whether the energy depends only on bond lengths. It is False if a subclass adds another kind of term."""
        return type(self).evaluate is CentralPotential.evaluate

    @abstractmethod
    def radial(self, r: Array, stencils: Stencils) -> tuple[FunctionValues, FunctionValues | None]:
        """Return the pair energy phi and the density rho, each with two derivatives, at lengths of shape (n, R).

        phi is the part of a pair's energy that belongs to the site. The density is None for a pair potential. Values
        for absent bonds are ignored.
        """

    def embed(self, density: Array, species: Array) -> FunctionValues:
        """Return the embedding energy F and its two derivatives at densities of shape (n,).

        It is called only if `radial` returns a density.
        """
        raise NotImplementedError

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        """Return the site energies and their gradients, and also their second derivatives if `second` is True."""
        g = np.ascontiguousarray(stencils.g)
        n, count, m = g.shape
        present = stencils.present
        r = bond_lengths(stencils)
        pair, density = self.radial(r, stencils)
        energy = _sum_present_bonds(pair[0], present)
        slope = curvature = np.zeros(n)
        if density is not None:
            embedding, slope, curvature = self.embed(_sum_present_bonds(density[0], present), stencils.species)
            energy += embedding
        gradient = np.empty(g.shape)
        diagonal, q = np.empty((n * second, count, m, m)), np.empty((n * second, count, m))
        _chain_rule(g, r, present, *pair[1:], *(density or pair)[1:], slope, gradient, diagonal, q, width(m))
        if not second:
            return Derivatives(energy, gradient)
        return Derivatives(energy, gradient, None, diagonal, None if density is None else (curvature, q))


def bond_lengths(stencils: Stencils) -> Array:
    """Return the deformed bond lengths, with shape (n, R). An absent bond gets the harmless length 1."""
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


def _sum_present_bonds(values: Array, present: Array) -> Array:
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
    """Fill `gradient`, `diagonal` and `q` of `Derivatives` from the derivatives of the radial functions.

    phi1, phi2, rho1 and rho2 are first and second derivatives with respect to r, and `slope` is F'.
    """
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
