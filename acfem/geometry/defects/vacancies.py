"""Single missing atoms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.geometry.defects.protocol import Hole, describe_sublattice, read_coordinates, sublattice_of
from acfem.lattice import Lattice
from acfem.lattice.reduction import CellChange


@dataclass(frozen=True)
class Vacancies(Hole):
    """Removed atoms. Bonds to them drop out."""

    sites: Sequence[Sequence[int]] | Sequence[int]  # on the chain, plain numbers serve
    sublattice: int | str | None = None  # its number, or its element

    def removed(self, lattice: Lattice) -> Array:
        sites = [[site] if np.isscalar(site) else site for site in self.sites]
        found = read_coordinates("defects.sites", sites, [lattice.dim], True)
        return np.column_stack([found, np.full(len(found), sublattice_of(lattice, self.sublattice))])

    def translate(self, change: CellChange) -> list["Vacancies"]:
        atoms = change.atoms(self.removed(change.old))
        return [Vacancies(atoms[atoms[:, -1] == k, :-1].tolist(), k) for k in np.unique(atoms[:, -1]).tolist()]

    def describe(self, lattice: Lattice, unit: str) -> str:
        return (
            f"a vacancy{describe_sublattice(lattice, self.sublattice)}"
            if len(self.sites) == 1
            else f"a group of {len(self.sites)} vacancies"
        )
