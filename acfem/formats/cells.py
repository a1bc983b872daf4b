"""A crystal from one periodic cell of atoms."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acfem.errors import InputError
from acfem.formats.atom_files import Types, read_labelled_atoms
from acfem.lattice import Lattice
from acfem.lattice.crystals import DEFAULT, Orientation, Spacing, build_crystal
from acfem.lattice.identification import identify
from acfem.lattice.reduction import primitive_cell
from acfem.lattice.structure import Structure

_MOST_ATOMS = (
    24  # in the primitive cell; each brings three unknowns to every element, whose cost grows with their square
)
_MOST_GIVEN = 1000  # atoms in a cell that is still to be reduced; the search for its symmetry then takes seconds
_BONDS = (0.6, 7.0)  # angstrom, beyond the bonds of any crystal


def read_crystal(
    source: Any,
    spacing: Spacing = DEFAULT,
    orientation: Orientation | None = None,
    columns: bool = False,
    species: Types | None = None,
) -> Lattice:
    """The crystal that repeats an `ase.Atoms` object, or the cell in a file. Its first atom goes to the origin.

    Miller indices refer to that cell, and `spacing` is the length of its first vector. `species` names the elements of
    numbered atoms, from type 1 on. The other arguments are those of `fcc`.
    """
    if not isinstance(source, str | Path) and not hasattr(source, "get_chemical_symbols"):
        raise InputError(f"lattice.file: {source!r} is neither a file's name nor an `ase.Atoms`.")
    name, atoms, symbols = read_labelled_atoms(source, None, species, "lattice.species")
    cell = np.array(atoms.cell)
    if not np.isfinite(cell.sum() + atoms.positions.sum()) or not abs(np.linalg.det(cell)) > _BONDS[0] ** 3:
        raise InputError(
            f"{name}: it has no cell, or numbers that are not finite. Give a crystal that is periodic in 3D."
        )
    if not 1 <= len(atoms) <= _MOST_GIVEN:
        raise InputError(f"{name}: it has {len(atoms)} atoms. Give a primitive cell, of 1 to {_MOST_ATOMS}.")
    if np.linalg.det(cell) < 0:
        raise InputError(f"{name}: its cell is left-handed. Swap two of the vectors.")
    size, basis = float(np.linalg.norm(cell[0])), (atoms.positions - atoms.positions[0]) @ np.linalg.inv(cell)
    structure = Structure(cell / size, np.eye(3), basis, () if set(symbols) == {"X"} else tuple(symbols.tolist()))
    apart = (basis[:, None] - basis + 0.5) % 1 - 0.5
    if np.sum(np.linalg.norm(apart @ cell, axis=2) < _BONDS[0]) > len(basis):
        raise InputError(f"{name}: two of its atoms coincide, perhaps across the cell. Remove one.")
    structure = identify(structure, size)
    primitive = primitive_cell(build_crystal("cell", structure, size, None, False))
    if len(primitive.basis) > _MOST_ATOMS:
        raise InputError(
            f"{name}: its primitive cell has {len(primitive.basis)} atoms, and acfem takes up to {_MOST_ATOMS}. Give "
            "the perfect crystal, and list any defects under [[defects]]."
        )
    if not _BONDS[0] < (bond := primitive.shell_radius(1)) < _BONDS[1]:
        raise InputError(f"{name}: its nearest atoms are {bond:.3g} apart. Give lengths in angstrom.")
    if spacing is DEFAULT or isinstance(spacing, str):  # the search starts from the file's size
        lattice = build_crystal("cell", structure, spacing, orientation, columns)
        return replace(lattice.scaled(size), sizing=lattice.sizing)
    return build_crystal("cell", structure, spacing, orientation, columns)
