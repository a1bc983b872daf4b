"""The load as a user describes it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.loading.dead_load import DeadLoad
from acfem.loading.far_field import Loading
from acfem.loading.strain import HomogeneousStrain

Matrix = float | Sequence[float] | Sequence[Sequence[float]] | Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Load:
    """F(t) = base + t direction for t from 0 to `stop`. A number means that multiple of the identity."""

    base: Matrix | None = None  # default: the undeformed crystal
    direction: Matrix | None = None
    stop: float | None = None
    force: DeadLoad | None = None

    def path(self, lattice: Lattice) -> HomogeneousStrain:
        base = lattice.identity if self.base is None else _matrix("load.base", self.base, lattice)
        direction = 0 * base if self.direction is None else _matrix("load.direction", self.direction, lattice)
        if self.stop is not None and not 0 < self.stop <= 1e6:
            raise InputError(
                f"load.stop: {self.stop:g} is out of range. Give a positive number; direction sets the sign."
            )
        if not lattice.anti_plane:
            if np.linalg.det(base) <= 0 or np.linalg.svd(base, compute_uv=False)[-1] < 0.05:
                raise InputError("load.base: this F flattens or inverts the crystal. The undeformed one has base = 1.")
            rates = np.linalg.eigvals(np.linalg.solve(base, direction))
            shrinking = -rates.real[(np.abs(rates.imag) < 1e-7) & (rates.real < 0)]
            if shrinking.max(initial=0) * (self.stop or 0) >= 1:
                raise InputError(f"load.stop: F becomes singular at t = {1 / shrinking.max():.6g}. Stop before that.")
        return HomogeneousStrain(Loading(base, 1.0), Loading(direction, 0.0))


def _matrix(key: str, given: Matrix, lattice: Lattice) -> Array:
    shape = lattice.identity.shape
    try:
        matrix = np.array(given, dtype=float)
    except ValueError:
        matrix = np.empty(0)
    if matrix.ndim == 0 and (not lattice.anti_plane or matrix == 0):
        matrix = matrix * lattice.identity
    matrix = np.atleast_2d(matrix)
    if matrix.shape != shape:
        example = np.eye(shape[0], shape[1], dtype=int).tolist()
        raise InputError(f"{key}: this lattice needs a {shape[0]} by {shape[1]} matrix, such as {example}.")
    if not np.all(np.abs(matrix) <= 1e3):
        raise InputError(f"{key}: every entry must be a finite number, at most 1000 in size.")
    return matrix
