"""A fast Cauchy-Born energy W(G) = V(G R) for central potentials, which forms no vector or matrix for each bond.

With C = G^T G, a bond with the undeformed vector a has the squared length r^2 = a . C a. Every sum over the bonds is
therefore a product with a fixed matrix of the moments a_i a_j or a_i a_j a_k a_l. Only one of two opposite bonds is
evaluated, and it is counted twice. In a crystal with a basis, G has the shifts as further columns, and a is a row of
`Bonds.arms`.
"""

import itertools
from functools import cache, cached_property

import numpy as np

from acfem.arrays import Array, Width, compiled, width
from acfem.lattice import Bonds
from acfem.potentials.central import CentralPotential, FunctionValues
from acfem.potentials.eam import EmbeddedAtom
from acfem.potentials.protocol import Derivatives, SiteEnergy, Stencils
from acfem.potentials.table_sums import TableSums

_MAX_SUBLATTICES = 4  # with more sublattices, the many fourth moments cost more than they save


class CentralDensity:
    """The Cauchy-Born energy of a central potential, computed from the moments of the bonds."""

    def __init__(self, potential: CentralPotential, bonds: Bonds) -> None:
        self.potential, self._bonds = potential, bonds.select(bonds.forward)
        arms = self._bonds.arms
        self._second_moments = (arms[:, :, None] * arms[:, None, :]).reshape(len(arms), -1)

    @classmethod
    def of(cls, potential: SiteEnergy, bonds: Bonds) -> "CentralDensity | None":
        """Return the fast Cauchy-Born energy, or None if the potential is not central or the basis is too large."""
        if isinstance(potential, CentralPotential) and potential.is_central and len(bonds.kinds) <= _MAX_SUBLATTICES:
            return cls(potential, bonds)
        return None

    @cached_property
    def _fourth_moments(self) -> tuple[Array, Array]:
        """The k distinct fourth moments, of shape (R, k), and a table of the column for each four indices."""
        distinct, column = _distinct_quadruples(self._bonds.arms.shape[1])
        return np.ascontiguousarray(self._bonds.arms[:, distinct].prod(axis=2)), column

    @cached_property
    def _table_sums(self) -> TableSums | None:
        """A compiled form of `_sum_over_bonds`, if the potential is a table."""
        if not isinstance(self.potential, EmbeddedAtom):
            return None
        return TableSums(self.potential, self._bonds, self._second_moments, self._fourth_moments[0])

    def evaluate(self, columns: Array, second: bool) -> Derivatives:
        """Return the energy per atom and its derivatives for n sets of columns, of shape (n, columns, m)."""
        n, axes, components = len(columns), width(columns.shape[1]), width(columns.shape[2])
        column, metric = self._fourth_moments[1], _metric(columns, axes, components)
        sums = self._table_sums(metric, second) if self._table_sums else self._sum_over_bonds(metric, second)
        energy, stress, stiffness, density_slopes, curvature = sums
        gradient, hessian = np.empty(columns.shape), np.empty((n * second, *columns.shape[1:] * 2))
        _contract(columns, stress, stiffness, column, density_slopes, curvature, gradient, hessian, axes, components)
        return Derivatives(energy, gradient, hessian if second else None)

    def _sum_over_bonds(self, metric: Array, second: bool) -> tuple[Array, Array, Array, Array, Array]:
        """Return W, the three `_bond_coefficients` times their moments summed over the bonds, and F''.

        The third sum and F'' are given separately for each sublattice.
        """
        # `r` has one row for each bond.
        r, joins, kinds = np.sqrt(self._second_moments @ metric.T), self._bonds.joins, self._bonds.kinds
        pair, density = self._radial(r, kinds[joins])
        energy, (slope, curvature) = 2 * pair[0].sum(axis=0), np.zeros((2, len(kinds), len(metric)))
        at_start, at_end = np.eye(len(kinds))[joins.T].transpose(0, 2, 1)
        end_density = density  # the density that each bond contributes to the atom at its end
        if density is not None:
            if np.ptp(kinds):
                end_density = self._radial(r, kinds[joins[:, ::-1]])[1]
            assert end_density is not None
            embedded = self.potential.embed(
                (at_start @ density[0] + at_end @ end_density[0]).ravel(), np.repeat(kinds, len(metric))
            )
            embedding, slope, curvature = np.reshape(embedded, (3, len(kinds), -1))
            energy += embedding.sum(axis=0)
        tension, axial, density_slopes = _bond_coefficients(
            r, *pair[1:], *(density or pair)[1:], *(end_density or pair)[1:], joins, slope, second
        )
        sums = (
            tension.T @ self._second_moments,
            axial.T @ self._fourth_moments[0],
            density_slopes.transpose(0, 2, 1) @ self._second_moments,
        )
        weight, density_slopes = 1 / len(kinds), np.ascontiguousarray(sums[2].transpose(1, 0, 2))
        return (
            weight * energy,
            weight * sums[0],
            weight * sums[1],
            density_slopes,
            np.ascontiguousarray(weight * curvature.T),
        )

    def _radial(self, r: Array, elements: Array) -> tuple[FunctionValues, FunctionValues | None]:
        """Evaluate the radial functions for lengths with one row per bond and one column per deformed state.

        The potential sees each row as one site, whose neighbours are the same bond in the different states.
        """
        others = np.repeat(elements[:, 1:], r.shape[1], axis=1)
        return self.potential.radial(r, Stencils(np.empty(0), np.empty(0), others, elements[:, 0].copy()))


