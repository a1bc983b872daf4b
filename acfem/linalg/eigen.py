"""The lowest eigenpairs of the generalised problem A x = lambda B x, for symmetric A and positive definite B.

A block method is used for two reasons. The single-vector Lanczos method misses one mode of a degenerate pair, and a
block method can start from the modes of the last load step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.linalg.cholmod import Factor
from acfem.linalg.factor import Factoriser
from acfem.linalg.symmetric import SymmetricMatrix

Operator = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Modes:
    """Approximations of the k lowest eigenpairs."""

    values: Array  # (k,) in ascending order; each is an upper bound of the exact eigenvalue
    vectors: Array  # (n, k) the eigenvectors, which are orthonormal with respect to B
    errors: Array  # (k,) the squared residuals in the norm of the preconditioner


def lobpcg(
    a: Operator,
    b: Operator,
    precondition: Operator,
    start: Array,
    count: int,
    done: Callable[[Modes], Array],
    limit: int,
) -> Modes:
    """Return the lowest `count` eigenpairs by the locally optimal block preconditioned conjugate gradient method.

    The iteration stops when `done` is True for every pair, or after `limit` steps. Unlike scipy's version, it starts
    from any number of columns, which may be dependent, and it measures residuals in the norm of the preconditioner.
    """
    block = start
    for _ in range(limit + 1):
        basis = qr(block, mode="economic", check_finite=False)[0]
        a_basis, b_basis = a(basis), b(basis)
        sizes, axes = np.linalg.eigh(basis.T @ b_basis)
        axes = axes[:, sizes > 0] / np.sqrt(sizes[sizes > 0])  # rounding may make a nearly singular B indefinite
        values, weights = np.linalg.eigh(axes.T @ (basis.T @ a_basis) @ axes)
        values, weights = values[:count], axes @ weights[:, :count]
        residuals = a_basis @ weights - b_basis @ (weights * values)
        steps = precondition(residuals)
        modes = Modes(values, basis @ weights, np.abs(np.sum(residuals * steps, axis=0)))
        if (is_done := done(modes)).all():
            break
        block = np.hstack([modes.vectors, block[:, :count], steps[:, ~is_done]])
    return modes


def shift_below(a: SymmetricMatrix, b: SymmetricMatrix, factoriser: Factoriser) -> tuple[float, Factor]:
    """Return a shift that is proved to lie below every eigenvalue, and the Cholesky factor of A - shift * B."""
    scale = float(np.abs(a.diagonal() / b.diagonal()).max()) or 1.0
    for shift in (0.0, *(-scale * 8.0 ** np.arange(-2, 12))):
        if (factor := factoriser.cholesky(a.plus(-shift, b))) is not None:
            return shift, factor
    raise SolverError("the Hessian is not finite, so it has no eigenvalues. Check the potential.")


def lowest_modes(
    a: SymmetricMatrix, b: SymmetricMatrix, factoriser: Factoriser, count: int = 1, tolerance: float = 1e-10
) -> Modes:
    """Return the lowest `count` eigenpairs, with the lowest eigenvalue bracketed by Cholesky factorisations.

    The accuracy of that eigenvalue is `tolerance` times the typical stiffness, which is the median ratio of the
    diagonals of A and B. The shift rises towards the lowest eigenvalue. This separates the eigenvalues, which lie in
    clusters when B is the gradient norm.
    """
    margin = tolerance * (float(np.median(np.abs(a.diagonal() / b.diagonal()))) or 1.0)
    lower, factor = shift_below(a, b, factoriser)
    vectors = factor.solve(np.random.default_rng(0).normal(size=(a.pattern.size, count + 1)))
    upper, fraction = np.inf, 0.03
    for _ in range(100):
        is_bracketed = upper - lower <= 2 * margin
        modes = lobpcg(
            a.__matmul__,
            b.__matmul__,
            factor.solve,
            vectors,
            count,
            lambda m: m.errors < margin * 1e-3,
            60 if is_bracketed else 8,
        )
        if is_bracketed:
            return modes
        vectors, upper = modes.vectors, min(upper, modes.values[0])
        if upper - lower <= 2 * margin:
            continue
        converged = modes.errors[0] < margin * 1e-3 and upper == modes.values[0]
        shift = upper - (margin if converged else max(margin, fraction * (upper - lower)))
        if (closer := factoriser.cholesky(a.plus(-shift, b))) is not None:
            lower, factor, fraction = shift, closer, 0.03
        else:  # a lower mode exists that the block has missed
            upper, fraction = shift, 0.5
            noise = np.random.default_rng(factoriser.count).normal(size=(len(vectors), 1))
            vectors = np.hstack([vectors, factor.solve(noise)])
    raise SolverError("the lowest eigenvalue could not be bracketed.")
