"""The lowest eigenpairs of a symmetric pencil (A, B), B positive definite.

A block method is used because single-vector Lanczos drops one mode of a degenerate pair, and because it
restarts from the modes of the last load step.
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
_BASIS = 40  # vectors kept before a restart


@dataclass(frozen=True, eq=False)
class Modes:
    values: Array  # (k,) ascending; each is an upper bound of its eigenvalue
    vectors: Array  # (n, k) B-orthonormal
    errors: Array  # (k,) squared residuals in the preconditioner's norm


def davidson(
    a: Operator,
    b: Operator,
    precondition: Operator,
    start: Array,
    count: int,
    done: Callable[[Modes], Array],
    limit: int,
) -> Modes:
    """Improve the span of `start` until `done` holds for each of the lowest `count` pairs, or `limit` times."""
    size = len(start)
    count = min(count, size)
    room = _BASIS + start.shape[1] + 3 * count
    basis, a_basis, b_basis = np.empty((3, room, size))  # one vector per row
    projected = np.empty((room, room))
    used, new = 0, start.T
    for _ in range(limit + 1):
        new, b_new = _orthonormal(new, b, basis[:used], b_basis[:used])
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
        if used + len(new) > room:
            keep = _BASIS // 4 + count
            for rows in (basis, a_basis, b_basis):
                rows[:keep] = weights[:, :keep].T @ rows[:used]
            projected[:keep, :keep], used = np.diag(values[:keep]), keep
    return modes


def _orthonormal(new: Array, b: Operator, basis: Array, b_basis: Array) -> tuple[Array, Array]:
    """The part of the rows `new` that `basis` lacks, B-orthonormal, and its image under B."""
    lengths = np.linalg.norm(new, axis=1)
    for _ in range(2):
        new = new - (new @ b_basis.T) @ basis
    left = np.linalg.norm(new, axis=1)
    new = (new / np.maximum(left, 1e-300)[:, None])[left > 1e-11 * lengths]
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
    """A shift certified to lie below every eigenvalue, and the factor of A - shift B."""
    scale = float(np.abs(a.diagonal() / b.diagonal()).max()) or 1.0
    for shift in (0.0, *(-scale * 8.0 ** np.arange(-2, 12))):
        if (factor := factoriser.cholesky(a.plus(-shift, b))) is not None:
            return shift, factor
    raise SolverError("the Hessian is not finite, so it has no eigenvalues. Check the potential.")


def lowest_modes(
    a: SymmetricMatrix, b: SymmetricMatrix, factoriser: Factoriser, count: int = 1, tolerance: float = 1e-10
) -> Modes:
    """The lowest `count` pairs. Factorisations certify the first value to `tolerance` times the stiffness.

    The shift climbs towards the lowest eigenvalue, which separates the clusters that the gradient norm has.
    """
    margin = tolerance * (float(np.median(np.abs(a.diagonal() / b.diagonal()))) or 1.0)
    lower, factor = shift_below(a, b, factoriser)
    vectors = factor.solve(np.random.default_rng(0).normal(size=(a.pattern.size, count + 1)))
    upper, fraction = np.inf, 0.03
    for _ in range(100):
        closed = upper - lower <= 2 * margin
        modes = davidson(
            a.__matmul__,
            b.__matmul__,
            factor.solve,
            vectors,
            count,
            lambda m: m.errors < margin * 1e-3,
            60 if closed else 8,
        )
        if closed:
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