@cache
def _distinct_quadruples(count: int) -> tuple[Array, Array]:
    """Return the sorted quadruples of `count` indices, and the number of the sorted one for every quadruple."""
    indices = np.sort(list(itertools.product(range(count), repeat=4)))
    distinct, column = np.unique(indices, axis=0, return_inverse=True)
    return distinct, column.reshape((count,) * 4)


@compiled
def _metric(columns: Array, axes: Width, components: Width) -> Array:
    """Return the entries of C = G^T G for each set of columns, as one row per set."""
    d = len(axes)
    metric = np.zeros((len(columns), d * d))
    for s in range(len(columns)):
        for i in range(d):
            for j in range(d):
                for a in range(len(components)):
                    metric[s, i * d + j] += columns[s, i, a] * columns[s, j, a]
    return metric


@compiled
def _bond_coefficients(
    r: Array,
    phi1: Array,
    phi2: Array,
    rho1: Array,
    rho2: Array,
    end_rho1: Array,
    end_rho2: Array,
    joins: Array,
    slope: Array,
    second: bool,
) -> tuple[Array, Array, Array]:
    """Return three coefficients of each bond, summed over its two directions.

    They are V' / r, then (V'' - V' / r) / r^2 at fixed F', and then rho' / r for each sublattice. `end_rho1` and
    `end_rho2` are the derivatives of the density at the end of the bond.
    """
    count, n = r.shape
    tension, axial = np.empty((count, n)), np.empty((count, n * second))
    density_slopes = np.zeros((len(slope), count, n * second))
    for b in range(count):
        start, end = joins[b, 0], joins[b, 1]
        for s in range(n):
            tension[b, s] = (2 * phi1[b, s] + slope[start, s] * rho1[b, s] + slope[end, s] * end_rho1[b, s]) / r[b, s]
        for s in range(n if second else 0):
            inverse = 1 / r[b, s]
            curvature = 2 * phi2[b, s] + slope[start, s] * rho2[b, s] + slope[end, s] * end_rho2[b, s]
            axial[b, s] = (curvature - tension[b, s]) * inverse * inverse
            density_slopes[start, b, s] += rho1[b, s] * inverse
            density_slopes[end, b, s] += end_rho1[b, s] * inverse
    return tension, axial, density_slopes


@compiled
def _contract(
    columns: Array,
    stress: Array,
    fourth: Array,
    column: Array,
    density_slopes: Array,
    curvature: Array,
    gradient: Array,
    hessian: Array,
    axes: Width,
    components: Width,
) -> None:
    """Fill `gradient` and `hessian` by contracting the sums over the bonds with the columns."""
    d, m = len(axes), len(components)
    q, half = np.empty((curvature.shape[1], d, m)), np.empty((d, m))
    for s in range(len(columns)):
        for i in range(d):
            for a in range(m):
                total = 0.0
                for k in range(d):
                    total += stress[s, i * d + k] * columns[s, k, a]
                gradient[s, i, a] = total
        if not len(hessian):
            continue
        for i in range(d):
            for j in range(i + 1):
                for k in range(d):
                    for b in range(m):
                        total = 0.0
                        for other in range(d):
                            total += fourth[s, np.uint64(column[i, j, k, other])] * columns[s, other, b]
                        half[k, b] = total
                for a in range(m):
                    for b in range(m):
                        total = stress[s, i * d + j] if a == b else 0.0
                        for k in range(d):
                            total += columns[s, k, a] * half[k, b]
                        hessian[s, i, a, j, b] = hessian[s, j, b, i, a] = total
        for site in range(len(q)):
            for i in range(d):
                for a in range(m):
                    total = 0.0
                    for k in range(d):
                        total += density_slopes[s, site, i * d + k] * columns[s, k, a]
                    q[site, i, a] = total
            for i in range(d):
                for a in range(m):
                    left = curvature[s, site] * q[site, i, a]
                    for j in range(d):
                        for b in range(m):
                            hessian[s, i, a, j, b] += left * q[site, j, b]
