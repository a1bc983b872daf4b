"""Compiled loops over a batch of sites: from nodes to bonds, and back to the gradient and the Hessian.

A term's stencil arrives as `Slots`: each site lists its own few nodes, and each bond refers to those by number.
Indices are unsigned, which spares numba's test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np

from acfem.arrays import Array, Width, compiled

_U: Any = np.uint64


class Slots(NamedTuple):
    bond_starts: Array  # (n R + 1,) into `nodes`, `slots` and `entries`: the rows of L
    nodes: Array
    entries: Array
    slots: Array  # the place of each node among its site's members
    site_starts: Array  # (n + 1,) into `members`
    members: Array  # ascending within each site


@compiled
def find_slots(bond_starts: Array, nodes: Array, count: int, total: int) -> tuple[Array, Array, Array]:
    """The last three fields of `Slots`, for `count` bonds a site and `total` nodes."""
    sites = (len(bond_starts) - 1) // count
    slots, members = np.empty(len(nodes), np.uint16), np.empty(len(nodes), np.uint32)
    site_starts, place = np.zeros(sites + 1, np.uint32), np.full(total, -1, np.int64)
    end = 0
    for s in range(sites):
        first = end
        for f in range(bond_starts[s * count], bond_starts[(s + 1) * count]):
            if place[nodes[f]] < first:
                place[nodes[f]], k = first, end
                while k > first and members[k - 1] > nodes[f]:
                    members[k] = members[k - 1]
                    k -= 1
                members[k] = nodes[f]
                end += 1
        for k in range(first, end):
            place[members[k]] = k
        for f in range(bond_starts[s * count], bond_starts[(s + 1) * count]):
            slots[f] = place[nodes[f]] - first
        site_starts[s + 1] = end
    return slots, site_starts, members[:end].copy()


@compiled
def find_places(starts: Array, columns: Array, site_starts: Array, members: Array) -> tuple[Array, Array]:
    """For each site and each pair k <= l of its members: how far along the pattern's row k the column l is."""
    sizes = (site_starts[1:] - site_starts[:-1]).astype(np.int64)
    place_starts = np.concatenate((np.zeros(1, np.int64), np.cumsum(sizes * (sizes + 1) // 2)))
    places, at = np.empty(place_starts[-1], np.uint16), 0
    for s in range(len(sizes)):
        for k in range(site_starts[s], site_starts[s + 1]):
            first, column = _U(starts[members[k]]), _U(0)
            last = _U(starts[members[k] + 1]) - first - _U(1)
            for other in range(_U(k), _U(site_starts[s + 1])):
                while column < last and columns[first + column] < members[other]:
                    column += _U(1)
                places[at] = column
                at += 1
    return place_starts, places


@compiled
def stretch(
    bond_starts: Array, nodes: Array, entries: Array, first: int, u: Array, rest: Array, g: Array, components: Width
) -> None:
    """g = rest + L u for the sites from `first` on; `rest` has one row for each of them, or one for all."""
    count = g.shape[1]
    for s in range(len(g)):
        row = s if len(rest) > 1 else 0
        for r in range(count):
            bond = _U((first + s) * count + r)
            for a in range(len(components)):
                total = 0.0
                for f in range(_U(bond_starts[bond]), _U(bond_starts[bond + _U(1)])):
                    total += entries[f] * u[nodes[f], a]
                g[s, r, a] = rest[_U(row), r, a] + total


@compiled
def gather(
    bond_starts: Array,
    nodes: Array,
    entries: Array,
    first: int,
    weights: Array,
    x: Array,
    out: Array,
    components: Width,
) -> None:
    """out += L^T w x, over the sites from `first` on that `weights` has; `x` has a row for each, or one for all."""
    count = x.shape[1]
    for s in range(len(weights)):
        row = _U(s if len(x) > 1 else 0)
        for r in range(count):
            bond = _U((first + s) * count + r)
            for f in range(_U(bond_starts[bond]), _U(bond_starts[bond + _U(1)])):
                c = entries[f] * weights[s]
                for a in range(len(components)):
                    out[nodes[f], a] += c * x[row, r, a]


@compiled
def add_hessian(
    values: Array,
    starts: Array,
    stencil: Slots,
    place_starts: Array,
    places: Array,
    first: int,
    weights: Array,
    diagonal: Array,
    dense: Array,
    c: Array,
    q: Array,
    components: Width,
) -> None:
    """H += L^T w (diagonal + dense + c q q^T) L on the upper triangle; parts that are absent have no rows.

    The last part is formed as c J^T J with the short vector J = L^T q, never as blocks between bonds.
    """
    m, one = _U(len(components)), _U(1)
    bond_starts, _, entries, slots, site_starts, members = stencil
    count = _U((len(bond_starts) - 1) // (len(site_starts) - 1))
    widest = np.int64(0)
    for s in range(first, first + len(weights)):
        widest = max(widest, np.int64(site_starts[s + 1] - site_starts[s]))
    rows, strides, lists = np.empty(widest, np.uint64), np.empty(widest, np.uint64), np.empty(widest, np.uint64)
    jacobian, pulled = np.empty((widest, len(components))), np.empty((widest, len(components), len(components)))
    left, touched = np.empty(len(components)), np.empty(widest, np.uint64)
    for s in range(_U(len(weights))):
        site, w = _U(first) + s, weights[s]
        size, bonds = _U(site_starts[site + one] - site_starts[site]), site * count
        at = _U(place_starts[site])
        for k in range(size):  # member k's block with member l is at rows[k] + m * places[lists[k] + l]
            node = _U(members[_U(site_starts[site]) + k])
            rows[k], strides[k] = m * m * _U(starts[node]), m * _U(starts[node + one] - starts[node])
            lists[k] = at - k
            at += size - k
        for r in range(count if len(diagonal) else _U(0)):
            for e in range(_U(bond_starts[bonds + r]), _U(bond_starts[bonds + r + one])):
                k = _U(slots[e])
                for f in range(e, _U(bond_starts[bonds + r + one])):  # a row of L is sorted, like the members
                    block, factor = rows[k] + m * _U(places[lists[k] + _U(slots[f])]), w * entries[e] * entries[f]
                    for a in range(m):
                        for b in range(m):
                            values[block + a * strides[k] + b] += factor * diagonal[s, r, a, b]
        for r in range(_U(dense.shape[1])):
            if bond_starts[bonds + r] == bond_starts[bonds + r + one]:
                continue
            for k in range(size):
                for a in range(m):
                    for b in range(m):
                        pulled[k, a, b] = 0.0
            for other in range(_U(dense.shape[1])):
                for f in range(_U(bond_starts[bonds + other]), _U(bond_starts[bonds + other + one])):
                    for a in range(m):
                        for b in range(m):
                            pulled[slots[f], a, b] += entries[f] * dense[s, r, a, other, b]
            for e in range(_U(bond_starts[bonds + r]), _U(bond_starts[bonds + r + one])):
                k, factor = _U(slots[e]), w * entries[e]
                for other in range(k, size):
                    block = rows[k] + m * _U(places[lists[k] + other])
                    for a in range(m):
                        for b in range(m):
                            values[block + a * strides[k] + b] += factor * pulled[other, a, b]
        if not len(q):
            continue
        for k in range(size):
            for a in range(m):
                jacobian[k, a] = 0.0
        for r in range(count):
            for f in range(_U(bond_starts[bonds + r]), _U(bond_starts[bonds + r + one])):
                for a in range(m):
                    jacobian[slots[f], a] += entries[f] * q[s, r, a]
        used = _U(0)
        for k in range(size):  # members beyond the cutoff have J = 0
            touched[used], magnitude = k, 0.0
            for a in range(m):
                magnitude += abs(jacobian[k, a])
            used += _U(magnitude != 0)
        for i in range(used):
            k = touched[i]
            for a in range(m):
                left[a] = w * c[s] * jacobian[k, a]
            for j in range(i, used):
                other = touched[j]
                block = rows[k] + m * _U(places[lists[k] + other])
                for a in range(m):
                    for b in range(m):
                        values[block + a * strides[k] + b] += left[a] * jacobian[other, b]
