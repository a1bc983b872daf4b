"""Sparse factorisation, which also proves whether a matrix is positive definite.

CHOLMOD is used if `cvxopt` is installed. SuperLU is used otherwise, or if ACFEM_SOLVER=superlu.
"""

import importlib.util
import os
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from acfem.arrays import Array
from acfem.clock import require_time
from acfem.errors import require_extra, unknown_name_error
from acfem.linalg.cholmod import Cholmod, Factor
from acfem.linalg.ordering import nested_dissection
from acfem.linalg.symmetric import Pattern, SymmetricMatrix
from acfem.machine import threads

# The speed of a fast core, so that a factorisation is refused only if it cannot finish in time.
_FLOPS_PER_SECOND = 5e10
_ZERO_TOLERANCE = 1e-12  # entries that vanish by symmetry are below this fraction of a typical diagonal entry


def factorisation_library() -> str:
    """Load the library that factorises matrices, and return its name."""
    installed = importlib.util.find_spec("cvxopt") is not None
    name = os.environ.get("ACFEM_SOLVER", "cholmod" if installed else "superlu").lower()
    if name not in ("cholmod", "superlu"):
        raise unknown_name_error("ACFEM_SOLVER", name, ["cholmod", "superlu"])
    if name == "cholmod":
        require_extra("cvxopt.cholmod", "fast")
    return name


def _limit_threads(flops: float) -> AbstractContextManager[Any]:
    """Return a context that gives a large factorisation all allowed threads.

    A small factorisation gains nothing from threads, and a large one gains only if CHOLMOD's BLAS is multithreaded.
    """
    return threadpool_limits(threads()) if flops >= 1e10 else nullcontext()


class Factoriser:
    """A factoriser for matrices of one sparsity pattern. It reuses the ordering and the symbolic analysis."""

    def __init__(self, pattern: Pattern, points: Array, is_definite: bool = False) -> None:
        """`is_definite` says that every matrix will be positive definite, so that no proof is needed."""
        self.pattern, self._is_definite = pattern, is_definite
        self.order, self.flops = nested_dissection(pattern, points)
        self.backend = factorisation_library()
        self.count = 0  # the number of numerical factorisations so far

    @property
    def affordable(self) -> bool:
        """Whether a factorisation takes at most a few seconds. If not, it is used only where the answer needs it."""
        return self.flops < (1e11 if self.backend == "cholmod" else 1.5e10)

    def cholesky(self, matrix: SymmetricMatrix) -> Factor | None:
        """Return the Cholesky factor, or None if the matrix is not positive definite."""
        if not np.isfinite(matrix.values.sum()):
            return None
        require_time(self.flops / _FLOPS_PER_SECOND)
        if self.backend == "cholmod":
            self.count += 1
            with _limit_threads(self.flops):
                cholmod = self._decoupled_cholmod if self._has_mirror(matrix) else self._full_cholmod
                return cholmod.factor(matrix.values, self._is_definite)
        factor = self.indefinite(matrix)
        return factor if factor is not None and factor.negatives == 0 else None

    def held(self, matrix: SymmetricMatrix, unknowns: Array) -> Factor | None:
        """Factorise a matrix that becomes positive definite when stiff springs hold the given few unknowns.

        Return the factor with its number of negative eigenvalues, or None if the springs do not suffice. The Woodbury
        identity removes the springs again. This is several times faster than `indefinite`.
        """
        springs, forces = self.pattern.zeros(), np.zeros((self.pattern.size, len(unknowns)))
        stiffness = float(np.abs(matrix.diagonal()).max())
        springs.values[self.pattern.diagonal[unknowns]] = forces[unknowns, np.arange(len(unknowns))] = 1
        if (factor := self.cholesky(matrix.plus(stiffness, springs))) is None:
            return None
        responses = factor.solve(forces)
        values, vectors = np.linalg.eigh(np.eye(len(unknowns)) / stiffness - responses[unknowns])
        release = responses @ (vectors / values) @ vectors.T
        return Factor(lambda b: (x := factor.solve(b)) + release @ x[unknowns], int(np.sum(values < 0)))

    def indefinite(self, matrix: SymmetricMatrix) -> Factor | None:
        """Return the factor of any symmetric matrix with its number of negative eigenvalues, or None if singular."""
        self.count += 1
        order, inverse_order = self.order, np.argsort(self.order)
        permuted = matrix.to_scipy()[order][:, order].tocsc()
        try:
            lu = splu(permuted, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as error:  # SuperLU also raises this when it runs out of memory
            if "singular" in str(error):
                return None
            raise MemoryError(str(error)) from None
        # The signs on the diagonal of U are those of the eigenvalues only if no rows were exchanged. Rows are exchanged
        # only at a zero pivot.
        negatives = int(np.sum(lu.U.diagonal() < 0)) if np.array_equal(lu.perm_r, lu.perm_c) else None
        return Factor(lambda b: lu.solve(b[order])[inverse_order], negatives)

    def _has_mirror(self, matrix: SymmetricMatrix) -> bool:
        """Return whether motion along z is decoupled from motion in the x-y plane.

        That is so in a state with a mirror plane normal to the columns. The matrix then splits into two blocks, whose
        factorisations together take a third of the work.
        """
        if self.pattern.components < 3:
            return False
        return bool(
            np.abs(matrix.values[self._couples_z_to_plane]).max()
            <= _ZERO_TOLERANCE * np.median(np.abs(matrix.diagonal()))
        )

    @cached_property
    def _couples_z_to_plane(self) -> Array:
        """A mask of the stored values that couple a z component to an x or y component."""
        starts, columns = self.pattern.scalar
        return np.repeat(np.arange(self.pattern.size) % 3 == 2, np.diff(starts)) != (columns % 3 == 2)

    @cached_property
    def _full_cholmod(self) -> Cholmod:
        return Cholmod(self.pattern, self.order, slice(None))

    @cached_property
    def _decoupled_cholmod(self) -> Cholmod:
        order = self.order[np.argsort(self.order % 3 == 2, kind="stable")]
        return Cholmod(self.pattern, order, np.flatnonzero(~self._couples_z_to_plane))
