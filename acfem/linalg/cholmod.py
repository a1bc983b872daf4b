"""Sparse Cholesky factorisation with CHOLMOD, called through cvxopt."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.linalg.symmetric import Pattern


@dataclass(frozen=True, eq=False)
class Factor:
    """A factorised matrix, with which linear systems are solved."""

    solve: Callable[[Array], Array]  # takes right-hand sides of shape (n,) or (n, k)
    negatives: int | None = 0  # the number of negative eigenvalues, or None if pivoting made it unknown


class Cholmod:
    """A factoriser for matrices on the `kept` entries of a pattern. Unknowns are eliminated in the given order."""

    def __init__(self, pattern: Pattern, order: Array, kept: Array | slice) -> None:
        from cvxopt import matrix, spmatrix

        starts, rows = pattern.scalar
        columns = np.repeat(np.arange(pattern.size), np.diff(starts))
        self._lower = spmatrix(1.0, matrix(rows[kept].astype(np.int64)), matrix(columns[kept]), (pattern.size,) * 2)
        self._order, self._kept = matrix(order), kept
        self._reusable: list[Any] = []  # factors no longer in use, whose storage and symbolic analysis can be reused

    def factor(self, values: Array, is_definite: bool = False) -> Factor | None:
        """Return the Cholesky factor of the matrix with these values, or None if it is not positive definite.

        If the caller knows that all its matrices are, CHOLMOD may choose its simplicial method for a sparse factor,
        with which a solution takes a third of the time.
        """
        from cvxopt import cholmod, matrix

        # The supernodal method computes L L^T, and so fails for an indefinite matrix.
        cholmod.options.update(supernodal=1 if is_definite else 2, nmethods=1)
        self._lower.V = matrix(values[self._kept])
        handle = self._reusable.pop() if self._reusable else cholmod.symbolic(self._lower, self._order)
        try:
            cholmod.numeric(self._lower, handle)
        except ArithmeticError:
            self._reusable.append(handle)
            return None

        def solve(b: Array) -> Array:
            x = matrix(b)
            cholmod.solve(handle, x)
            return np.asarray(x).reshape(b.shape)

        weakref.finalize(solve, self._reusable.append, handle)
        return Factor(solve)
