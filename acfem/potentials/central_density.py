"""W(G) = V(G R) for a potential of bond lengths alone, without forming a vector or a matrix for each bond.

With C = G^T G, a bond rho has r^2 = rho . C rho. So every sum over bonds is a product with a fixed matrix of
the moments rho_i rho_j or rho_i rho_j rho_k rho_l, and opposite bonds need only be counted twice.
"""

import itertools
from functools import cached_property

import numpy as np

from acfem.arrays import Array, Width, compiled, width
from acfem.lattice import Bonds
from acfem.potentials.central import CentralPotential
from acfem.potentials.eam import EmbeddedAtom, cubic, embedded
from acfem.potentials.protocol import Derivatives, Stencils


class CentralDensity:
    def __init__(self, potential: CentralPotential, bonds: Bonds) -> None:
        self.potential, space = potential, bonds.vectors.shape[1]
        half = bonds.select(bonds.forward)
        self._stencils, self._vectors = Stencils.perfect(np.empty(0), half), half.vectors
        self._second = (self._vectors[:, :, None] * self._vectors[:, None, :]).reshape(-1, space * space)

    @cached_property
    def _fourth(self) -> tuple[Array, Array]:
        """The distinct fourth moments (R, k), and the column for each i, j, k, l."""
        space = self._vectors.shape[1]
        indices = np.sort(list(itertools.product(range(space), repeat=4)))
        distinct, column = np.unique(indices, axis=0, return_inverse=True)
        return np.ascontiguousarray(self._vectors[:, distinct].prod(axis=2)), column.reshape((space,) * 4)

    def evaluate(self, columns: Array, second: bool) -> Derivatives:
        """At the columns (n, space, space) of G."""
        n, axes = len(columns), width(columns.shape[1])
        (fourth, column), metric, table = self._fourth, _metric(columns, axes), self.potential
        if isinstance(table, EmbeddedAtom):
            splines = (
                table.radial_splines[0, 0],
                table.r_step,
                table.cutoff,
                table.embedding_splines,
                table.largest_density,
            )
            energy, stress, stiffness, spread, curvature = _table_sums(
                metric, self._second, fourth, *splines, second, axes
            )
        else:
            energy, stress, stiffness, spread, curvature = self._sums(metric, second)
        gradient, hessian = np.empty(columns.shape), np.empty((n * second, *columns.shape[1:] * 2))
        _contract(columns, stress, stiffness, column, spread, curvature, gradient, hessian, axes)
        return Derivatives(energy, gradient, hessian if second else None)

    def _sums(self, metric: Array, second: bool) -> tuple[Array, Array, Array, Array, Array]:
        """W; the sums over the bonds of `_per_bond` times their moments; and F''."""
        r = np.sqrt(metric @ self._second.T)
        pair, density = self.potential.radial(r, self._stencils)
        twice = np.full(r.shape[1], 2.0)
        energy, slope, curvature = pair[0] @ twice, np.zeros(len(r)), np.zeros(len(r))
        if density is not None:
            embedding, slope, curvature = self.potential.embed(density[0] @ twice, self._stencils.species)
            energy += embedding
        tension, axial, spread = _per_bond(r, *pair[1:], *(density or pair)[1:], slope, second)
        return energy, tension @ self._second, axial @ self._fourth[0], spread @ self._second, curvature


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
    """`_sums` for a tabulated metal, in one pass without arrays over the bonds."""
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
            z, dz, ddz = cubic(splines[j, 0], splines[j, 1], splines[j, 2], splines[j, 3], x, per_step)
            rho, rho1[b], rho2[b] = cubic(splines[j, 4], splines[j, 5], splines[j, 6], splines[j, 7], x, per_step)
            phi1[b] = (dz - z * inverse[b]) * inverse[b]
            phi2[b] = (ddz - 2 * phi1[b]) * inverse[b]
            pair, density = pair + z * inverse[b], density + rho
        value, slope, curvature[s] = embedded(2 * density, embedding, 0, largest_density / embedding.shape[1])
        energy[s] = 2 * pair + value
        for b in range(count):  # phi1, phi2 and rho1 become the three sums of `_per_bond`
            phi1[b] = 2 * (phi1[b] + slope * rho1[b]) * inverse[b]
            phi2[b] = (2 * (phi2[b] + slope * rho2[b]) - phi1[b]) * inverse[b] * inverse[b]
            rho1[b] = 2 * rho1[b] * inverse[b]
        _project(across, phi1, stress, s)
        if second:
            _project(across_fourth, phi2, stiffness, s)
            _project(across, rho1, spread, s)
    return energy, stress, stiffness, spread, curvature


@compiled
def _project(moments: Array, values: Array, out: Array, row: int) -> None:
    for k in range(len(moments)):
        total = 0.0
        for b in range(len(values)):
            total += moments[k, b] * values[b]
        out[row, k] = total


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
