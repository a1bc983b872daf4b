"""Defects. Sites are given in lattice coordinates, lengths in lattice constants."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice

MOST_SITES = 2_000_000


class Defect(Protocol):
    def where(self, lattice: Lattice) -> Array:
        """(k, dim) the lattice sites that the defect removes, changes or lies beside."""


def coordinates(key: str, given: object, lengths: Sequence[int], whole: bool) -> Array:
    try:
        points = np.array(given, dtype=float)
    except ValueError:
        points = np.empty(0)
    if points.ndim != 2 or not len(points) or points.shape[1] not in lengths:
        raise InputError(f"{key}: each entry needs {lengths[0]} lattice coordinate(s), as {[0] * lengths[0]}.")
    if not np.all(np.abs(points) < 1e6) or (whole and np.any(points != np.rint(points))):
        raise InputError(f"{key}: give {'whole' if whole else 'finite'} numbers below a million in size.")
    return points.astype(np.int64) if whole else points


def _around(lattice: Lattice, radius: float, centre: Sequence[int] | None) -> tuple[Array, Array]:
    """The ball of sites about the origin, and the centre to move it to."""
    if not 0 <= 2 * radius <= MOST_SITES ** (1 / lattice.dim):
        most = MOST_SITES ** (1 / lattice.dim)
        raise InputError(f"defects: a width of {2 * radius:g} lattice constants is out of range. Use 0 to {most:.0f}.")
    shift = (
        np.zeros((1, lattice.dim), int)
        if centre is None
        else coordinates("defects.centre", [centre], [lattice.dim], True)
    )
    return lattice.ball(radius), shift


@dataclass(frozen=True)
class Vacancies:
    """Removed atoms. Bonds to them drop out."""

    sites: Sequence[Sequence[int]]

    def where(self, lattice: Lattice) -> Array:
        return coordinates("defects.sites", self.sites, [lattice.dim], True)


@dataclass(frozen=True)
class Void:
    """No atoms within `radius` of a site: a cylinder in a column-periodic crystal."""

    radius: float
    centre: Sequence[int] | None = None

    def where(self, lattice: Lattice) -> Array:
        ball, shift = _around(lattice, self.radius, self.centre)
        return ball + shift


@dataclass(frozen=True)
class Crack:
    """A slit in the plane y = 0, of `length` along x and `layers` atomic planes thick; a disc in 3D."""

    length: float
    layers: int = 1
    centre: Sequence[int] | None = None

    def where(self, lattice: Lattice) -> Array:
        if lattice.dim == 1:
            raise InputError("defects: a crack needs two or three dimensions. Use vacancies on the chain.")
        if self.layers < 1 or self.length < 0:
            raise InputError("defects: a crack needs layers >= 1 and length >= 0.")
        ball, shift = _around(lattice, self.length / 2 + self.layers, self.centre)
        x = np.round(ball @ lattice.cell / lattice.spacing, 9)
        planes = np.unique(x[:, 1])
        first = np.searchsorted(planes, 0) - (self.layers - 1) // 2
        within = np.linalg.norm(np.delete(x, 1, axis=1), axis=1) <= self.length / 2 + 1e-9
        return ball[within & np.isin(x[:, 1], planes[first : first + self.layers])] + shift


@dataclass(frozen=True)
class Impurity:
    """A substituted atom: another `element` of an EAM file, or a misfit in a model potential.

    A misfit's bonds have their natural length scaled by (1 + size) / 2, and its site energy by `strength`.
    """

    site: Sequence[int]
    element: str | None = None
    size: float = 1.0
    strength: float = 1.0

    def where(self, lattice: Lattice) -> Array:
        if not (0.2 <= self.size <= 5 and 0 < self.strength <= 100):
            raise InputError("defects: an impurity needs a size from 0.2 to 5, and a strength above 0, up to 100.")
        return coordinates("defects.site", [self.site], [lattice.dim], True)


@dataclass(frozen=True)
class Interstitial:
    """An extra atom at fractional lattice coordinates. A third coordinate gives the height in a column."""

    position: Sequence[float]
    element: str | None = None

    def fractional(self, lattice: Lattice) -> Array:
        """(space,) in terms of all the lattice's vectors."""
        given = coordinates("defects.position", [self.position], [lattice.dim, lattice.space], False)[0]
        return np.pad(given, (0, lattice.space - len(given)))

    def where(self, lattice: Lattice) -> Array:
        if lattice.anti_plane:
            raise InputError("defects: an interstitial needs in-plane motion. Remove lattice.components.")
        return np.rint(self.fractional(lattice)[None, : lattice.dim]).astype(np.int64)


@dataclass(frozen=True)
class Screw:
    """An anti-plane screw dislocation. Its far field burgers * angle / 2 pi is part of the reference state."""

    burgers: float = 1.0
    position: Sequence[float] = (1 / 3, 1 / 3)

    def where(self, lattice: Lattice) -> Array:
        if not lattice.anti_plane:
            raise InputError("defects: a screw is anti-plane. Use the triangular lattice with components = 1.")
        i, j = coordinates("defects.position", [self.position], [2], False)[0]
        if min(abs(c - round(c)) for c in (i, j, i + j)) < 1e-3:
            raise InputError("defects: the screw's position lies on a row of atoms. Try [0.333, 0.333].")
        return np.rint([[i, j]]).astype(np.int64)

    def _complex(self, lattice: Lattice, sites: Array) -> Array:
        return (sites - np.array(self.position)) @ lattice.cell @ np.array([1, 1j])

    def field(self, lattice: Lattice, sites: Array) -> Array:
        """The far-field displacement, with its jump along the negative x axis."""
        return self.burgers / (2 * np.pi) * np.angle(self._complex(lattice, sites))

    def difference(self, lattice: Lattice, start: Array, end: Array) -> Array:
        """The elastic change of the far field from `start` to `end`, which has no jump."""
        return self.burgers / (2 * np.pi) * np.angle(self._complex(lattice, end) / self._complex(lattice, start))
