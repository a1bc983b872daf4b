"""The units in which loads are given and results reported."""

from dataclasses import dataclass

from acfem.lattice import Lattice
from acfem.potentials.protocol import Potential, abilities_of

GPA = 160.2176634  # per eV per cubic angstrom


def stress_unit(lattice: Lattice, potential: Potential) -> float:
    """From energy per volume to the unit of a result: GPa for a real material in three dimensions."""
    return GPA if abilities_of(potential).elements and lattice.space == 3 else 1.0


@dataclass(frozen=True)
class Units:
    """Names, which are empty for a model potential, and factors from the potential's own units."""

    length: str = ""
    energy: str = ""
    stress: str = ""
    intensity: str = ""
    surface_energy: str = ""
    per_intensity: float = 1.0
    per_surface_energy: float = 1.0
    line_energy: str = ""


def units_of(lattice: Lattice, potential: Potential) -> Units:
    if not abilities_of(potential).elements:
        return Units()
    if lattice.space < 3:
        return Units("angstrom", "eV", "eV/angstrom" + "^2" * (lattice.space == 2), "eV/angstrom^1.5", "eV/angstrom")
    return Units("angstrom", "eV", "GPa", "MPa m^0.5", "J/m^2", GPA / 100, GPA / 10, "eV/angstrom")
