"""An atom between the sites of the lattice."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect, as_row, read_coordinates, refuse_beside_at, with_article
from acfem.lattice import Lattice
from acfem.lattice.places import interstice, name_interstice, read_vector
from acfem.lattice.reduction import CellChange


@dataclass(frozen=True)
class Interstitial(Defect):
    """An extra atom between the sites of the lattice.

    Parameters
    ----------
    position : sequence of float, optional
        The position in fractional lattice coordinates, which are the coefficients of the primitive vectors. In a
        column-periodic crystal, a third coordinate gives the height in the column, as a fraction of its period.
    element : str, optional
        The chemical symbol of the atom, which the potential must describe. By default, the atom is of the first element
        of the potential, which gives a self-interstitial in a pure metal.
    at : sequence of float or str, optional
        The place in Miller indices times the lattice constant, such as [0.5, 0.25, 0]. It replaces `position`. It may
        also name a site beside the origin: "octahedral" or "tetrahedral", and in diamond "tetrahedral" or "hexagonal".

    Examples
    --------
    >>> import acfem
    >>> lattice, octahedral = acfem.fcc(4.0), acfem.Interstitial([0.5, 0.5, 0.5])
    >>> (octahedral.fractional(lattice) @ lattice.vectors).tolist()  # the Cartesian position
    [2.0, 2.0, 2.0]
    """

    position: Sequence[float] | None = None
    element: str | None = None
    at: Sequence[float] | str | None = None

    def fractional(self, lattice: Lattice) -> Array:
        """Return the position as coefficients of all the lattice vectors, with shape (space,)."""
        if self.at is not None:
            refuse_beside_at(position=self.position)
            key, at = "defects.at", self.at
            place = interstice(lattice, key, at) if isinstance(at, str) else read_vector(lattice, key, at)
            return place @ np.linalg.inv(lattice.vectors)
        if self.position is None:
            raise InputError('defects.at: missing. Give the place of the interstitial, such as "octahedral".')
        given = read_coordinates("defects.position", [self.position], [lattice.dim, lattice.space], False)[0]
        return np.pad(given, (0, lattice.space - len(given)))

    def where(self, lattice: Lattice) -> Array:
        if lattice.anti_plane:
            raise InputError("defects: an interstitial needs in-plane motion. Remove lattice.components.")
        return np.rint(self.fractional(lattice)[None, : lattice.dim]).astype(np.int64)

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        """Add the interstitial atom to the crystal."""
        atoms.insert(self.added(lattice)[0], self.where(lattice), self.element)

    def added(self, lattice: Lattice) -> Array:
        return self.fractional(lattice)[None] @ lattice.vectors

    def likeness(self, lattice: Lattice) -> Hashable:
        return "interstitial", self.element, *(np.round(self.fractional(lattice), 6) % 1).round(6).tolist()

    def translate(self, change: CellChange) -> list["Interstitial"]:
        return [replace(self, position=change.point(self.fractional(change.old)).tolist(), at=None)]

    def describe(self, lattice: Lattice, unit: str) -> str:
        name = f"interstitial {self.element} atom" if self.element else "self-interstitial"
        if (site := name_interstice(lattice, self.added(lattice)[0])) is not None:
            name = f"{site} {name}"
        return as_row(lattice, with_article(name), f"{name}s")
