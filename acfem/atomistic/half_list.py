"""A fast way to the energy and the forces of a tabulated EAM potential, with a half neighbour list.

Two opposite bonds between atoms of one element are evaluated only once. The results equal those of the general
`SiteTerm`, which is still used for second derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array, Width, compiled, packed, width
from acfem.assembly import Assembly, SiteTerm
from acfem.geometry import Geometry
from acfem.loading import Loading
from acfem.potentials import ABSENT, EmbeddedAtom
from acfem.potentials.pair_table import BLOCK, PairTable, evaluate_pairs, new_pair_values

_SAME_VECTOR = 1e-12  # angstrom; two bonds are opposite if their sum is only rounding


class _Pairs(NamedTuple):
    """The half neighbour list of n sites. A node without unknowns has the number after the last free node."""

    nodes: Array  # (n,) the number of each site among the free nodes
    starts: Array  # (n + 1,) the index at which the pairs of each site start
    ends: Array  # the number of the far node of each pair
    partners: Array  # the site that has the opposite bond, or n if the pair counts only for its own site
    bonds: Array  # the row of each pair among the bonds at rest
    first_rows: Array  # the row of the `PairTable` at which the splines of its two elements start


@dataclass(frozen=True, eq=False, kw_only=True)
class HalfListTerm(SiteTerm):
    """A `SiteTerm` that uses a half neighbour list whenever only the energy and the gradient are needed."""

    table: EmbeddedAtom  # the same object as `potential`, with its precise type
    geometry: Geometry
    nodes: Array
    ends: Callable[[], Array]  # gives the node on which each bond of each site ends, or -1
    _unrelaxed_energies: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _pairs(self) -> _Pairs:
        geometry, ends = self.geometry, self.ends()
        sites = np.full(len(geometry.positions) + 1, -1)
        sites[self.nodes] = np.arange(len(self.nodes))
        shifts = np.empty((0, 1, 1, 1)) if self.shifts is None else packed(self.shifts)
        neighbours, species = (np.broadcast_to(self.neighbours, ends.shape), np.resize(self.species, len(ends)))
        starts, listed, partners = _pair_bonds(sites[ends], packed(self.reference), shifts, neighbours, species)
        numbers, count = (geometry.numbering % (len(geometry.free) + 1)).astype(np.uint32), ends.shape[1]
        site, bond = np.divmod(listed, np.uint32(count))
        first_rows = PairTable.of(self.table).first_rows(species[site], neighbours[site, bond])
        is_uniform = len(self.reference) == 1 and self.shifts is None and self.joins is None
        bonds = bond if is_uniform else listed
        return _Pairs(numbers[self.nodes], starts, numbers[ends[site, bond]], partners, bonds, first_rows)

    @cached_property
    def _slopes(self) -> Array:
        """The work array that holds phi' / r and rho' / r of each pair."""
        return np.empty((2, len(self._pairs.ends)))

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        if into.hessian is not None or into.rate is not None:
            return super().add(u, load, into)
        if (key := load.key) not in self._unrelaxed_energies:
            self._unrelaxed_energies.clear()
            self._unrelaxed_energies[key] = self._evaluate(0 * u, load)[1]
        shared, energies, slopes = self._evaluate(u, load)
        factors, gradient = np.zeros((len(energies) + 1, 2)), np.zeros((len(u) + 1, u.shape[1]))
        factors[:-1, 0], factors[:-1, 1] = self.weights, self.weights * slopes
        _add_pair_gradients(*shared, factors, gradient)
        into.energy += float(self.weights @ (energies - self._unrelaxed_energies[key]))
        into.roundoff += 1e-15 * float(np.abs(self.weights) @ np.abs(energies))
        into.gradient += gradient[:-1]
        return None

    def site_values(self, u: Array, load: Loading) -> tuple[Array, Array]:
        shared, energies, slopes = self._evaluate(u, load)
        return energies, _sum_virials(*shared, np.append(slopes, 0))[:-1]

    def _evaluate(self, u: Array, load: Loading) -> tuple[tuple[_Pairs, Array, Array, Array, Width], Array, Array]:
        """Return the arguments that the kernels share, the site energies, and the slopes of the embedding energy."""
        table, m = self.table, u.shape[1]
        rest = packed(self._bonds_at_rest(load)).reshape(-1, m)
        shared = (self._pairs, np.concatenate([u, np.zeros((1, m))]), rest, self._slopes, width(m))
        pair, density = _sum_pairs(*shared, PairTable.of(table))[:, :-1]
        embedding, slopes, _ = table.embed(density, self.species)
        return shared, pair + embedding, slopes


def with_half_list(term: SiteTerm, geometry: Geometry, nodes: Array, ends: Callable[[], Array]) -> SiteTerm:
    """Return the fast form of a term whose bonds are plain differences, or the term itself if there is none."""
    if not isinstance(table := term.potential, EmbeddedAtom) or geometry.lattice.anti_plane:
        return term
    parts = {part.name: getattr(term, part.name) for part in fields(term) if part.init}
    return HalfListTerm(**parts, table=table, geometry=geometry, nodes=nodes, ends=ends)


@compiled
def _pair_bonds(ends: Array, reference: Array, shifts: Array, neighbours: Array, species: Array) -> tuple[Array, ...]:
    """Return `starts`, the flat index of each listed bond, and `partners`. `ends` has the site at each bond's end.

    Near the end of a dislocation's cut, a bond may lack its exact opposite, so the vectors themselves are compared.
    """
    n, count = ends.shape
    starts, is_paired = np.zeros(n + 1, np.uint32), np.zeros((n, count), np.bool_)
    listed, partners = np.empty(n * count, np.uint32), np.empty(n * count, np.uint32)
    opposites, size = np.zeros(count, np.int64), 0  # the last opposite of each bond is tried first
    for s in range(n):
        for b in range(count):
            if is_paired[s, b] or neighbours[s, b] == ABSENT:
                continue
            other, listed[size], partners[size] = ends[s, b], s * count + b, n
            for k in range(count if other >= s and species[other] == species[s] else 0):
                c = (opposites[b] + k) % count if k else opposites[b]
                if ends[other, c] != s or is_paired[other, c] or neighbours[other, c] == ABSENT:
                    continue
                gap, is_uniform = 0.0, len(reference) == 1
                for a in range(reference.shape[2]):
                    gap += abs(reference[0 if is_uniform else s, b, a] + reference[0 if is_uniform else other, c, a])
                for shape in range(len(shifts)):
                    for a in range(shifts.shape[3]):
                        gap += abs(shifts[shape, s, b, a] + shifts[shape, other, c, a])
                if gap < _SAME_VECTOR:
                    is_paired[other, c], partners[size], opposites[b] = True, other, c
                    break
            size += 1
        starts[s + 1] = size
    return starts, listed[:size].copy(), partners[:size].copy()


@compiled
def _sum_pairs(pairs: _Pairs, u: Array, rest: Array, slopes: Array, components: Width, table: PairTable) -> Array:
    """Return the pair energy and the electron density of every site, as two rows, and fill `slopes`."""
    nodes, starts, ends, partners, bonds, first_rows = pairs
    sums, values, s = np.zeros((2, len(nodes) + 1)), new_pair_values(), 0
    squares, rows, phi, rho = values.squares, values.first_rows, values.phi, values.rho
    for first in range(0, len(ends), BLOCK):
        stop, low, base = min(first + BLOCK, len(ends)), s, np.uint64(first)
        while s < len(nodes) and starts[s] < stop:
            i = nodes[s]
            for p in range(np.uint64(max(starts[s], first)), np.uint64(min(starts[s + 1], stop))):
                j, square = ends[p], 0.0
                for a in range(len(components)):
                    square += (rest[bonds[p], a] + (u[j, a] - u[i, a])) ** 2
                squares[p - base], rows[p - base] = square, first_rows[p]
            s += 1
        evaluate_pairs(table, values, slopes[0, first:stop], slopes[1, first:stop], False)
        for site in range(low, s):
            pair = density = 0.0
            for p in range(np.uint64(max(starts[site], first)), np.uint64(min(starts[site + 1], stop))):
                pair, density = pair + phi[p - base], density + rho[p - base]
                sums[0, partners[p]] += phi[p - base]
                sums[1, partners[p]] += rho[p - base]
            sums[0, site] += pair
            sums[1, site] += density
        s -= 1  # its pairs may go on in the next block
    return sums


@compiled
def _add_pair_gradients(
    pairs: _Pairs, u: Array, rest: Array, slopes: Array, components: Width, factors: Array, gradient: Array
) -> None:
    """Add the contribution of every pair to `gradient`.

    `factors` holds w and w F' for every site, where w is its weight and F' is the slope of its embedding function.
    """
    nodes, starts, ends, partners, bonds, _ = pairs
    total = np.zeros(len(components))
    for s in range(len(nodes)):
        i = nodes[s]
        for p in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            j, o = ends[p], partners[p]
            tension = (factors[s, 0] + factors[o, 0]) * slopes[0, p] + (factors[s, 1] + factors[o, 1]) * slopes[1, p]
            for a in range(len(components)):
                force = tension * (rest[bonds[p], a] + (u[j, a] - u[i, a]))
                gradient[j, a] += force
                total[a] += force
        for a in range(len(components)):
            gradient[i, a] -= total[a]
            total[a] = 0.0


@compiled
def _sum_virials(
    pairs: _Pairs, u: Array, rest: Array, slopes: Array, components: Width, embedding_slopes: Array
) -> Array:
    """Return the virial of every site, in an array of shape (n + 1, m, m)."""
    nodes, starts, ends, partners, bonds, _ = pairs
    virials, g = np.zeros((len(nodes) + 1, len(components), len(components))), np.empty(len(components))
    for s in range(len(nodes)):
        for p in range(np.uint64(starts[s]), np.uint64(starts[s + 1])):
            own = slopes[0, p] + embedding_slopes[s] * slopes[1, p]
            other = slopes[0, p] + embedding_slopes[partners[p]] * slopes[1, p]
            for a in range(len(components)):
                g[a] = rest[bonds[p], a] + (u[ends[p], a] - u[nodes[s], a])
            for a in range(len(components)):
                for b in range(len(components)):
                    virials[s, a, b] += own * g[a] * g[b]
                    virials[partners[p], a, b] += other * g[a] * g[b]
    return virials
