"""W(G) = V(G R) for a potential of bond lengths alone, without forming a vector or a matrix for each bond.

With C = G^T G, a bond rho has r^2 = rho . C rho. So every sum over bonds is a product with a fixed matrix of
the moments rho_i rho_j or rho_i rho_j rho_k rho_l, and opposite bonds need only be counted twice. With a basis, G has
the shifts as further columns, and rho is a bond's arm.
"""

import itertools
from functools import cache, cached_property

import numpy as np

from acfem.arrays import Array, Width, compiled, width
from acfem.lattice import Bonds
from acfem.potentials.central import CentralPotential, Jet
from acfem.potentials.eam import EmbeddedAtom, evaluate_cubic, evaluate_embedding
from acfem.potentials.protocol import Derivatives, SiteEnergy, Stencils

_MOST_SUBLATTICES = 4  # with more, the fourth moments outnumber what they save


class CentralDensity:
    def __init__(self, potential: CentralPotential, bonds: Bonds) -> None:
        self.potential, self._bonds = potential, bonds.select(bonds.forward)
        arms = self._bonds.arms
        self._second = (arms[:, :, None] * arms[:, None, :]).reshape(len(arms), -1)

    @classmethod
    def of(cls, potential: SiteEnergy, bonds: Bonds) -> "CentralDensity | None":
        """None where it does not serve."""
        if isinstance(potential, CentralPotential) and potential.is_central and len(bonds.kinds) <= _MOST_SUBLATTICES:
            return cls(potential, bonds)
        return None

    @cached_property
    def _fourth(self) -> tuple[Array, Array]:
        """The distinct fourth moments (R, k), and the column for each i, j, k, l."""
        distinct, column = _quadruples(self._bonds.arms.shape[1])
        return np.ascontiguousarray(self._bonds.arms[:, distinct].prod(axis=2)), column

    def evaluate(self, columns: Array, second: bool) -> Derivatives:
        """At (n, columns, m) of them."""
        n, axes, components = len(columns), width(columns.shape[1]), width(columns.shape[2])
        (fourth, column), metric, table = self._fourth, _metric(columns, axes, components), self.potential
        if isinstance(table, EmbeddedAtom) and self._bonds.are_plain:
            radial, embedding = (table.radial_splines[0, 0], table.r_step, table.cutoff), table.embedding_splines
            sums = _table_sums(metric, self._second, fourth, *radial, embedding, table.largest_density, second, axes)
        else:
            sums = self._sums(metric, second)
        energy, stress, stiffness, spread, curvature = sums
        gradient, hessian = np.empty(columns.shape), np.empty((n * second, *columns.shape[1:] * 2))
        _contract(columns, stress, stiffness, column, spread, curvature, gradient, hessian, axes, components)
        return Derivatives(energy, gradient, hessian if second else None)

    def _sums(self, metric: Array, second: bool) -> tuple[Array, Array, Array, Array, Array]:
        """W; the sums over the bonds of `_per_bond` times their moments; and F''. The last two are by sublattice."""
        r, joins, kinds = np.sqrt(self._second @ metric.T), self._bonds.joins, self._bonds.kinds  # a row for each bond
        pair, density = self._radial(r, kinds[joins])
        energy, (slope, curvature) = 2 * pair[0].sum(axis=0), np.zeros((2, len(kinds), len(metric)))
        here, there = np.eye(len(kinds))[joins.T].transpose(0, 2, 1)
        back = density  # at the far end
        if density is not None:
            if np.ptp(kinds):
                back = self._radial(r, kinds[joins[:, ::-1]])[1]
            assert back is not None
            found = self.potential.embed((here @ density[0] + there @ back[0]).ravel(), np.repeat(kinds, len(metric)))
            embedding, slope, curvature = np.reshape(found, (3, len(kinds), -1))
            energy += embedding.sum(axis=0)
        tension, axial, spread = _per_bond(
            r, *pair[1:], *(density or pair)[1:], *(back or pair)[1:], joins, slope, second
        )
        sums = tension.T @ self._second, axial.T @ self._fourth[0], spread.transpose(0, 2, 1) @ self._second
        share, spread = 1 / len(kinds), np.ascontiguousarray(sums[2].transpose(1, 0, 2))
        return share * energy, share * sums[0], share * sums[1], spread, np.ascontiguousarray(share * curvature.T)

    def _radial(self, r: Array, elements: Array) -> tuple[Jet, Jet | None]:
        """Each bond stands in for a site, whose neighbours are that bond in every state."""
        others = np.repeat(elements[:, 1:], r.shape[1], axis=1)
        return self.potential.radial(r, Stencils(np.empty(0), np.empty(0), others, elements[:, 0].copy()))


@cache
def _quadruples(count: int) -> tuple[Array, Array]:
    indices = np.sort(list(itertools.product(range(count), repeat=4)))
    distinct, column = np.unique(indices, axis=0, return_inverse=True)
    return distinct, column.reshape((count,) * 4)


