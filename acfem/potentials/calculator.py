"""The interface to a program that computes a periodic cell, and a thicker cell for one that misses far images."""

from typing import NamedTuple, Protocol

import numpy as np

from acfem.arrays import Array


class Computed(NamedTuple):
    """The result of one force call."""

    energy: float
    forces: Array  # (n, 3)
    virial: Array | None  # (3, 3) the stress times the volume, positive in tension; None unless requested
    site_energies: Array | None  # (n,) the energy of each atom, or None if the program gives none

    def per_copy(self, copies: int) -> "Computed":
        """Return the mean over the copies of a cell that `repeat_cell` has made."""
        forces = self.forces.reshape(copies, -1, 3).mean(axis=0)
        virial = None if self.virial is None else self.virial / copies
        sites = None if self.site_energies is None else self.site_energies.reshape(copies, -1).mean(axis=0)
        return Computed(self.energy / copies, forces, virial, sites)


class Calculator(Protocol):
    """The interface of an adapter to another program. The units are eV and angstrom."""

    name: str  # the name of the program in messages

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
        """Compute the energy and the forces, and the virial if `stress` is True.

        `species` holds the index of each atom's element. The cell is periodic along all three of its rows.
        """


def repeat_cell(species: Array, positions: Array, cell: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Return the species, the positions and the cell of so many copies along each vector, copy after copy."""
    corners = np.indices(counts.tolist()).reshape(3, -1).T @ cell
    return np.tile(species, len(corners)), (corners[:, None] + positions).reshape(-1, 3), counts[:, None] * cell


def count_copies(cell: Array, thickness: float) -> Array:
    """Return how many copies along each vector put the opposite faces of a cell at least this far apart."""
    return np.maximum(np.ceil(thickness * np.linalg.norm(np.linalg.inv(cell), axis=0)), 1).astype(int)
