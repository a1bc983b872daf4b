"""W(G) = V(G R) for a potential of bond lengths alone, without forming a vector or a matrix for each bond.

With C = G^T G, a bond rho has r^2 = rho . C rho. So every sum over bonds is a product with a fixed matrix of
the moments rho_i rho_j or rho_i rho_j rho_k rho_l, and opposite bonds need only be counted twice.
"""

import itertools
from functools import cached_property

import numpy as np

from acfem.arrays import Array, Width, compiled, width
from acfem.lattice import Bonds
from acfem.potentials import Derivatives, Stencils
from acfem.potentials.central import CentralPotential


class CentralDensity:
    def __init__(self, potential: CentralPotential, bonds: Bonds) -> None:
        self.potential, space = potential, bonds.vectors.shape[1]
        half = bonds.forward
        self._stencils = Stencils.perfect(np.empty(0), Bonds(bonds.offsets[half], bonds.vectors[half]))
        self._vectors = bonds.vectors[half]
        self._second = (self._vectors[:, :, None] * self._vectors[:, None, :]).reshape(-1, space * space)

    @cached_property
    def _fourth(self) -> tuple[Array, Array]:
        """The distinct fourth moments (R, k), and the column for each i, j, k, l."""
        space = self._vectors.shape[1]
        indices = np.sort(list(itertools.product(range(space), repeat=4)))
        distinct, column = np.unique(indices, axis=0, return_inverse=True)
        return self._vectors[:, distinct].prod(axis=2), column.reshape((space,) * 4)

    def evaluate(self, columns: Array, second: bool) -> Derivatives:
        """At the columns (n, space, space) of G."""
        n, axes = len(columns), width(columns.shape[1])
        r = np.sqrt(_metric(columns, axes) @ self._second.T)
        pair, density = self.potential.radial(r, self._stencils)
        twice = np.full(r.shape[1], 2.0)
        energy, slope, curvature = pair[0] @ twice, np.zeros(n), np.zeros(n)
        if density is not None:
            embedding, slope, curvature = self.potential.embed(density[0] @ twice, self._stencils.species)
            energy += embedding
        tension, axial, spread = _per_bond(r, *pair[1:], *(density or pair)[1:], slope, second)
        stress, (fourth, column) = tension @ self._second, self._fourth
        gradient, hessian = np.empty(columns.shape), np.empty((n * second, *columns.shape[1:] * 2))
        _contract(columns, stress, axial @ fourth, column, spread @ self._second, curvature, gradient, hessian, axes)
        return Derivatives(energy, gradient, hessian if second else None)


@compiled
def _metric(columns: Array, axes: Width) -> Array:
    d = len(axes)
    metric = np.zeros((len(columns), d * d))
    for s in range(len(columns)):
        for i in range(d):
            for j in range(d):
                for a in range(d):
                    metric[s, i * d + j] += columns[s, i, a] * columns[s, j, a]
    return metric


@compiled
def _per_bond(
    r: Array, phi1: Array, phi2: Array, rho1: Array, rho2: Array, slope: Array, second: bool
) -> tuple[Array, Array, Array]:
    """For both directions of each bond: V' / r, (V'' - V' / r) / r^2 at fixed F', and rho' / r."""
    n, count = r.shape
    tension, axial, spread = np.empty((n, count)), np.empty((n * second, count)), np.empty((n * second, count))
    for s in range(n):
        for b in range(count):
            tension[s, b] = 2 * (phi1[s, b] + slope[s] * rho1[s, b]) / r[s, b]
        for b in range(count if second else 0):
            inverse = 1 / r[s, b]
            axial[s, b] = (2 * (phi2[s, b] + slope[s] * rho2[s, b]) - tension[s, b]) * inverse * inverse
            spread[s, b] = 2 * rho1[s, b] * inverse
    return tension, axial, spread


@compiled
def _contract(
    columns: Array,
    stress: Array,
    fourth: Array,
    column: Array,
    spread: Array,
    curvature: Array,
    gradient: Array,
    hessian: Array,
    axes: Width,
) -> None:
    d = len(axes)
    q, half = np.empty((d, d)), np.empty((d, d))
    for s in range(len(columns)):
        for i in range(d):
            for a in range(d):
                total = 0.0
                for k in range(d):
                    total += stress[s, i * d + k] * columns[s, k, a]
                gradient[s, i, a] = total
        if not len(hessian):
            continue
        for i in range(d):
            for a in range(d):
                total = 0.0
                for k in range(d):
                    total += spread[s, i * d + k] * columns[s, k, a]
                q[i, a] = total
        for i in range(d):
            for j in range(i + 1):
                for k in range(d):
                    for b in range(d):
                        total = 0.0
                        for other in range(d):
                            total += fourth[s, np.uint64(column[i, j, k, other])] * columns[s, other, b]
                        half[k, b] = total
                for a in range(d):
                    for b in range(d):
                        total = curvature[s] * q[i, a] * q[j, b] + (stress[s, i * d + j] if a == b else 0.0)
                        for k in range(d):
                            total += columns[s, k, a] * half[k, b]
                        hessian[s, i, a, j, b] = hessian[s, j, b, i, a] = total
