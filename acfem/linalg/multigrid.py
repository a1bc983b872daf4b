"""An approximate inverse of a scalar Laplacian, for meshes whose factor would be dear."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from acfem.arrays import Array

_COARSEST = 3000  # unknowns, which are factorised
# Quadratic elements have positive entries off the diagonal. Counting only the negative ones as strong keeps the
# iterations within a fifth of those with the exact inverse.
_STRENGTH = ("classical", {"theta": 0.25, "norm": "min"})


def multigrid(matrix: sparse.csr_array) -> Callable[[Array], Array]:
    """One symmetric V-cycle of classical algebraic multigrid, on each column of (n, k)."""
    from pyamg import ruge_stuben_solver

    narrow = sparse.csr_matrix((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)))
    cycle = ruge_stuben_solver(
        narrow,
        _STRENGTH,
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=_COARSEST,
        coarse_solver="splu",
    ).aspreconditioner()
    return lambda b: np.column_stack([cycle @ np.ascontiguousarray(column) for column in b.T])
