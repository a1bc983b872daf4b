"""The bonds of the atoms of one cell."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from acfem.arrays import Array


@dataclass(frozen=True, eq=False)
class Bonds:
    """Sorted by length. Those of a Bravais lattice are then anticlockwise from the x axis."""

    offsets: Array  # (R, dim) integer lattice coordinates of the far ends' cells
    vectors: Array  # (R, space) reference bond vectors
    joins: Array  # (R, 2) the sublattices of the start and of the end
    kinds: Array = field(default_factory=lambda: np.zeros(1, np.int8))  # (S,) the element of each sublattice

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def forward(self) -> Array:
        """(R,) True for one bond of each opposite pair."""
        return self.vectors @ np.sqrt([1.0, 2e-3, 3e-6][: self.vectors.shape[1]]) > 0

    @property
    def reach(self) -> float:
        """The length of the longest bond."""
        return float(np.linalg.norm(self.vectors[-1]))

    @property
    def are_plain(self) -> bool:
        """Whether they are those of a Bravais lattice of the host."""
        return len(self.kinds) == 1 and not self.kinds[0]

    def select(self, which: Array) -> "Bonds":
        return replace(self, offsets=self.offsets[which], vectors=self.vectors[which], joins=self.joins[which])

    @cached_property
    def by_site(self) -> list["Bonds"]:
        """Those that start on each sublattice."""
        return [self.select(row[row >= 0]) for row in self.table]

    @cached_property
    def table(self) -> Array:
        """(S, most bonds of a site) their indices for each sublattice, filled up with -1."""
        rows = [np.flatnonzero(self.joins[:, 0] == site) for site in range(len(self.kinds))]
        table = np.full((len(rows), max(map(len, rows))), -1)
        for places, row in zip(table, rows, strict=True):
            places[: len(row)] = row
        return table

    @cached_property
    def arms(self) -> Array:
        """(R, space + S - 1) what a bond takes of each column of F, and of each sublattice's shift from the first."""
        shifts = np.eye(len(self.kinds))[:, 1:]
        return np.hstack([self.vectors, shifts[self.joins[:, 1]] - shifts[self.joins[:, 0]]])
