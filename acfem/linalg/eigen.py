"""The lowest eigenpairs of the generalised problem A x = lambda B x, for symmetric A and positive definite B.

A block method is used for two reasons. The single-vector Lanczos method misses one mode of a degenerate pair, and a
block method can start from the modes of the last load step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.linalg.cholmod import Factor
from acfem.linalg.factor import Factoriser
from acfem.linalg.symmetric import SymmetricMatrix

Operator = Callable[[Array], Array]
_MAX_BASIS_SIZE = 40  # the number of vectors that are collected before the iteration restarts


@dataclass(frozen=True, eq=False)
class Modes:
    """Approximations of the k lowest eigenpairs."""

    values: Array  # (k,) in ascending order; each is an upper bound of the exact eigenvalue
    vectors: Array  # (n, k) the eigenvectors, which are orthonormal with respect to B
    errors: Array  # (k,) the squared residuals in the norm of the preconditioner


def davidson(
    a: Operator,
    b: Operator,
    precondition: Operator,
    start: Array,
    count: int,
    done: Callable[[Modes], Array],
    limit: int,
) -> Modes:
    """Return the lowest `count` eigenpairs by the block Davidson method, starting from the columns of `start`.

    The iteration stops when `done` is True for every pair, or after `limit` steps.
    """
    size = len(start)
    count = min(count, size)
    capacity = _MAX_BASIS_SIZE + start.shape[1] + 3 * count
    basis, a_basis, b_basis = np.empty((3, capacity, size))  # one vector per row
    projected = np.empty((capacity, capacity))
    used, new = 0, start.T
    for _ in range(limit + 1):
        new, b_new = _orthonormalise(new, b, basis[:used], b_basis[:used])
        if used and not len(new):
            break
        fresh = slice(used, used + len(new))
        basis[fresh], a_basis[fresh], b_basis[fresh] = new, a(new.T).T, b_new
        used += len(new)
        projected[fresh, :used] = a_basis[fresh] @ basis[:used].T
        values, weights = np.linalg.eigh(projected[:used, :used])
        lowest = weights[:, :count].T
        residual = lowest @ a_basis[:used] - (values[:count, None] * lowest) @ b_basis[:used]
        new = precondition(residual.T).T
        modes = Modes(values[:count], (lowest @ basis[:used]).T, np.abs(np.sum(residual * new, axis=1)))
        new = new[~done(modes)]
        if not len(new):
            break
        if used + len(new) > capacity:
            keep = _MAX_BASIS_SIZE // 4 + count
            for rows in (basis, a_basis, b_basis):
                rows[:keep] = weights[:, :keep].T @ rows[:used]
            projected[:keep, :keep], used = np.diag(values[:keep]), keep
    return modes


def _orthonormalise(new: Array, b: Operator, basis: Array, b_basis: Array) -> tuple[Array, Array]:
    """Make the rows of `new` B-orthonormal to `basis` and to each other. Return them and their products with B.

    Rows that are linearly dependent are dropped.
    """
    lengths = np.linalg.norm(new, axis=1)
    for _ in range(2):
        new = new - (new @ b_basis.T) @ basis
    remaining = np.linalg.norm(new, axis=1)
    new = (new / np.maximum(remaining, 1e-300)[:, None])[remaining > 1e-11 * lengths]
    if not len(new):
        return new, new
    image = b(new.T).T
    for _ in range(2):
        values, rotation = np.linalg.eigh(new @ image.T)
        keep = values > 1e-11 * values[-1]
        scaling = (rotation[:, keep] / np.sqrt(values[keep])).T
        new, image = scaling @ new, scaling @ image
    return new, image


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
        modes = davidson(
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
