"""The energy and the forces of any cluster of atoms, which need not lie on a lattice, for an EAM table."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array, compiled
from acfem.clock import require_time
from acfem.errors import InputError
from acfem.potentials.calculator import Computed
from acfem.potentials.eam import EmbeddedAtom, evaluate_cubic
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.protocol import Potential

_SKIN = 0.5  # angstrom beyond the cutoff; the list of pairs is built again when an atom has moved by half of it

Compute = Callable[[Array, Array, Array], Computed]  # of the species, the positions and the cell


def cluster_forces(potential: Potential) -> Compute:
    """Return the function that computes a cluster which repeats along the last vector of its cell."""
    if isinstance(potential, OutsidePotential):
        return potential.compute
    if isinstance(potential, EmbeddedAtom):
        return _TableCluster(potential)
    raise InputError("potential: a line of many periods needs the kind 'eam', 'lammps' or 'ase'.")


class _TableCluster:
    """Keeps its list of pairs for as long as the same atoms move only a little."""

    def __init__(self, table: EmbeddedAtom) -> None:
        self._table, self._listed_at = table, np.empty((0, 3))
        self._pairs, self._slopes = np.empty((0, 3), np.int32), np.empty((0, 3))

    def __call__(self, species: Array, positions: Array, cell: Array) -> Computed:
        require_time()
        table, period, species = self._table, np.ascontiguousarray(cell[2]), species.astype(np.int8)
        moves = positions - self._listed_at if positions.shape == self._listed_at.shape else np.full((1, 3), np.inf)
        if np.einsum("na,na->n", moves, moves).max() > (_SKIN / 2) ** 2:
            self._pairs, self._listed_at = _list_pairs(positions, period, table.range + _SKIN), positions
            self._slopes = np.empty(self._pairs.shape)
        shared = (self._pairs, positions, period, self._slopes)
        pair, density = _sum_pairs(*shared, species, table.radial_splines, table.r_step, table.range)
        embedding, slopes, _ = table.embed(density, species)
        return Computed(float(np.sum(pair + embedding)), _add_forces(*shared, slopes), None, pair + embedding)


def _list_pairs(positions: Array, period: Array, distance: float) -> Array:
    """Return each pair once, as its two atoms and the number of periods by which the second is moved."""
    turns = np.floor(positions[:, 2] / period[2]).astype(np.int32)
    wrapped = positions - np.outer(turns, period)
    tree = KDTree(wrapped, balanced_tree=False, compact_nodes=False)
    found = [np.pad(tree.query_pairs(distance, output_type="ndarray"), ((0, 0), (0, 1)))]
    for count in range(1, int(distance / period[2]) + 2):
        low = np.flatnonzero(wrapped[:, 2] + (count - 1) * period[2] < distance)
        near = tree.sparse_distance_matrix(KDTree(wrapped[low] + count * period), distance, output_type="ndarray")
        found.append(np.column_stack([near["i"], low[near["j"]], np.full(len(near), count)]))
    pairs = np.vstack(found, dtype=np.int32)
    pairs[:, 2] += turns[pairs[:, 0]] - turns[pairs[:, 1]]
    return pairs


@compiled
def _sum_pairs(
    pairs: Array, y: Array, period: Array, slopes: Array, species: Array, splines: Array, step: float, cutoff: float
) -> Array:
    """Return the pair energy and the density of each atom. Store the slopes of phi and of both densities, over r."""
    sums, last, per_step = np.zeros((2, len(y))), splines.shape[2] - 1, 1 / step
    for p in range(len(pairs)):
        i, j, square = pairs[p, 0], pairs[p, 1], 0.0
        for a in range(3):
            square += (y[j, a] + pairs[p, 2] * period[a] - y[i, a]) ** 2
        if not square < cutoff * cutoff:
            slopes[p, 0] = slopes[p, 1] = slopes[p, 2] = 0.0
            continue
        r, s, t = np.sqrt(square), species[i], species[j]
        k, inverse = min(int(r * per_step), last), 1 / r
        x = r * per_step - k
        c, d = splines[s, t, k], splines[t, s, k]
        z, dz, _ = evaluate_cubic(c[0], c[1], c[2], c[3], x, per_step)
        at_i, slope_i, _ = evaluate_cubic(c[4], c[5], c[6], c[7], x, per_step)
        at_j, slope_j, _ = evaluate_cubic(d[4], d[5], d[6], d[7], x, per_step)
        slopes[p, 0] = 2 * (dz - z * inverse) * inverse * inverse
        slopes[p, 1], slopes[p, 2] = slope_i * inverse, slope_j * inverse
        sums[0, i] += z * inverse
        sums[0, j] += z * inverse
        sums[1, i] += at_i
        sums[1, j] += at_j
    return sums


@compiled
def _add_forces(pairs: Array, y: Array, period: Array, slopes: Array, embedding_slopes: Array) -> Array:
    forces = np.zeros(y.shape)
    for p in range(len(pairs)):
        i, j = pairs[p, 0], pairs[p, 1]
        tension = slopes[p, 0] + embedding_slopes[i] * slopes[p, 1] + embedding_slopes[j] * slopes[p, 2]
        for a in range(3):
            force = tension * (y[j, a] + pairs[p, 2] * period[a] - y[i, a])
            forces[i, a] += force
            forces[j, a] -= force
    return forces
