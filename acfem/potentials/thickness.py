"""Finds how thick a periodic cell must be for a calculator that sees only the adjacent or the nearest images."""

import numpy as np

from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.calculator import repeat_cell
from acfem.potentials.consistency import TEST_STRAIN, Compute

_COMPRESSION = 0.96  # together with the test strain, this brings in the shells that a defect could bring in
_SAME_VIRIAL = 2e-4  # in eV per atom, and relative; it is above single precision, and about 0.003 GPa
_MAX_WIDTH = 30  # angstrom; it is twice the longest cutoff that acfem can couple


def measure_thickness(name: str, lattice: Lattice, compute: Compute) -> float:
    """Return the least distance between opposite faces of a cell that the calculator gets right, or 0 if any will do.

    The virial per atom of ever more copies of one cell is compared, since it must not depend on their number.
    """
    D = _COMPRESSION * (np.eye(3) + TEST_STRAIN)
    shortest, before = float(np.linalg.norm(lattice.vectors @ D, axis=1).min()), None
    for count in range(1, max(int(_MAX_WIDTH / shortest), 3) + 1):
        species, x, cell = repeat_cell(lattice.kinds, lattice.basis @ D, lattice.vectors @ D, np.full(3, count))
        virial = compute(species, x, cell, True).per_copy(count**3).virial
        assert virial is not None
        if before is not None and np.abs(virial - before).max() <= _SAME_VIRIAL * (
            len(lattice.basis) + np.abs(virial).max()
        ):
            return count * shortest * (count > 2)
        before = virial
    raise InputError(
        f"potential: the stress that {name} gives to one crystal changes with the size of its periodic cell, even at "
        f"{count * shortest:.0f} angstrom. Check that it handles periodic cells, and that its range is finite."
    )
