"""The units in which loads are given and results are reported."""

from collections.abc import Sequence
from dataclasses import dataclass

from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.elements import WEIGHTS, atomic_number
from acfem.potentials.protocol import Potential, abilities_of

GPA = 160.2176634  # one eV per cubic angstrom, in GPa
LATTICE_CONSTANTS = "lattice constants"  # the unit of vectors in Miller indices, and of the sizes of a model
MILLI = 1000  # meV per eV
BOLTZMANN = 8.617333262e-5  # eV per kelvin
THZ = 15.633304  # the frequency of one atomic mass unit on a spring of one eV per square angstrom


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

    def power(self, length: float, energy: bool = False) -> str:
        """Return the name of a power of the unit of length, perhaps times that of energy."""
        if not self.length:
            return ""
        name = self.length + f"^{abs(length):g}" * (abs(length) != 1)
        return f"{self.energy if energy else 1}/{name}" if length < 0 else f"{self.energy} " * energy + name


def units_of(lattice: Lattice, potential: Potential) -> Units:
    """Return the units in which results for this lattice and potential are reported."""
    if not abilities_of(potential).elements:
        return Units()
    if lattice.space < 3:
        return Units("angstrom", "eV", "eV/angstrom" + "^2" * (lattice.space == 2), "eV/angstrom^1.5", "eV/angstrom")
    return Units("angstrom", "eV", "GPa", "MPa m^0.5", "J/m^2", GPA / 100, GPA / 10, "eV/angstrom", "angstrom^3")


def masses_of(potential: Potential) -> Sequence[float]:
    """Return the mass of each element of the potential, in atomic mass units."""
    abilities = abilities_of(potential)
    masses = abilities.masses or [WEIGHTS[atomic_number(label)] for label in abilities.elements]
    if not min(masses, default=0) > 0:
        raise InputError("potential: it gives no masses, and its elements are not in the periodic table.")
    return masses
