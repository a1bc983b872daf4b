"""What a defect is. Sites are given in lattice coordinates, lengths in lattice constants.

An atom is given as its site, followed by its sublattice.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.sites import unique_sites
from acfem.geometry.slits import Slit
from acfem.lattice import Lattice
from acfem.lattice.lattice import SLACK
from acfem.lattice.planes import Gap
from acfem.lattice.reduction import CellChange
from acfem.loading import Cut, Load
from acfem.loading.far_field import OwnField
from acfem.loading.slab import Slab, slab_of
from acfem.potentials import Abilities, Potential

MOST_SITES = 2_000_000


class Atoms(Protocol):
    """The crystal that a defect is put into."""

    @property
    def atoms(self) -> Array: ...
    def remove(self, atoms: Array) -> None: ...
    def substitute(self, atoms: Array, element: str | None, size: float, strength: float) -> None: ...
    def insert(self, position: Array, beside: Array, element: str | None) -> None: ...


class Defect(ABC):
    """A defect that says no more than `where` it is removes those atoms."""

    @abstractmethod
    def where(self, lattice: Lattice) -> Array:
        """(k, dim) the lattice sites that the defect removes, changes or lies beside."""

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        atoms.remove(self.removed(lattice))

    def removed(self, lattice: Lattice) -> Array:
        """(k, dim + 1) the atoms."""
        return lattice.atoms(self.where(lattice))

    def parting(self, lattice: Lattice) -> int | None:
        """The atomic plane normal to y, if any, above which the crystal parts or slips."""
        return None

    def slab(self, lattice: Lattice, potential: Potential) -> Slab:
        """Return the stack of planes that is cut where this defect parts the crystal."""
        return slab_of(lattice, potential, self.parting(lattice) or 0)

    def complete_load(self, load: Load, lattice: Lattice) -> Load:
        """Return the load with this defect's defaults filled in. It is asked only of a line defect."""
        return refuse_intensity(load)

    def slit(self, lattice: Lattice) -> Slit | None:
        """The defect as a slit, if it is one whose faces can bound elements."""
        return None

    def branch_cut(self, lattice: Lattice) -> Cut | None:
        """Of a line defect, whose field jumps across a half-plane."""
        return None

    def axes(self, lattice: Lattice) -> Array | None:
        """The Miller directions of x, y and z, if the defect is described by its own."""
        return None

    def far_field(self, lattice: Lattice, potential: Potential, load: Load) -> OwnField | None:
        """The part of its displacement that does not decay, and is therefore part of the reference state."""
        return None

    def translate(self, change: CellChange) -> Sequence["Defect"] | None:
        """Return the same defect in the coordinates of another cell, or None if it cannot be translated."""
        return None

    def describe(self, lattice: Lattice, unit: str) -> str:
        """For a sentence, such as "a void of radius 10.8 angstrom"."""
        return "a defect"

    def require(self, abilities: Abilities) -> None:
        """Raises `InputError` if the potential cannot hold this defect."""
        return


class Hole(Defect):
    """One that says which atoms it removes."""

    @abstractmethod
    def removed(self, lattice: Lattice) -> Array: ...

    def where(self, lattice: Lattice) -> Array:
        sites = self.removed(lattice)[:, :-1]
        return unique_sites(sites) if lattice.has_basis else sites


@dataclass(frozen=True)
class _Removal(Defect):
    given: Any

    def where(self, lattice: Lattice) -> Array:
        return self.given.where(lattice)


def as_defect(given: Any) -> Defect:
    """A user's own object needs only the method `where`."""
    return given if isinstance(given, Defect) else _Removal(given)


def find_line_defect(lattice: Lattice, defects: Sequence[Defect]) -> Defect | None:
    """Return the crack tip or the dislocation among the defects, of which there may be one."""
    lines = [defect for defect in defects if as_defect(defect).branch_cut(lattice) is not None]
    if len(lines) > 1:
        raise InputError("defects: a crystal takes one crack tip or one dislocation, with any others. Remove the rest.")
    return next(iter(lines), None)


def cut_of(lattice: Lattice, defects: Sequence[Defect]) -> Cut | None:
    line = find_line_defect(lattice, defects)
    return None if line is None else line.branch_cut(lattice)


def refuse_intensity(load: Load) -> Load:
    """Return the load, unless it has a stress intensity, which only a crack tip can take."""
    if load.intensity is not None:
        raise InputError("load.intensity: it loads a defect of the kind 'crack-tip'. Add one, or remove the key.")
    return load


def read_coordinates(key: str, given: object, lengths: Sequence[int], whole: bool) -> Array:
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
    """The atoms within `radius` of the origin, if they are not too many."""
    if not 0 <= 2 * radius <= (most := MOST_SITES ** (1 / lattice.dim)):
        raise InputError(f"defects: a width of {2 * radius:g} lattice constants is out of range. Use 0 to {most:.0f}.")
    atoms = lattice.atoms(lattice.ball(radius + 2 * lattice.extent))
    distances = np.linalg.norm(lattice.places(atoms)[:, : lattice.dim], axis=1)
    return atoms[distances <= (radius + SLACK * (1 + radius)) * lattice.spacing]


def centre_of(lattice: Lattice, centre: Sequence[int] | None) -> Array:
    """To add to atoms."""
    given = [0] * lattice.dim if centre is None else centre
    return np.append(read_coordinates("defects.centre", [given], [lattice.dim], True)[0], 0)


def translate_centre(change: CellChange, centre: Sequence[int] | None) -> list[int]:
    """Return the central site of a defect in the coordinates of another cell."""
    return change.sites(centre_of(change.old, centre)[:-1]).tolist()


def sublattice_of(lattice: Lattice, given: int | str | None) -> int:
    """By its number, or as the first that holds an element. By default it is that of the origin."""
    names, count = [name.lower() for name in lattice.species], len(lattice.basis)
    if isinstance(given, str) and given.lower() in names:
        return names.index(given.lower())
    if given is None or (not isinstance(given, str) and 0 <= given < count):
        return given or 0
    if not lattice.has_basis:
        raise InputError(f"defects.sublattice: the {lattice.name} lattice has only one. Remove the key.")
    elements = f", or one of {', '.join(dict.fromkeys(lattice.species))}" * bool(names)
    raise InputError(f"defects.sublattice: this crystal has no {given!r}. Give 0 to {count - 1}{elements}.")


def describe_sublattice(lattice: Lattice, given: int | str | None) -> str:
    """For a sentence about an alloy."""
    return f" on a site of {lattice.species[sublattice_of(lattice, given)]}" if len(set(lattice.species)) > 1 else ""


def describe_cut(cut: Gap) -> str:
    """For a sentence."""
    return "" if cut is None else f" ({cut} cut)" if isinstance(cut, str) else f" (cut {cut})"
