"""An atom between the lattice's sites."""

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
    """An extra atom at fractional lattice coordinates. A third coordinate gives the height in a column."""

    position: Sequence[float]
    element: str | None = None

    def fractional(self, lattice: Lattice) -> Array:
        """(space,) in terms of all the lattice's vectors."""
        given = read_coordinates("defects.position", [self.position], [lattice.dim, lattice.space], False)[0]
        return np.pad(given, (0, lattice.space - len(given)))

    def where(self, lattice: Lattice) -> Array:
        if lattice.anti_plane:
            raise InputError("defects: an interstitial needs in-plane motion. Remove lattice.components.")
        return np.rint(self.fractional(lattice)[None, : lattice.dim]).astype(np.int64)

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        atoms.insert(self.fractional(lattice) @ lattice.vectors, self.where(lattice), self.element)

    def translate(self, change: CellChange) -> list["Interstitial"]:
        return [replace(self, position=change.point(self.fractional(change.old)).tolist())]

    def describe(self, lattice: Lattice, unit: str) -> str:
        return f"an interstitial {self.element} atom" if self.element else "a self-interstitial"
