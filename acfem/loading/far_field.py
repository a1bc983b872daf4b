"""The one protocol for what the crystal does far from its core.

    y = F(t) (x + w(x, t)) + inner(t) + u,        w(x, t) = sum_k a_k(t) w_k(x)

The shapes w_k are differenced over bonds and cells once, when a model is built. Along the path only F, the amplitudes
a_k and each sublattice's inner displacement change. In anti-plane, w points out of the plane, and y = F x + w + u.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from acfem.arrays import Array

REMEMBERED_LOADS = 4096  # more than a study visits, so that its frames can be written without calling the potential


@dataclass(frozen=True, eq=False)
class Loading:
    """The load at one point of a path, or its rate along the path."""

    F: Array
    force: float  # the factor on the dead load
    amplitudes: Array = field(default_factory=lambda: np.empty(0))  # a_k
    inner: Array | None = None  # (S, m), if the lattice has a basis

    @property
    def key(self) -> bytes:
        """Equal for loads with the same reference state."""
        return self.F.tobytes() + self.amplitudes.tobytes() + (b"" if self.inner is None else self.inner.tobytes())

    def on(self, sublattice: Array) -> Array | float:
        """(..., m) the inner displacements."""
        return 0.0 if self.inner is None else self.inner[sublattice]

    def across(self, joins: Array) -> Array:
        """(..., m) their change between pairs of sublattices, numbered as S start + end."""
        assert self.inner is not None
        return np.take((self.inner - self.inner[:, None]).reshape(-1, len(self.F)), joins, axis=0)

    def deformed(self, vectors: Array, shifts: Array | None = None) -> Array:
        """(..., m) the images of reference vectors (..., space), over which the w_k change by `shifts` (k, ..., m)."""
        affine = _times(self.F, vectors)
        return affine if shifts is None else affine + self.shifted(shifts)

    def shifted(self, shifts: Array) -> Array:
        """The part of y that values or differences (k, ..., m) of the w_k bring."""
        w = np.tensordot(self.amplitudes, shifts, 1)
        return w if self._anti_plane else _times(self.F, w)

    def deformation_rate(self, velocity: "Loading", vectors: Array, shifts: Array | None = None) -> Array:
        """The derivative of `deformed` along a path that has this `velocity` here."""
        rate = _times(velocity.F, vectors)
        if shifts is None:
            return rate
        rate = rate + replace(self, amplitudes=velocity.amplitudes).shifted(shifts)
        return rate if self._anti_plane else rate + replace(self, F=velocity.F).shifted(shifts)

    @property
    def _anti_plane(self) -> bool:
        return self.F.shape[0] < self.F.shape[1]


class FarField(ABC):
    """A path of reference states. Points are undeformed positions (..., dim).

    With a basis, the point of an atom has its sublattice as one more coordinate.
    """

    first_load = 0.0  # the t at which the path starts

    @abstractmethod
    def __call__(self, t: float) -> Loading:
        """F and the amplitudes at load t."""

    @abstractmethod
    def rate(self, t: float) -> Loading:
        """Their derivatives by t."""

    def shapes(self, x: Array) -> Array:
        """(k, ..., m) the w_k, with whatever jump they have. A homogeneous field has none."""
        return np.empty((0, *x.shape[:-1], len(self.start.F)))

    def differences(self, start: Array, end: Array) -> Array:
        """(k, ..., m) the elastic change of the w_k between points. A field with a jump leaves that out here."""
        return self.shapes(end) - self.shapes(start)

    def smooth_differences(self, start: Array, end: Array) -> Array:
        """The same for the continuum."""
        return self.differences(start, end)

    def shifts(self, gradients: Array) -> Array | None:
        """(..., S, m) by which the sublattices follow gradients (..., space, m) of the w_k; None without a basis."""
        return None

    @property
    def limit(self) -> float:
        """The load at which the path ends by itself, as one of stress does at the largest that the crystal carries."""
        return math.inf

    @cached_property
    def start(self) -> Loading:
        return self(self.first_load)

    @cached_property
    def velocity(self) -> Loading:
        """The rate at the start."""
        return self.rate(self.first_load)

    @property
    def is_homogeneous(self) -> bool:
        return not len(self.start.amplitudes)


class OwnField(FarField):
    """A defect's own: one shape in a plane, and no F."""

    @property
    def cores(self) -> list[Array]:
        """The points at which its strain diverges."""
        return []

    def amplitude(self, t: float) -> tuple[float, float]:
        """And its rate."""
        return 1.0, 0.0

    def __call__(self, t: float) -> Loading:
        return Loading(np.zeros((1, 1)), 0.0, np.array(self.amplitude(t)[:1]))

    def rate(self, t: float) -> Loading:
        return Loading(np.zeros((1, 1)), 0.0, np.array(self.amplitude(t)[1:]))

    @abstractmethod
    def shapes(self, x: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Superposition(FarField):
    """The sum of an applied far field and the defects' own."""

    parts: Sequence[FarField]
    first_load: float = 0.0

    def __call__(self, t: float) -> Loading:
        return _sum([part(t) for part in self.parts])

    def rate(self, t: float) -> Loading:
        return _sum([part.rate(t) for part in self.parts])

    @property
    def limit(self) -> float:
        return min(part.limit for part in self.parts)

    def shapes(self, x: Array) -> Array:
        return np.concatenate([part.shapes(x) for part in self.parts])

    def differences(self, start: Array, end: Array) -> Array:
        return np.concatenate([part.differences(start, end) for part in self.parts])

    def smooth_differences(self, start: Array, end: Array) -> Array:
        return np.concatenate([part.smooth_differences(start, end) for part in self.parts])

    def shifts(self, gradients: Array) -> Array | None:
        return next((found for part in self.parts if (found := part.shifts(gradients)) is not None), None)


def _sum(loads: Sequence[Loading]) -> Loading:
    amplitudes = np.concatenate([load.amplitudes for load in loads])
    F = sum((load.F for load in loads[1:]), loads[0].F)
    return Loading(F, sum(load.force for load in loads), amplitudes, loads[0].inner)


def _times(F: Array, vectors: Array) -> Array:
    return (vectors.reshape(-1, F.shape[1]) @ F.T).reshape(*vectors.shape[:-1], len(F))
