"""Symmetric matrices that share one sparsity pattern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from acfem.arrays import Array, Width, compiled, width


@dataclass(frozen=True, eq=False)
class Pattern:
    """A sparsity pattern: the upper triangle of a graph of nodes, with an m by m block for every edge and node.

    Values are stored row by row of the scalar matrix. If node i has `count` blocks, entry (a, b) of its k-th block is
    at `m * m * starts[i] + (a * count + k) * m + b`. Read by columns, this is the lower triangle in the format of
    CHOLMOD, so nothing is reordered between assembly and factorisation.
    """

    starts: Array  # (nodes + 1,) the index in `columns` at which the row of each node starts
    columns: Array  # the nodes in each row, sorted so that the diagonal comes first
    components: int  # m, the number of unknowns per node

    @classmethod
    def of_cliques(cls, cliques: sparse.csr_array, components: int) -> "Pattern":
        """Return the pattern that connects every two nodes that appear in the same row of `cliques`."""
        cliques.sort_indices()
        by_node = cliques.tocsc()
        rows = (cliques.indptr, cliques.indices, by_node.indptr, by_node.indices)
        return cls(*_upper_graph(*(np.asarray(a, np.int32) for a in rows)), components)

    @property
    def size(self) -> int:
        return (len(self.starts) - 1) * self.components

    @cached_property
    def scalar(self) -> tuple[Array, Array]:
        """The row starts and the column indices of the stored values, in the scalar matrix."""
        m = self.components
        counts = np.repeat(np.diff(self.starts) * m, m)
        return np.concatenate([[0], np.cumsum(counts)]), _scalar_columns(self.starts, self.columns, m)

    @cached_property
    def diagonal(self) -> Array:
        """The indices of the diagonal entries among the stored values."""
        m, steps = self.components, self.components * np.diff(self.starts) + 1
        return (m * m * self.starts[:-1, None] + steps[:, None] * np.arange(m)).ravel()

    def holding(self, matrix: sparse.sparray) -> "SymmetricMatrix":
        """Convert a symmetric scipy matrix, whose entries must lie within this pattern, to a `SymmetricMatrix`."""
        entries, m, nodes = sparse.coo_array(matrix), self.components, len(self.starts) - 1
        upper = (entries.row // m <= entries.col // m) & (entries.data != 0)
        (i, a), (j, b) = (np.divmod(index[upper].astype(np.int64), m) for index in (entries.row, entries.col))
        counts = np.diff(self.starts)
        k = np.searchsorted(np.repeat(np.arange(nodes), counts) * nodes + self.columns, i * nodes + j) - self.starts[i]
        indices = m * m * self.starts[i] + (a * counts[i] + k) * m + b
        return SymmetricMatrix(self, np.bincount(indices, entries.data[upper], len(self.columns) * m * m))

    def zeros(self) -> "SymmetricMatrix":
        return SymmetricMatrix(self, np.zeros(len(self.columns) * self.components**2))


@dataclass(frozen=True, eq=False)
class SymmetricMatrix:
    """A sparse symmetric matrix, stored as the values on a `Pattern`."""

    pattern: Pattern
    values: Array

    def plus(self, factor: float, other: "SymmetricMatrix") -> "SymmetricMatrix":
        """Return self + factor * other. Both matrices must have the same pattern."""
        return SymmetricMatrix(self.pattern, self.values + factor * other.values)

    def __matmul__(self, x: Array) -> Array:
        """Return the product with a vector of shape (n,), or with k vectors of shape (n, k)."""
        if x.ndim == 2:
            return np.array([self @ column for column in x.T]).T
        p = self.pattern
        return _product(p.starts, p.columns, self.values, np.ascontiguousarray(x), width(p.components))

    def diagonal(self) -> Array:
        return self.values[self.pattern.diagonal]

    def to_scipy(self) -> sparse.csr_array:
        """Return the full matrix, with both triangles, as a scipy array."""
        starts, columns = self.pattern.scalar
        stored = sparse.csr_array((self.values, columns, starts), shape=(self.pattern.size,) * 2)
        return (sparse.triu(stored, format="csr") + sparse.triu(stored, 1, format="csr").T).tocsr()


@compiled
def _upper_graph(starts: Array, nodes: Array, node_starts: Array, cliques: Array) -> tuple[Array, Array]:
    """Return the `starts` and `columns` of a `Pattern`, from the nodes of each clique and the cliques of each node."""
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
    # Two passes of a counting sort put the columns of all rows in order.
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
    """Return the column of each stored value in the scalar matrix."""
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
    """Return the product of a symmetric matrix with `x`, from the blocks of its upper triangle."""
    m = np.uint64(len(components))  # with unsigned indices, numba omits its check for negative indices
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
