"""The questions that acfem asks of a potential's perfect crystal, whether or not the potential has site energies."""

from dataclasses import dataclass

from acfem.arrays import Array
from acfem.lattice import Bonds, Lattice
from acfem.potentials.cauchy_born import CauchyBorn
from acfem.potentials.consistency import Consistency
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.outside_crystal import OutsideCrystal, outside_crystal
from acfem.potentials.protocol import Potential, bonds_at, host_energies

MOST_SHIFT = 0.35  # of a sublattice, in bond lengths; beyond it, the atoms have left this crystal for another


@dataclass(frozen=True)
class SiteCrystal:
    """The perfect crystal of a potential with site energies. `OutsideCrystal` answers the same questions by calls."""

    potential: Potential
    lattice: Lattice
    noise = 0.0  # of the forces

    def verify(self) -> Consistency:
        """Return how well the stress agrees with the energy. If they disagree, an `InputError` is raised."""
        return Consistency(0.0, 0.0)

    def density(self, F: Array) -> CauchyBorn:
        """Return the Cauchy-Born energy for states near F."""
        room = MOST_SHIFT * self.lattice.shell_radius(1) if self.lattice.has_basis else 0.0
        return CauchyBorn(self.potential, bonds_at(self.potential, self.lattice, F, room))

    def site_energies(self, inner: Array) -> Array:
        """Return the energy of an atom of each sublattice without load, or NaN if the potential gives none."""
        F = self.lattice.identity
        return host_energies(self.potential, bonds_at(self.potential, self.lattice, F), F, inner)

    def force_constants(self, F: Array, inner: Array) -> tuple[Bonds, Array] | None:
        """Return the force constants from differences, or None if the site energies give exact second derivatives."""
        return None

    def finer_potential(self) -> Potential:
        """Return the potential with smaller errors in its second derivatives. Here they are exact already."""
        return self.potential


def perfect_crystal(lattice: Lattice, potential: Potential) -> SiteCrystal | OutsideCrystal:
    """Return the object that answers these questions for this potential."""
    if isinstance(potential, OutsidePotential):
        return outside_crystal(potential, lattice)
    return SiteCrystal(potential, lattice)
