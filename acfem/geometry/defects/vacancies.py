"""Single missing atoms."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import (
    Hole,
    as_row,
    describe_sublattice,
    read_coordinates,
    read_sublattice,
    refuse_beside_at,
)
from acfem.lattice import Lattice
from acfem.lattice.places import read_atom
from acfem.lattice.reduction import CellChange


@dataclass(frozen=True)
class Vacancies(Hole):
    """One or more vacancies: the atoms are removed, together with all bonds to them.

    Parameters
    ----------
    sites : sequence of sequences of int, optional
        The vacant sites, in lattice coordinates. On the chain, a sequence of plain numbers is accepted too.
    sublattice : int or str, optional
        In a crystal with a basis, the sublattice of the removed atoms, given by its number or its element. The default
        is sublattice 0.
    at : sequence of sequences of float, optional
        The places of the vacancies in Miller indices times the lattice constant, such as [[0, 0, 0], [0.5, 0.5, 0]].
        One place needs no outer list. It replaces `sites` and `sublattice`.

    Examples
    --------
    >>> import acfem
    >>> pair = acfem.Vacancies([[0, 0], [1, 0]])
    >>> problem = acfem.Problem(acfem.triangular(), acfem.Morse(a=4.0), acfem.Domain(radius=4), defects=[pair])
    >>> int(problem.model().geometry.is_void.sum())
    2
    """

    sites: Sequence[Sequence[int]] | Sequence[int] | None = None
    sublattice: int | str | None = None
    at: Sequence[Sequence[float]] | Sequence[float] | None = None

    def removed(self, lattice: Lattice) -> Array:
        atoms = self._read_atoms(lattice)
        first, counts = np.unique(atoms, axis=0, return_index=True, return_counts=True)[1:]
        if (counts > 1).any():
            place = "column of atoms" if lattice.space > lattice.dim else "site"
            raise InputError(
                f"defects.{'sites' if self.at is None else 'at'}: the {place} of entry {first[counts > 1].min() + 1} "
                "is listed twice. Remove one of the two entries."
            )
        return atoms

    def _read_atoms(self, lattice: Lattice) -> Array:
        if self.at is not None:
            refuse_beside_at(sites=self.sites, sublattice=self.sublattice)
            if not len(self.at):
                raise InputError("defects.at: vacancies need a list of places, such as [[0, 0, 0]].")
            places: Sequence[Any] = [self.at] if np.isscalar(self.at[0]) else self.at
            return np.array([read_atom(lattice, "defects.at", place) for place in places])
        if self.sites is None:
            raise InputError("defects.at: missing. Give the places of the vacancies, such as [[0, 0, 0]].")
        sites = [[site] if np.isscalar(site) else site for site in self.sites]
        found = read_coordinates("defects.sites", sites, [lattice.dim], True)
        return np.column_stack([found, np.full(len(found), read_sublattice(lattice, self.sublattice))])

    def parts(self, lattice: Lattice) -> list["Vacancies"]:
        return [Vacancies([site], sublattice) for *site, sublattice in self.removed(lattice).tolist()]

    def likeness(self, lattice: Lattice) -> Hashable:
        atoms = self.removed(lattice)
        return "vacancies", (atoms - np.append(atoms[0, :-1], 0)).tobytes()

    def translate(self, change: CellChange) -> list["Vacancies"]:
        atoms = np.unique(change.atoms(self.removed(change.old)), axis=0)  # a shorter period may join two columns
        return [Vacancies(atoms[atoms[:, -1] == k, :-1].tolist(), k) for k in np.unique(atoms[:, -1]).tolist()]

    def describe(self, lattice: Lattice, unit: str) -> str:
        atoms = self.removed(lattice)
        if len(atoms) > 1:
            group = "a pair of" if len(atoms) == 2 else f"a group of {len(atoms)}"
            return f"{group} {'endless rows of ' * (lattice.space > lattice.dim)}vacancies"
        return as_row(lattice, "a vacancy", "vacancies") + describe_sublattice(lattice, int(atoms[0, -1]))
