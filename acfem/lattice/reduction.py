"""The conversion between a user's cell and its primitive cell.

The user numbers sites and sublattices in the cell that they gave. Every study works in the primitive cell, because only
its vectors give all translations of the crystal. They determine the slip vectors, the period of a column and the cost.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.lattice.lattice import Lattice
from acfem.lattice.orienting import rebuild_lattice
from acfem.lattice.planes import Gap, Planes

_WRAP_TOLERANCE = 1e-9  # keeps a coordinate that is just below a whole number from wrapping around the cell


@lru_cache(maxsize=16)  # other caches use the identity of a lattice as their key, so the same object must be returned
def primitive_cell(lattice: Lattice) -> Lattice:
    """Return the same crystal with a primitive cell. It has the same axes, Miller indices and lattice constant."""
    if lattice.structure is None or (reduction := lattice.structure.reduction) is None:
        return lattice
    assert lattice.axes is not None
    given, kept = lattice.structure, reduction.representatives
    basis = given.basis[kept]
    basis = basis - np.floor(basis @ np.linalg.inv(reduction.primitive) + _WRAP_TOLERANCE) @ reduction.primitive
    species = tuple(given.species[atom] for atom in kept) if given.species else ()
    structure = replace(given, primitive=reduction.primitive, basis=basis, species=species, reduction=None)
    return rebuild_lattice(
        replace(lattice, structure=structure, kinds=lattice.kinds[kept]), lattice.axes, lattice.dim == 2
    )


def copy_relaxed_shape(lattice: Lattice, relaxed: Lattice) -> Lattice:
    """Return the user's cell with the size, the shape and the atoms' positions of its relaxed primitive cell."""
    given, before, after = lattice.structure, primitive_cell(lattice).structure, relaxed.structure
    if given is None or given.reduction is None:
        return relaxed
    assert before is not None and after is not None and lattice.axes is not None
    basis = given.basis + (after.basis - before.basis)[given.reduction.sublattices]
    structure = replace(given, frame=after.frame, basis=basis)
    return rebuild_lattice(replace(relaxed, structure=structure, kinds=lattice.kinds), lattice.axes, lattice.dim == 2)


class CellChange(NamedTuple):
    """A conversion of lattice coordinates between two descriptions of the same crystal."""

    old: Lattice
    new: Lattice

    def sites(self, sites: Array) -> Array:
        """Convert sites of shape (..., dim). The old sites must be sites of the new description too."""
        return np.rint(sites @ self.old.cell @ np.linalg.inv(self.new.cell)).astype(np.int64)

    def atoms(self, atoms: Array) -> Array:
        """Convert atoms of shape (k, dim + 1), each given as its site and its sublattice."""
        steps = (self.old.places(atoms)[:, None] - self.new.basis) @ np.linalg.inv(self.new.vectors)
        sublattices = np.abs(steps - np.rint(steps)).max(axis=2).argmin(axis=1)
        sites = np.rint(steps[np.arange(len(atoms)), sublattices, : self.new.dim]).astype(np.int64)
        return np.column_stack([sites, sublattices])

    def point(self, fractional: Array) -> Array:
        """Convert the fractional coordinates of a point, which refer to all vectors of the lattice."""
        return fractional @ self.old.vectors @ np.linalg.inv(self.new.vectors)

    def cut(self, cut: Gap, normal: Array | None = None, key: str = "defects.cut") -> Gap:
        """Convert the number of a gap between the planes with this normal. A gap given by its name is unchanged."""
        if cut is None or isinstance(cut, str):
            return cut
        return Planes.of(self.old, normal).below(cut, key) % len(Planes.of(self.new, normal).heights)
