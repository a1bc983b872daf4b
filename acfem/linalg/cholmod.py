"""Cholesky factors by CHOLMOD, through cvxopt."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.linalg.symmetric import Pattern


@dataclass(frozen=True, eq=False)
class Factor:
    solve: Callable[[Array], Array]  # takes (n,) or (n, k)
    negatives: int | None = 0  # the number of negative eigenvalues; None if pivoting hid it


class Cholmod:
    """For matrices on the `kept` entries of a pattern, eliminated in the given order."""

    def __init__(self, pattern: Pattern, order: Array, kept: Array | slice) -> None:
        from cvxopt import matrix, spmatrix

        starts, rows = pattern.scalar
        columns = np.repeat(np.arange(pattern.size), np.diff(starts))
        self._lower = spmatrix(1.0, matrix(rows[kept].astype(np.int64)), matrix(columns[kept]), (pattern.size,) * 2)
        self._order, self._kept = matrix(order), kept
        self._idle: list[Any] = []  # factors whose storage and analysis are free for reuse

    def factor(self, values: Array) -> Factor | None:
        """None if the matrix is not positive definite."""
        from cvxopt import cholmod, matrix

        cholmod.options.update(supernodal=2, nmethods=1)  # supernodal is LL^T, which fails when indefinite
        self._lower.V = matrix(values[self._kept])
        handle = self._idle.pop() if self._idle else cholmod.symbolic(self._lower, self._order)
        try:
            cholmod.numeric(self._lower, handle)
        except ArithmeticError:
            self._idle.append(handle)
            return None

        def solve(b: Array) -> Array:
            x = matrix(b)
            cholmod.solve(handle, x)
            return np.asarray(x).reshape(b.shape)

        weakref.finalize(solve, self._idle.append, handle)
        return Factor(solve)
