"""Compiled loops over a batch of sites: from nodes to bonds, and back to the gradient and the Hessian.

The sparse matrix L maps nodal displacements to changes of the bond vectors. The loops take it in the form `Slots`: each
site lists the few nodes that it involves (its "members"), and each bond refers to them by their place in that list.
Indices are unsigned, so that numba does not have to test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np

from acfem.arrays import Array, Width, compiled

_unsigned: Any = np.uint64


class Slots(NamedTuple):
    """The matrix L of a term with n sites and R bonds per site, together with the members of each site."""

    bond_starts: Array  # (n R + 1,) where each row of L starts in `nodes`, `slots` and `entries`
    nodes: Array  # the column indices of L
    entries: Array  # the values of L
    slots: Array  # the place of each node among its site's members
    site_starts: Array  # (n + 1,) where each site starts in `members`
    members: Array  # ascending within each site


@compiled
def find_slots(bond_starts: Array, nodes: Array, count: int, total: int) -> tuple[Array, Array, Array]:
    """Return `slots`, `site_starts` and `members` of `Slots`, for `count` bonds per site and `total` nodes."""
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
    """Return where the Hessian blocks of each site lie in the sparsity pattern given by `starts` and `columns`.

    For each site and each pair k <= l of its members, the second array holds the position of column l within row k. The
    first array holds the index at which the entries of each site start.
    """
    sizes = (site_starts[1:] - site_starts[:-1]).astype(np.int64)
    place_starts = np.concatenate((np.zeros(1, np.int64), np.cumsum(sizes * (sizes + 1) // 2)))
    places, at = np.empty(place_starts[-1], np.uint16), 0
    for s in range(len(sizes)):
        for k in range(site_starts[s], site_starts[s + 1]):
            first, column = _unsigned(starts[members[k]]), _unsigned(0)
            last = _unsigned(starts[members[k] + 1]) - first - _unsigned(1)
            for other in range(_unsigned(k), _unsigned(site_starts[s + 1])):
                while column < last and columns[first + column] < members[other]:
                    column += _unsigned(1)
                places[at] = column
                at += 1
    return place_starts, places


@compiled
def stretch(
    bond_starts: Array, nodes: Array, entries: Array, first: int, u: Array, rest: Array, g: Array, components: Width
) -> None:
    """Compute the bond vectors g = rest + L u, in place, for the sites from `first` on.

    `rest` holds the bond vectors at u = 0. It has one row for each of these sites, or a single row for all.
    """
    count = g.shape[1]
    for s in range(len(g)):
        row = s if len(rest) > 1 else 0
        for r in range(count):
            bond = _unsigned((first + s) * count + r)
            for a in range(len(components)):
                total = 0.0
                for f in range(_unsigned(bond_starts[bond]), _unsigned(bond_starts[bond + _unsigned(1)])):
                    total += entries[f] * u[nodes[f], a]
                g[s, r, a] = rest[_unsigned(row), r, a] + total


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
    """Add L^T w x to `out`, for as many sites from `first` on as `weights` has entries.

    `x` has one row for each of these sites, or a single row for all.
    """
    count = x.shape[1]
    for s in range(len(weights)):
        row = _unsigned(s if len(x) > 1 else 0)
        for r in range(count):
            bond = _unsigned((first + s) * count + r)
            for f in range(_unsigned(bond_starts[bond]), _unsigned(bond_starts[bond + _unsigned(1)])):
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
    """Add L^T w (diagonal + dense + c q q^T) L to the upper triangle of the Hessian, which `values` holds.

    A part that is absent is passed as an array without rows. The last part is formed as c J^T J with the short vector J
    = L^T q, and never as blocks between pairs of bonds.
    """
    m, one = _unsigned(len(components)), _unsigned(1)
    bond_starts, _, entries, slots, site_starts, members = stencil
    count = _unsigned((len(bond_starts) - 1) // (len(site_starts) - 1))
    widest = np.int64(0)
    for s in range(first, first + len(weights)):
        widest = max(widest, np.int64(site_starts[s + 1] - site_starts[s]))
    rows, strides, lists = np.empty(widest, np.uint64), np.empty(widest, np.uint64), np.empty(widest, np.uint64)
    jacobian, bond_row = np.empty((widest, len(components))), np.empty((widest, len(components), len(components)))
    left, touched = np.empty(len(components)), np.empty(widest, np.uint64)
    for s in range(_unsigned(len(weights))):
        site, w = _unsigned(first) + s, weights[s]
        size, bonds = _unsigned(site_starts[site + one] - site_starts[site]), site * count
        at = _unsigned(place_starts[site])
        # The block between the members k and l starts at rows[k] + m * places[lists[k] + l].
        for k in range(size):
            node = _unsigned(members[_unsigned(site_starts[site]) + k])
            rows[k], strides[k] = m * m * _unsigned(starts[node]), m * _unsigned(starts[node + one] - starts[node])
            lists[k] = at - k
            at += size - k
        for r in range(count if len(diagonal) else _unsigned(0)):
            for e in range(_unsigned(bond_starts[bonds + r]), _unsigned(bond_starts[bonds + r + one])):
                k = _unsigned(slots[e])
                for f in range(e, _unsigned(bond_starts[bonds + r + one])):  # rows of L are sorted, like the members
                    block = rows[k] + m * _unsigned(places[lists[k] + _unsigned(slots[f])])
                    factor = w * entries[e] * entries[f]
                    for a in range(m):
                        for b in range(m):
                            values[block + a * strides[k] + b] += factor * diagonal[s, r, a, b]
        for r in range(_unsigned(dense.shape[1])):
            if bond_starts[bonds + r] == bond_starts[bonds + r + one]:
                continue
            for k in range(size):
                for a in range(m):
                    for b in range(m):
                        bond_row[k, a, b] = 0.0
            for other in range(_unsigned(dense.shape[1])):
                for f in range(_unsigned(bond_starts[bonds + other]), _unsigned(bond_starts[bonds + other + one])):
                    for a in range(m):
                        for b in range(m):
                            bond_row[slots[f], a, b] += entries[f] * dense[s, r, a, other, b]
            for e in range(_unsigned(bond_starts[bonds + r]), _unsigned(bond_starts[bonds + r + one])):
                k, factor = _unsigned(slots[e]), w * entries[e]
                for other in range(k, size):
                    block = rows[k] + m * _unsigned(places[lists[k] + other])
                    for a in range(m):
                        for b in range(m):
                            values[block + a * strides[k] + b] += factor * bond_row[other, a, b]
        if not len(q):
            continue
        for k in range(size):
            for a in range(m):
                jacobian[k, a] = 0.0
        for r in range(count):
            for f in range(_unsigned(bond_starts[bonds + r]), _unsigned(bond_starts[bonds + r + one])):
                for a in range(m):
                    jacobian[slots[f], a] += entries[f] * q[s, r, a]
        used = _unsigned(0)
        for k in range(size):  # members beyond the cutoff have J = 0
            touched[used], magnitude = k, 0.0
            for a in range(m):
                magnitude += abs(jacobian[k, a])
            used += _unsigned(magnitude != 0)
        for i in range(used):
            k = touched[i]
            for a in range(m):
                left[a] = w * c[s] * jacobian[k, a]
            for j in range(i, used):
                other = touched[j]
                block = rows[k] + m * _unsigned(places[lists[k] + other])
                for a in range(m):
                    for b in range(m):
                        values[block + a * strides[k] + b] += left[a] * jacobian[other, b]
