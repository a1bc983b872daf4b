"""The units in which results are given."""

from acfem.lattice import Lattice
from acfem.potentials import Potential, abilities_of

GPA = 160.2176634  # per eV per cubic angstrom


def stress_unit(lattice: Lattice, potential: Potential) -> float:
    """From energy per volume to the unit of a result: GPa for a real material in three dimensions."""
    return GPA if abilities_of(potential).elements and lattice.space == 3 else 1.0