@compiled
def _table_sums(
    metric: Array,
    moments: Array,
    fourth: Array,
    splines: Array,
    step: float,
    cutoff: float,
    embedding: Array,
    largest_density: float,
    second: bool,
    axes: Width,
) -> tuple[Array, Array, Array, Array, Array]:
    """`_sums` for a Bravais lattice of a tabulated metal, in one pass without arrays over the bonds."""
    n, count, size = len(metric), len(moments), len(axes) ** 2
    energy, curvature, stress = np.empty(n), np.empty(n), np.empty((n, size))
    stiffness, spread = np.empty((n * second, fourth.shape[1])), np.empty((n * second, size))
    across, across_fourth = np.ascontiguousarray(moments.T), np.ascontiguousarray(fourth.T)
    r, inverse, phi1, phi2, rho1, rho2 = np.empty((6, count))
    last, per_step = len(splines) - 1, 1 / step
    for s in range(n):
        for b in range(count):
            square = 0.0
            for k in range(size):
                square += metric[s, k] * across[k, b]
            r[b] = np.sqrt(square)
            inverse[b] = 1 / r[b]
        pair = density = 0.0
        for b in range(count):
            if not r[b] < cutoff:
                phi1[b] = phi2[b] = rho1[b] = rho2[b] = 0.0 * r[b]  # NaN stays NaN
                continue
            j = np.uint64(min(int(r[b] * per_step), last))
            x = r[b] * per_step - j
            z, dz, ddz = evaluate_cubic(splines[j, 0], splines[j, 1], splines[j, 2], splines[j, 3], x, per_step)
            rho, rho1[b], rho2[b] = evaluate_cubic(
                splines[j, 4], splines[j, 5], splines[j, 6], splines[j, 7], x, per_step
            )
            phi1[b] = (dz - z * inverse[b]) * inverse[b]
            phi2[b] = (ddz - 2 * phi1[b]) * inverse[b]
            pair, density = pair + z * inverse[b], density + rho
        value, slope, curvature[s] = evaluate_embedding(2 * density, embedding, 0, largest_density / embedding.shape[1])
        energy[s] = 2 * pair + value
        for b in range(count):  # phi1, phi2 and rho1 become the three sums of `_per_bond`
            phi1[b] = 2 * (phi1[b] + slope * rho1[b]) * inverse[b]
            phi2[b] = (2 * (phi2[b] + slope * rho2[b]) - phi1[b]) * inverse[b] * inverse[b]
            rho1[b] = 2 * rho1[b] * inverse[b]
        _project(across, phi1, stress, s)
        if second:
            _project(across_fourth, phi2, stiffness, s)
            _project(across, rho1, spread, s)
    return energy, stress, stiffness, spread.reshape(len(spread), 1, size), curvature.reshape(n, 1)


@compiled
def _project(moments: Array, values: Array, out: Array, row: int) -> None:
    for k in range(len(moments)):
        total = 0.0
        for b in range(len(values)):
            total += moments[k, b] * values[b]
        out[row, k] = total


@compiled
def _metric(columns: Array, axes: Width, components: Width) -> Array:
    d = len(axes)
    metric = np.zeros((len(columns), d * d))
    for s in range(len(columns)):
        for i in range(d):
            for j in range(d):
                for a in range(len(components)):
                    metric[s, i * d + j] += columns[s, i, a] * columns[s, j, a]
    return metric


@compiled
def _per_bond(
    r: Array,
    phi1: Array,
    phi2: Array,
    rho1: Array,
    rho2: Array,
    back1: Array,
    back2: Array,
    joins: Array,
    slope: Array,
    second: bool,
) -> tuple[Array, Array, Array]:
    """For both directions of each bond: V' / r, (V'' - V' / r) / r^2 at fixed F', and each sublattice's rho' / r."""
    count, n = r.shape
    tension, axial = np.empty((count, n)), np.empty((count, n * second))
    spread = np.zeros((len(slope), count, n * second))
    for b in range(count):
        here, there = joins[b, 0], joins[b, 1]
        for s in range(n):
            tension[b, s] = (2 * phi1[b, s] + slope[here, s] * rho1[b, s] + slope[there, s] * back1[b, s]) / r[b, s]
        for s in range(n if second else 0):
            inverse, bend = 1 / r[b, s], 2 * phi2[b, s] + slope[here, s] * rho2[b, s] + slope[there, s] * back2[b, s]
            axial[b, s] = (bend - tension[b, s]) * inverse * inverse
            spread[here, b, s] += rho1[b, s] * inverse
            spread[there, b, s] += back1[b, s] * inverse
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
    components: Width,
) -> None:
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
                        total += spread[s, site, i * d + k] * columns[s, k, a]
                    q[site, i, a] = total
            for i in range(d):
                for a in range(m):
                    left = curvature[s, site] * q[site, i, a]
                    for j in range(d):
                        for b in range(m):
                            hessian[s, i, a, j, b] += left * q[site, j, b]
