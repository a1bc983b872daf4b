"""A rough and fast inverse of a sparse Hermitian positive matrix, for a preconditioner."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from acfem.arrays import Array, compiled

# An entry of the factor is dropped below this fraction of the diagonal. That halves it, and it stays positive.
_NEGLIGIBLE = 3e-4


class RoughInverse:
    """The factorisation L D L^H in single precision, without the small entries of L."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        lu = splu(matrix.tocsc().astype(np.complex64), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        lower, pivots = sparse.tril(lu.L, -1, format="coo"), np.abs(lu.U.diagonal())
        kept = np.abs(lower.data) * np.sqrt(pivots[lower.col] / pivots[lower.row]) > _NEGLIGIBLE
        lower = sparse.csc_array((lower.data[kept], (lower.row[kept], lower.col[kept])), lower.shape)
        # Unsigned indices spare the kernel a test of each.
        self._parts = lu.perm_c, lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32), lower.data, 1 / pivots

    def apply(self, rows: Array) -> None:
        """Replace each row of a `complex64` array by its product with the inverse."""
        _substitute(*self._parts, rows)


@compiled
def _substitute(places: Array, starts: Array, indices: Array, values: Array, scales: Array, rows: Array) -> None:
    x = np.empty(len(places), np.complex64)
    for row in rows:
        for i in range(len(x)):
            x[places[i]] = row[i]
        for j in range(len(x)):
            known = x[j]
            for k in range(starts[j], starts[j + 1]):
                x[indices[k]] -= values[k] * known
        for j in range(len(x) - 1, -1, -1):
            total = x[j] * scales[j]
            for k in range(starts[j], starts[j + 1]):
                total -= np.conj(values[k]) * x[indices[k]]
            x[j] = total
        for i in range(len(x)):
            row[i] = x[places[i]]
