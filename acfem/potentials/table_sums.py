"""The sums over the bonds of many homogeneous states of a tabulated EAM potential, for the Cauchy-Born energy."""

from typing import NamedTuple

import numpy as np

from acfem.arrays import Array, compiled
from acfem.lattice import Bonds
from acfem.potentials.eam import EmbeddedAtom, evaluate_embedding
from acfem.potentials.pair_table import BLOCK, PairTable, evaluate_pairs, new_pair_values

_Sums = tuple[Array, Array, Array, Array, Array]


class _Pairs(NamedTuple):
    """The pairs of one cell. One between two elements is listed twice, since each of its atoms has its own spline."""

    moments: Array  # (k, columns^2)
    fourth: Array  # (k, distinct fourth moments)
    first_rows: Array  # (k,) in the `PairTable`
    shares: Array  # (sublattices, k) how often a pair counts for the atom of each sublattice
    kinds: Array  # (sublattices,)


class TableSums:
    """Computes what `CentralDensity._sum_over_bonds` does, for one block of states at a time."""

    def __init__(self, table: EmbeddedAtom, forward: Bonds, moments: Array, fourth: Array) -> None:
        kinds, joins = forward.kinds.astype(np.int64), forward.joins
        is_mixed = kinds[joins[:, 0]] != kinds[joins[:, 1]]
        bonds = np.append(np.arange(len(joins)), np.flatnonzero(is_mixed))
        start, end = np.vstack([joins, joins[is_mixed, ::-1]]).T
        shares = np.eye(len(kinds))[:, start] + np.eye(len(kinds))[:, end] * ~is_mixed[bonds]
        self._table, self._radial = table, PairTable.of(table)
        first_rows = self._radial.first_rows(kinds[start], kinds[end])
        self._pairs = _Pairs(moments[bonds], fourth[bonds], first_rows, np.ascontiguousarray(shares), kinds)

    def __call__(self, metric: Array, second: bool) -> _Sums:
        embedding = self._table.embedding_splines
        step = self._table.largest_density / embedding.shape[1]
        return _sum_over_pairs(metric, self._pairs, self._radial, embedding, step, second)


@compiled
def _sum_over_pairs(
    metric: Array, pairs: _Pairs, table: PairTable, embedding: Array, step: float, second: bool
) -> _Sums:
    moments, fourth, first_rows, shares, kinds = pairs
    (n, size), (sites, count), block = metric.shape, shares.shape, max(min(BLOCK, len(metric)), 1)
    energy, curvature, stress = np.empty(n), np.empty((n, sites)), np.empty((n, size))
    stiffness, density_slopes = np.empty((n * second, fourth.shape[1])), np.empty((n * second, sites, size))
    tension, rho_slope, axial, rho_bend = [np.zeros((count, block)) for _ in range(4)]
    own, density, slopes = np.ones((size, block)), np.empty((sites, block)), np.zeros((sites, block))
    values, total = new_pair_values(), np.empty(block)
    squares, rows, phi, rho = values.squares, values.first_rows, values.phi, values.rho
    for first in range(0, n, block):
        used, total[:], density[:] = min(block, n - first), 0.0, 0.0
        for s in range(used):
            for k in range(size):
                own[k, s] = metric[first + s, k]
        all_squares = moments @ own
        for b in range(count):
            for s in range(used):
                squares[s], rows[s] = all_squares[b, s], first_rows[b]
            evaluate_pairs(table, values, tension[b, :used], rho_slope[b, :used], second)
            for site in range(sites):
                share = shares[site, b]
                for s in range(used if share else 0):
                    total[s] += share * phi[s]
                    density[site, s] += share * rho[s]
            for s in range(used * second):
                axial[b, s], rho_bend[b, s] = values.phi_bend[s], values.rho_bend[s]
        for site in range(sites):
            for s in range(used):
                value, slopes[site, s], bend = evaluate_embedding(density[site, s], embedding, kinds[site], step)
                total[s], curvature[first + s, site] = total[s] + value, bend / sites
        for b in range(count):
            _add_embedding(tension[b], rho_slope[b], shares[:, b], slopes)
            if second:
                _add_embedding(axial[b], rho_bend[b], shares[:, b], slopes)
        energy[first : first + used] = total[:used] / sites
        stress[first : first + used] = (moments.T @ tension).T[:used]
        if second:
            stiffness[first : first + used] = (axial.T @ fourth)[:used]
            for site in range(sites):
                density_slopes[first : first + used, site] = (rho_slope.T @ (moments * shares[site, :, None]))[:used]
    return energy, stress, stiffness, density_slopes, curvature


@compiled
def _add_embedding(of_pair: Array, of_density: Array, shares: Array, slopes: Array) -> None:
    """Turn a derivative of phi / 2 into that of the energy per atom, given those of rho and of the embedding energy."""
    weight = shares.sum() / len(shares)
    for s in range(len(of_pair)):
        of_pair[s] *= weight
    for site in range(len(shares)):
        share = shares[site] / len(shares)
        for s in range(len(of_pair) if share else 0):
            of_pair[s] += share * slopes[site, s] * of_density[s]
