"""Sparse factorisation, which also certifies definiteness.

CHOLMOD serves when `cvxopt` is installed, and SuperLU otherwise or when ACFEM_SOLVER=superlu.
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

_FLOPS_PER_SECOND = 5e10  # of a fast core, so that a factorisation is refused only if it cannot finish in time
_ROUNDING = 1e-12  # of a typical diagonal entry; what is left of entries that a symmetry cancels


def factorisation_library() -> str:
    """The name of the factorisation in use. Its library is loaded."""
    installed = importlib.util.find_spec("cvxopt") is not None
    name = os.environ.get("ACFEM_SOLVER", "cholmod" if installed else "superlu").lower()
    if name not in ("cholmod", "superlu"):
        raise unknown_name_error("ACFEM_SOLVER", name, ["cholmod", "superlu"])
    if name == "cholmod":
        require_extra("cvxopt.cholmod", "fast")
    return name


def _threads(flops: float) -> AbstractContextManager[Any]:
    """Only a heavy factorisation gains from more threads, and only if CHOLMOD's BLAS has them."""
    return threadpool_limits(threads()) if flops >= 1e10 else nullcontext()


class Factoriser:
    """Factorises matrices of one pattern. The order and the symbolic analysis are reused."""

    def __init__(self, pattern: Pattern, points: Array) -> None:
        self.pattern = pattern
        self.order, self.flops = nested_dissection(pattern, points)
        self.backend = factorisation_library()
        self.count = 0  # numerical factorisations so far

    @property
    def affordable(self) -> bool:
        """Whether a factorisation takes some seconds at most. If not, it serves only where the answer needs it."""
        return self.flops < (1e11 if self.backend == "cholmod" else 1.5e10)

    def cholesky(self, matrix: SymmetricMatrix) -> Factor | None:
        """The factor, or None if the matrix is not positive definite."""
        if not np.isfinite(matrix.values.sum()):
            return None
        require_time(self.flops / _FLOPS_PER_SECOND)
        if self.backend == "cholmod":
            self.count += 1
            with _threads(self.flops):
                return (self._parted if self._has_mirror(matrix) else self._whole).factor(matrix.values)
        factor = self.indefinite(matrix)
        return factor if factor is not None and factor.negatives == 0 else None

    def held(self, matrix: SymmetricMatrix, unknowns: Array) -> Factor | None:
        """The factor with its inertia, if springs on a few unknowns make the matrix definite; otherwise None.

        Woodbury's identity takes the springs out again. That is several times faster than `indefinite`.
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
        """The factor of any symmetric matrix, with its inertia; None if it is singular."""
        self.count += 1
        order, back = self.order, np.argsort(self.order)
        permuted = matrix.to_scipy()[order][:, order].tocsc()
        try:
            lu = splu(permuted, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as error:  # which SuperLU raises for a lack of memory too
            if "singular" in str(error):
                return None
            raise MemoryError(str(error)) from None
        # The diagonal of U gives the inertia only if no row was exchanged, which needs a zero pivot.
        negatives = int(np.sum(lu.U.diagonal() < 0)) if np.array_equal(lu.perm_r, lu.perm_c) else None
        return Factor(lambda b: lu.solve(b[order])[back], negatives)

    def _has_mirror(self, matrix: SymmetricMatrix) -> bool:
        """Whether motion along z is free of that in the plane, as in a state with a mirror plane normal to its columns.

        The matrix then falls into two, which together take a third of the work.
        """
        if self.pattern.components < 3:
            return False
        return bool(np.abs(matrix.values[self._across]).max() <= _ROUNDING * np.median(np.abs(matrix.diagonal())))

    @cached_property
    def _across(self) -> Array:
        """For each stored value, whether it joins a z component to another."""
        starts, columns = self.pattern.scalar
        return np.repeat(np.arange(self.pattern.size) % 3 == 2, np.diff(starts)) != (columns % 3 == 2)

    @cached_property
    def _whole(self) -> Cholmod:
        return Cholmod(self.pattern, self.order, slice(None))

    @cached_property
    def _parted(self) -> Cholmod:
        order = self.order[np.argsort(self.order % 3 == 2, kind="stable")]
        return Cholmod(self.pattern, order, np.flatnonzero(~self._across))
