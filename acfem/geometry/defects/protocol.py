"""What a defect is. Sites are given in lattice coordinates, lengths in lattice constants."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.slits import Slit
from acfem.lattice import Lattice
from acfem.loading import Cut, FarField, Load
from acfem.potentials import Abilities, Potential

MOST_SITES = 2_000_000


class Atoms(Protocol):
    """The crystal that a defect is put into."""

    @property
    def sites(self) -> Array: ...
    def remove(self, sites: Array) -> None: ...
    def substitute(self, sites: Array, element: str | None, size: float, strength: float) -> None: ...
    def insert(self, position: Array, beside: Array, element: str | None) -> None: ...


class Defect(ABC):
    """A defect that says no more than `where` it is removes those atoms."""

    @abstractmethod
    def where(self, lattice: Lattice) -> Array:
        """(k, dim) the lattice sites that the defect removes, changes or lies beside."""

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        atoms.remove(self.where(lattice))

    def slit(self, lattice: Lattice) -> Slit | None:
        """The defect as a slit, if it is one whose faces can bound elements."""
        return None

    def cut(self, lattice: Lattice) -> Cut | None:
        """Of a line defect, whose field jumps across a half-plane."""
        return None

    def axes(self, lattice: Lattice) -> Array | None:
        """The Miller directions of x, y and z, if the defect is described by its own."""
        return None

    def far_field(self, lattice: Lattice, potential: Potential, load: Load) -> FarField | None:
        """The part of its displacement that does not decay, and is therefore part of the reference state."""
        return None

    def describe(self, lattice: Lattice, unit: str) -> str:
        """For a sentence, such as "a void of radius 10.8 angstrom"."""
        return "a defect"

    def require(self, abilities: Abilities) -> None:
        """Raises `InputError` if the potential cannot hold this defect."""
        return


@dataclass(frozen=True)
class _Removal(Defect):
    given: Any

    def where(self, lattice: Lattice) -> Array:
        return self.given.where(lattice)


def as_defect(given: Any) -> Defect:
    """A user's own object needs only the method `where`."""
    return given if isinstance(given, Defect) else _Removal(given)


def cut_of(lattice: Lattice, defects: Sequence[Defect]) -> Cut | None:
    cuts = [cut for defect in defects if (cut := as_defect(defect).cut(lattice)) is not None]
    if len(cuts) > 1:
        raise InputError("defects: a crystal takes one crack tip or one dislocation, with any others. Remove the rest.")
    return next(iter(cuts), None)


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


def ball_of(lattice: Lattice, radius: float) -> Array:
    """The sites within `radius` of the origin, if they are not too many."""
    if not 0 <= 2 * radius <= (most := MOST_SITES ** (1 / lattice.dim)):
        raise InputError(f"defects: a width of {2 * radius:g} lattice constants is out of range. Use 0 to {most:.0f}.")
    return lattice.ball(radius)


def centre_of(lattice: Lattice, centre: Sequence[int] | None) -> Array:
    return coordinates("defects.centre", [[0] * lattice.dim if centre is None else centre], [lattice.dim], True)[0]
