"""An atom between the sites of the lattice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect, read_coordinates
from acfem.lattice import Lattice
from acfem.lattice.reduction import CellChange


@dataclass(frozen=True)
class Interstitial(Defect):
    """An extra atom between the sites of the lattice.

    Parameters
    ----------
    position : sequence of float
        The position in fractional lattice coordinates, which are the coefficients of the primitive vectors. In a
        column-periodic crystal, a third coordinate gives the height in the column, as a fraction of its period.
    element : str, optional
        The chemical symbol of the atom, which the potential must describe. By default, the atom is of the first element
        of the potential, which gives a self-interstitial in a pure metal.

    Examples
    --------
    >>> import acfem
    >>> lattice, octahedral = acfem.fcc(4.0), acfem.Interstitial([0.5, 0.5, 0.5])
    >>> (octahedral.fractional(lattice) @ lattice.vectors).tolist()  # the Cartesian position
    [2.0, 2.0, 2.0]
    """

    position: Sequence[float]
    element: str | None = None

    def fractional(self, lattice: Lattice) -> Array:
        """Return the position as coefficients of all the lattice vectors, with shape (space,)."""
        given = read_coordinates("defects.position", [self.position], [lattice.dim, lattice.space], False)[0]
        return np.pad(given, (0, lattice.space - len(given)))

    def where(self, lattice: Lattice) -> Array:
        if lattice.anti_plane:
            raise InputError("defects: an interstitial needs in-plane motion. Remove lattice.components.")
        return np.rint(self.fractional(lattice)[None, : lattice.dim]).astype(np.int64)

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        """Add the interstitial atom to the crystal."""
        atoms.insert(self.fractional(lattice) @ lattice.vectors, self.where(lattice), self.element)

    def translate(self, change: CellChange) -> list["Interstitial"]:
        return [replace(self, position=change.point(self.fractional(change.old)).tolist())]

    def describe(self, lattice: Lattice, unit: str) -> str:
        return f"an interstitial {self.element} atom" if self.element else "a self-interstitial"
