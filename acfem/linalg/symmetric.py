"""Symmetric matrices that share one sparsity pattern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from acfem.arrays import Array, Width, compiled, width


@dataclass(frozen=True, eq=False)
class Pattern:
    """The upper triangle of a node graph, with an m by m block on every edge and node.

    Values are stored row by row of the scalar matrix. Entry (a, b) of the k-th block of node i, which has
    `count` blocks, is at `m * m * starts[i] + (a * count + k) * m + b`. Read by columns, that is the lower
    triangle as CHOLMOD takes it, so nothing is reordered between assembly and factorisation.
    """

    starts: Array  # (nodes + 1,)
    columns: Array  # sorted in each row, so the diagonal comes first
    components: int

    @classmethod
    def of_cliques(cls, cliques: sparse.csr_array, components: int) -> "Pattern":
        """Join every two nodes that share a row of `cliques`."""
        cliques.sort_indices()
        by_node = cliques.tocsc()
        rows = (cliques.indptr, cliques.indices, by_node.indptr, by_node.indices)
        return cls(*_upper_graph(*(np.asarray(a, np.int32) for a in rows)), components)

    @property
    def size(self) -> int:
        return (len(self.starts) - 1) * self.components

    @cached_property
    def scalar(self) -> tuple[Array, Array]:
        """Row starts and column indices of the stored values."""
        m = self.components
        counts = np.repeat(np.diff(self.starts) * m, m)
        return np.concatenate([[0], np.cumsum(counts)]), _scalar_columns(self.starts, self.columns, m)

    @cached_property
    def diagonal(self) -> Array:
        """The places of the diagonal entries among the stored values."""
        m, steps = self.components, self.components * np.diff(self.starts) + 1
        return (m * m * self.starts[:-1, None] + steps[:, None] * np.arange(m)).ravel()

    def holding(self, matrix: sparse.sparray) -> "SymmetricMatrix":
        """A symmetric sparse matrix whose entries lie within this pattern, stored on it."""
        entries, m, nodes = sparse.coo_array(matrix), self.components, len(self.starts) - 1
        upper = (entries.row // m <= entries.col // m) & (entries.data != 0)
        (i, a), (j, b) = (np.divmod(index[upper].astype(np.int64), m) for index in (entries.row, entries.col))
        counts = np.diff(self.starts)
        k = np.searchsorted(np.repeat(np.arange(nodes), counts) * nodes + self.columns, i * nodes + j) - self.starts[i]
        places = m * m * self.starts[i] + (a * counts[i] + k) * m + b
        return SymmetricMatrix(self, np.bincount(places, entries.data[upper], len(self.columns) * m * m))

    def zeros(self) -> "SymmetricMatrix":
        return SymmetricMatrix(self, np.zeros(len(self.columns) * self.components**2))


@dataclass(frozen=True, eq=False)
class SymmetricMatrix:
    pattern: Pattern
    values: Array

    def plus(self, factor: float, other: "SymmetricMatrix") -> "SymmetricMatrix":
        """self + factor * other, on the same pattern."""
        return SymmetricMatrix(self.pattern, self.values + factor * other.values)

    def __matmul__(self, x: Array) -> Array:
        """The product with a vector (n,) or with vectors (n, k)."""
        if x.ndim == 2:
            return np.array([self @ column for column in x.T]).T
        p = self.pattern
        return _product(p.starts, p.columns, self.values, np.ascontiguousarray(x), width(p.components))

    def diagonal(self) -> Array:
        return self.values[self.pattern.diagonal]

    def to_scipy(self) -> sparse.csr_array:
        """Both triangles."""
        starts, columns = self.pattern.scalar
        stored = sparse.csr_array((self.values, columns, starts), shape=(self.pattern.size,) * 2)
        return (sparse.triu(stored, format="csr") + sparse.triu(stored, 1, format="csr").T).tocsr()


@compiled
def _upper_graph(starts: Array, nodes: Array, node_starts: Array, cliques: Array) -> tuple[Array, Array]:
    count = len(node_starts) - 1
    rows = np.zeros(count + 1, np.int64)
    columns = np.empty(32 * count + 1, np.int32)
    seen = np.full(count, -1, np.int32)
    end = 0
    for i in range(count):
        if end + count > len(columns):
            columns = np.concatenate((columns, np.empty_like(columns)))
        columns[end] = i
        end += 1
        for clique in cliques[node_starts[i] : node_starts[i + 1]]:
            k = starts[clique + 1] - 1
            while nodes[k] > i:
                if seen[nodes[k]] != i:
                    seen[nodes[k]] = i
                    columns[end] = nodes[k]
                    end += 1
                k -= 1
        rows[i + 1] = end
    # Two counting passes sort every row at once.
    column_starts = np.zeros(count + 1, np.int64)
    for k in range(end):
        column_starts[columns[k] + 1] += 1
    column_starts = np.cumsum(column_starts)
    cursor, owners = column_starts.copy(), np.empty(end, np.int32)
    for i in range(count):
        for k in range(rows[i], rows[i + 1]):
            owners[cursor[columns[k]]] = i
            cursor[columns[k]] += 1
    cursor, ordered = rows.copy(), np.empty(end, np.int32)
    for j in range(count):
        for k in range(column_starts[j], column_starts[j + 1]):
            ordered[cursor[owners[k]]] = j
            cursor[owners[k]] += 1
    return rows, ordered


@compiled
def _scalar_columns(starts: Array, columns: Array, m: int) -> Array:
    out = np.empty(len(columns) * m * m, np.int32)
    at = 0
    for i in range(len(starts) - 1):
        for _ in range(m):
            for k in range(starts[i], starts[i + 1]):
                for b in range(m):
                    out[at] = columns[k] * m + b
                    at += 1
    return out


@compiled
def _product(starts: Array, columns: Array, values: Array, x: Array, components: Width) -> Array:
    m = np.uint64(len(components))  # unsigned indices spare the test for negative ones
    y = np.zeros(len(x))
    for i in range(np.uint64(len(starts) - 1)):
        first, end = np.uint64(starts[i]), np.uint64(starts[i + 1])
        at = m * m * first
        for a in range(m):
            own, total = x[i * m + a], 0.0
            for b in range(m):
                total += values[at + b] * x[i * m + b]
            at += m
            for k in range(first + np.uint64(1), end):
                j = np.uint64(columns[k]) * m
                for b in range(m):
                    value = values[at + b]
                    total += value * x[j + b]
                    y[j + b] += value * own
                at += m
            y[i * m + a] += total
    return y
