"""Compiled loops that add a term's second derivatives to the values of a `Pattern`.

They run over the rows of the Hessian. A row's columns are marked once, so no scatter map is stored.
A sparse matrix arrives as its (starts, indices, values).
"""

import numpy as np

from acfem.arrays import Array, Width, compiled

Rows = tuple[Array, Array, Array]


@compiled
def add_blocks(
    values: Array,
    starts: Array,
    columns: Array,
    stencil: Rows,
    transposed: Rows,
    weights: Array,
    diagonal: Array,
    dense: Array,
    components: Width,
) -> None:
    """H += L^T (w A) L, for the parts `diagonal` (n, R, m, m) and `dense` (n, R', m, R', m); either may be empty."""
    m = len(components)
    bond_starts, nodes, entries = stencil
    node_starts, bonds, transposed_entries = transposed
    count = (len(bond_starts) - 1) // len(weights)
    place = np.empty(len(starts) - 1, np.int64)
    for i in range(len(starts) - 1):
        if node_starts[i] == node_starts[i + 1]:
            continue
        stride = m * (starts[i + 1] - starts[i])
        for k in range(starts[i], starts[i + 1]):
            place[columns[k]] = m * (m * starts[i] + k - starts[i])
        for e in range(node_starts[i], node_starts[i + 1]):
            bond = bonds[e]
            s = bond // count
            r, left = bond - s * count, transposed_entries[e] * weights[s]
            if len(diagonal):
                for f in range(bond_starts[bond], bond_starts[bond + 1]):
                    if nodes[f] >= i:
                        at, c = place[nodes[f]], left * entries[f]
                        for a in range(m):
                            for b in range(m):
                                values[np.uint64(at + a * stride + b)] += c * diagonal[s, r, a, b]
            for other in range(dense.shape[1] if r < dense.shape[1] else 0):
                for f in range(bond_starts[s * count + other], bond_starts[s * count + other + 1]):
                    if nodes[f] >= i:
                        at, c = place[nodes[f]], left * entries[f]
                        for a in range(m):
                            for b in range(m):
                                values[np.uint64(at + a * stride + b)] += c * dense[s, r, a, other, b]


@compiled
def add_outer(
    values: Array,
    starts: Array,
    columns: Array,
    stencil: Rows,
    cliques: Rows,
    transposed: Rows,
    factors: Array,
    q: Array,
    components: Width,
) -> None:
    """H += J^T diag(factors) J, where row s of the sparse J is L^T q[s]: the embedding part of an EAM.

    `cliques` lists the nodes of each site; `transposed` the sites of each node, with their slot in `cliques`.
    """
    m, count = len(components), q.shape[1]
    bond_starts, nodes, entries = stencil
    site_starts, members, _ = cliques
    node_starts, sites, slots = transposed
    place = np.empty(len(starts) - 1, np.uint64)
    jacobian = np.zeros((len(members), m))
    for s in range(len(factors)):
        for k in range(site_starts[s], site_starts[s + 1]):
            place[members[k]] = k
        for r in range(count):
            for f in range(bond_starts[s * count + r], bond_starts[s * count + r + 1]):
                for a in range(m):
                    jacobian[place[nodes[f]], a] += entries[f] * q[s, r, a]
    left = np.empty(m)
    for i in range(len(starts) - 1):
        if node_starts[i] == node_starts[i + 1]:
            continue
        stride = np.uint64(m * (starts[i + 1] - starts[i]))
        for k in range(starts[i], starts[i + 1]):
            place[columns[k]] = m * (m * starts[i] + k - starts[i])
        for e in range(node_starts[i], node_starts[i + 1]):
            s = sites[e]
            for a in range(m):
                left[a] = factors[s] * jacobian[slots[e], a]
            for k in range(np.uint64(slots[e]), np.uint64(site_starts[s + 1])):
                at = place[np.uint64(members[k])]
                for a in range(m):
                    for b in range(m):
                        values[at + np.uint64(a) * stride + np.uint64(b)] += left[a] * jacobian[k, b]
