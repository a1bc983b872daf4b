"""An approximate inverse of a scalar Laplacian, for meshes on which a factorisation would be too expensive."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from acfem.arrays import Array

_MAX_COARSE_UNKNOWNS = 3000  # the size of the coarsest level, which is solved by factorisation
# Quadratic elements have positive entries off the diagonal. If only the negative entries count as strong
# connections, the number of iterations stays within 20% of that with the exact inverse.
_CONNECTION_STRENGTH = ("classical", {"theta": 0.25, "norm": "min"})


def multigrid(matrix: sparse.csr_array) -> Callable[[Array], Array]:
    """Return a function that applies one symmetric V-cycle of classical algebraic multigrid.

    The function takes an array of shape (n, k), and treats each column separately.
    """
    from pyamg import ruge_stuben_solver

    with_int32_indices = sparse.csr_matrix(
        (matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32))
    )
    cycle = ruge_stuben_solver(
        with_int32_indices,
        _CONNECTION_STRENGTH,
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=_MAX_COARSE_UNKNOWNS,
        coarse_solver="splu",
    ).aspreconditioner()
    return lambda b: np.column_stack([cycle @ np.ascontiguousarray(column) for column in b.T])
