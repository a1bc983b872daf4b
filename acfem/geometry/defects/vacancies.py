"""Single missing atoms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.geometry.defects.protocol import Hole, describe_sublattice, read_coordinates, read_sublattice
from acfem.lattice import Lattice
from acfem.lattice.reduction import CellChange


@dataclass(frozen=True)
class Vacancies(Hole):
    """One or more vacancies: the atoms are removed, together with all bonds to them.

    Parameters
    ----------
    sites : sequence of sequences of int
        The vacant sites, in lattice coordinates. On the chain, a sequence of plain numbers is accepted too.
    sublattice : int or str, optional
        In a crystal with a basis, the sublattice of the removed atoms, given by its number or its element. The default
        is sublattice 0.

    Examples
    --------
    >>> import acfem
    >>> pair = acfem.Vacancies([[0, 0], [1, 0]])
    >>> problem = acfem.Problem(acfem.triangular(), acfem.Morse(a=4.0), acfem.Domain(radius=4), defects=[pair])
    >>> int(problem.model().geometry.is_void.sum())
    2
    """

    sites: Sequence[Sequence[int]] | Sequence[int]
    sublattice: int | str | None = None

    def removed(self, lattice: Lattice) -> Array:
        sites = [[site] if np.isscalar(site) else site for site in self.sites]
        found = read_coordinates("defects.sites", sites, [lattice.dim], True)
        return np.column_stack([found, np.full(len(found), read_sublattice(lattice, self.sublattice))])

    def translate(self, change: CellChange) -> list["Vacancies"]:
        atoms = change.atoms(self.removed(change.old))
        return [Vacancies(atoms[atoms[:, -1] == k, :-1].tolist(), k) for k in np.unique(atoms[:, -1]).tolist()]

    def describe(self, lattice: Lattice, unit: str) -> str:
        return (
            f"a vacancy{describe_sublattice(lattice, self.sublattice)}"
            if len(self.sites) == 1
            else f"a group of {len(self.sites)} vacancies"
        )
