"""The units in which loads are given and results are reported."""

from dataclasses import dataclass

from acfem.lattice import Lattice
from acfem.potentials.protocol import Potential, abilities_of

GPA = 160.2176634  # one eV per cubic angstrom, in GPa
MILLI = 1000  # meV per eV
BOLTZMANN = 8.617333262e-5  # eV per kelvin


def stress_unit(lattice: Lattice, potential: Potential) -> float:
    """Return the factor from energy per volume to the reported unit of stress.

    That unit is GPa for a real material in three dimensions. Otherwise the factor is 1.
    """
    return GPA if abilities_of(potential).elements and lattice.space == 3 else 1.0


@dataclass(frozen=True)
class Units:
    """The names of the reported units, and the factors that convert to them from the potential's own units.

    The names are empty for a model potential. `intensity` refers to the stress intensity factor.
    """

    length: str = ""
    energy: str = ""
    stress: str = ""
    intensity: str = ""
    surface_energy: str = ""
    per_intensity: float = 1.0
    per_surface_energy: float = 1.0
    line_energy: str = ""
    volume: str = ""


def units_of(lattice: Lattice, potential: Potential) -> Units:
    """Return the units in which results for this lattice and potential are reported."""
    if not abilities_of(potential).elements:
        return Units()
    if lattice.space < 3:
        return Units("angstrom", "eV", "eV/angstrom" + "^2" * (lattice.space == 2), "eV/angstrom^1.5", "eV/angstrom")
    return Units("angstrom", "eV", "GPa", "MPa m^0.5", "J/m^2", GPA / 100, GPA / 10, "eV/angstrom", "angstrom^3")
