"""Builds a crystal from one periodic cell of atoms."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acfem.docstrings import described
from acfem.errors import InputError
from acfem.formats.atom_files import Types, read_labelled_atoms
from acfem.lattice import Lattice
from acfem.lattice.crystals import DEFAULT, Orientation, Spacing, build_crystal
from acfem.lattice.identification import identify
from acfem.lattice.reduction import primitive_cell
from acfem.lattice.structure import Structure

# Each atom of the primitive cell adds three unknowns per node, and the cost of an element grows with their square.
_MAX_PRIMITIVE_ATOMS = 24
_MAX_GIVEN_ATOMS = 1000  # in the cell before it is reduced; at this size, the search for its symmetry takes seconds
_BOND_LENGTH_RANGE = (0.6, 7.0)  # angstrom; the bond lengths of all real crystals lie well within this range


@described
def read_crystal(
    source: Any,
    spacing: Spacing = DEFAULT,
    orientation: Orientation | None = None,
    columns: bool = False,
    species: Types | None = None,
) -> Lattice:
    """Return the crystal that repeats one periodic cell of atoms.

    The first atom is moved to the origin, and Miller indices refer to the given cell. The cell may have up to 1000
    atoms, and its primitive cell up to 24. This function needs the extra ``atoms``.

    Parameters
    ----------
    source : ase.Atoms, str or Path
        The cell, or a file that holds it, such as a CIF, POSCAR, extended XYZ or LAMMPS data file. Lengths are in
        angstrom.
    spacing : float or "relaxed", optional
        The length of the first cell vector, in angstrom. By default a potential with physical units relaxes the
        crystal to zero stress, starting from the given cell.
    orientation : sequence of three Miller directions, optional
        The crystal directions of the axes x, y and z. By default the axes are those of the source.
    $columns
    species : sequence of str, or mapping of int to str, optional
        The element of each atom type, starting with type 1, for a source that only numbers its atoms. By default the
        elements are taken from the source.

    Returns
    -------
    Lattice
        The infinite crystal, with its basis and its elements.

    Examples
    --------
    >>> import acfem
    >>> from ase.build import bulk
    >>> lattice = acfem.read_crystal(bulk("Cu", a=3.6, cubic=True), spacing=3.6)
    >>> round(float(lattice.shell_radius(1)), 3)  # the nearest-neighbour distance
    2.546
    """
    if not isinstance(source, str | Path) and not hasattr(source, "get_chemical_symbols"):
        raise InputError(f"lattice.file: {source!r} is neither a file's name nor an `ase.Atoms`.")
    name, atoms, symbols = read_labelled_atoms(source, None, species, "lattice.species")
    cell = np.array(atoms.cell)
    if not np.isfinite(cell.sum() + atoms.positions.sum()) or not abs(np.linalg.det(cell)) > _BOND_LENGTH_RANGE[0] ** 3:
        raise InputError(
            f"{name}: it has no cell, or numbers that are not finite. Give a crystal that is periodic in 3D."
        )
    if not 1 <= len(atoms) <= _MAX_GIVEN_ATOMS:
        raise InputError(f"{name}: it has {len(atoms)} atoms. Give a primitive cell, of 1 to {_MAX_PRIMITIVE_ATOMS}.")
    if np.linalg.det(cell) < 0:
        raise InputError(f"{name}: its cell is left-handed. Swap two of the vectors.")
    size, basis = float(np.linalg.norm(cell[0])), (atoms.positions - atoms.positions[0]) @ np.linalg.inv(cell)
    structure = Structure(cell / size, np.eye(3), basis, () if set(symbols) == {"X"} else tuple(symbols.tolist()))
    separations = (basis[:, None] - basis + 0.5) % 1 - 0.5
    if np.sum(np.linalg.norm(separations @ cell, axis=2) < _BOND_LENGTH_RANGE[0]) > len(basis):
        raise InputError(f"{name}: two of its atoms coincide, perhaps across the cell. Remove one.")
    structure = identify(structure, size)
    primitive = primitive_cell(build_crystal("cell", structure, size, None, False))
    if len(primitive.basis) > _MAX_PRIMITIVE_ATOMS:
        raise InputError(
            f"{name}: its primitive cell has {len(primitive.basis)} atoms, and acfem takes up to "
            f"{_MAX_PRIMITIVE_ATOMS}. Give the perfect crystal, and list any defects under [[defects]]."
        )
    if not _BOND_LENGTH_RANGE[0] < (bond := primitive.shell_radius(1)) < _BOND_LENGTH_RANGE[1]:
        raise InputError(f"{name}: its nearest atoms are {bond:.3g} apart. Give lengths in angstrom.")
    if spacing is DEFAULT or isinstance(spacing, str):  # the search for the relaxed spacing starts from the given cell
        lattice = build_crystal("cell", structure, spacing, orientation, columns)
        return replace(lattice.scaled(size), sizing=lattice.sizing)
    return build_crystal("cell", structure, spacing, orientation, columns)
