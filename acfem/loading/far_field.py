"""The common interface of all far fields, which describe the deformation of the crystal far from the core.

    y = F(t) (x + w(x, t)) + inner(t) + u,        w(x, t) = sum_k a_k(t) w_k(x)

The differences of the shapes w_k over bonds and cells are computed once, when a model is built. Along the load path,
only F, the amplitudes a_k and the inner displacement of each sublattice change. In an anti-plane model, w points out of
the plane, and y = F x + w + u.

In the shapes of arrays, k counts the w_k, m the components of the displacement, and S the sublattices.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from acfem.arrays import Array

# The caches hold more loads than a study visits, so that its frames can be written without calling the potential.
LOAD_CACHE_SIZE = 4096


@dataclass(frozen=True, eq=False)
class Loading:
    """The load at one point of a path, or its rate along the path."""

    F: Array
    force: float  # the factor on the dead load
    amplitudes: Array = field(default_factory=lambda: np.empty(0))  # the amplitudes a_k
    inner: Array | None = None  # the inner displacements, of shape (S, m), if the lattice has a basis

    @property
    def key(self) -> bytes:
        """A key that is equal for loads with the same reference state."""
        return self.F.tobytes() + self.amplitudes.tobytes() + (b"" if self.inner is None else self.inner.tobytes())

    def on(self, sublattice: Array) -> Array | float:
        """Return the inner displacements of the given sublattices, with shape (..., m), or 0 without a basis."""
        return 0.0 if self.inner is None else self.inner[sublattice]

    def across(self, joins: Array) -> Array:
        """Return the change of the inner displacement between pairs of sublattices, with shape (..., m).

        In `joins`, the pair (start, end) has the number S * start + end.
        """
        assert self.inner is not None
        return np.take((self.inner - self.inner[:, None]).reshape(-1, len(self.F)), joins, axis=0)

    def deformed(self, vectors: Array, shifts: Array | None = None) -> Array:
        """Return the deformed vectors, with shape (..., m), for reference vectors of shape (..., space).

        `shifts` holds the changes of the w_k along the vectors, with shape (k, ..., m).
        """
        affine = _apply_gradient(self.F, vectors)
        return affine if shifts is None else affine + self.shifted(shifts)

    def shifted(self, shifts: Array) -> Array:
        """Return the contribution to y of values or differences of the w_k, which have the shape (k, ..., m)."""
        w = np.tensordot(self.amplitudes, shifts, 1)
        return w if self._anti_plane else _apply_gradient(self.F, w)

    def deformation_rate(self, velocity: "Loading", vectors: Array, shifts: Array | None = None) -> Array:
        """Return the derivative of `deformed` with respect to t, on a path that has the given `velocity` here."""
        rate = _apply_gradient(velocity.F, vectors)
        if shifts is None:
            return rate
        rate = rate + replace(self, amplitudes=velocity.amplitudes).shifted(shifts)
        return rate if self._anti_plane else rate + replace(self, F=velocity.F).shifted(shifts)

    @property
    def _anti_plane(self) -> bool:
        return self.F.shape[0] < self.F.shape[1]


class FarField(ABC):
    """A path of reference states, as a function of the load parameter t.

    Points are undeformed positions of shape (..., dim). In a crystal with a basis, the point of an atom has its
    sublattice as one more coordinate.
    """

    first_load = 0.0  # the t at which the path starts

    @abstractmethod
    def __call__(self, t: float) -> Loading:
        """Return F and the amplitudes at the load t."""

    @abstractmethod
    def rate(self, t: float) -> Loading:
        """Return the derivatives of F and of the amplitudes with respect to t."""

    def shapes(self, x: Array) -> Array:
        """Return the w_k at the points, including any jump, with shape (k, ..., m). A homogeneous field has k = 0."""
        return np.empty((0, *x.shape[:-1], len(self.start.F)))

    def differences(self, start: Array, end: Array) -> Array:
        """Return the elastic change of the w_k between points, without any jump, with shape (k, ..., m)."""
        return self.shapes(end) - self.shapes(start)

    def smooth_differences(self, start: Array, end: Array) -> Array:
        """Return the `differences` for the continuum, which omit the parts that apply only to atoms."""
        return self.differences(start, end)

    def shifts(self, gradients: Array) -> Array | None:
        """Return the shifts of the sublattices that gradients of the w_k cause, or None without a basis.

        The gradients have the shape (..., space, m), and the result has the shape (..., S, m).
        """
        return None

    def limit_below(self, t: float) -> float:
        """Return the load at which the path must end, or infinity if it reaches t.

        A stress path ends at the largest stress that the crystal carries.
        """
        return math.inf

    @cached_property
    def start(self) -> Loading:
        """The loading at the start of the path."""
        return self(self.first_load)

    @cached_property
    def velocity(self) -> Loading:
        """The rate of the loading at the start of the path."""
        return self.rate(self.first_load)

    @property
    def is_homogeneous(self) -> bool:
        """Whether the field has no shapes w_k."""
        return not len(self.start.amplitudes)


class DefectField(FarField):
    """The far field of a defect, which has one shape in the xy plane and does not contribute to F."""

    @property
    def cores(self) -> list[Array]:
        """The points at which the strain of the field diverges."""
        return []

    def amplitude(self, t: float) -> tuple[float, float]:
        """Return the amplitude of the shape at the load t, and its derivative with respect to t."""
        return 1.0, 0.0

    def __call__(self, t: float) -> Loading:
        return Loading(np.zeros((1, 1)), 0.0, np.array(self.amplitude(t)[:1]))

    def rate(self, t: float) -> Loading:
        return Loading(np.zeros((1, 1)), 0.0, np.array(self.amplitude(t)[1:]))

    @abstractmethod
    def shapes(self, x: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Superposition(FarField):
    """The sum of an applied far field and the far fields of the defects."""

    parts: Sequence[FarField]
    first_load: float = 0.0

    def __call__(self, t: float) -> Loading:
        return _add_loads([part(t) for part in self.parts])

    def rate(self, t: float) -> Loading:
        return _add_loads([part.rate(t) for part in self.parts])

    def limit_below(self, t: float) -> float:
        return min(part.limit_below(t) for part in self.parts)

    def shapes(self, x: Array) -> Array:
        return np.concatenate([part.shapes(x) for part in self.parts])

    def differences(self, start: Array, end: Array) -> Array:
        return np.concatenate([part.differences(start, end) for part in self.parts])

    def smooth_differences(self, start: Array, end: Array) -> Array:
        return np.concatenate([part.smooth_differences(start, end) for part in self.parts])

    def shifts(self, gradients: Array) -> Array | None:
        return next((found for part in self.parts if (found := part.shifts(gradients)) is not None), None)


def _add_loads(loads: Sequence[Loading]) -> Loading:
    """Return the sum of the loads. Only the first one, the applied load, has inner displacements."""
    amplitudes = np.concatenate([load.amplitudes for load in loads])
    F = sum((load.F for load in loads[1:]), loads[0].F)
    return Loading(F, sum(load.force for load in loads), amplitudes, loads[0].inner)


def _apply_gradient(F: Array, vectors: Array) -> Array:
    return (vectors.reshape(-1, F.shape[1]) @ F.T).reshape(*vectors.shape[:-1], len(F))
