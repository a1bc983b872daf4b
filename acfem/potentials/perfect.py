"""One interface to the perfect crystal of a potential, whether or not the potential has site energies."""

from dataclasses import dataclass

from acfem.arrays import Array
from acfem.lattice import Bonds, Lattice
from acfem.potentials.cauchy_born import CauchyBorn
from acfem.potentials.consistency import Consistency
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.outside_crystal import OutsideCrystal, outside_crystal
from acfem.potentials.protocol import Potential, bonds_at, host_energies

# The largest shift of a sublattice, in nearest-neighbour distances. With a larger shift, the atoms form a different
# crystal structure.
MAX_SHIFT = 0.35


@dataclass(frozen=True)
class SiteCrystal:
    """The perfect crystal of a potential with site energies. `OutsideCrystal` has the same methods."""

    potential: Potential
    lattice: Lattice
    noise = 0.0  # the numerical noise of the forces

    def verify(self) -> Consistency:
        """Return how well the stress and the forces agree with the energy. With site energies, they agree exactly."""
        return Consistency()

    def density(self, F: Array) -> CauchyBorn:
        """Return the Cauchy-Born energy for states near F."""
        skin = MAX_SHIFT * self.lattice.shell_radius(1) if self.lattice.has_basis else 0.0
        return CauchyBorn(self.potential, bonds_at(self.potential, self.lattice, F, skin))

    def site_energies(self, inner: Array) -> Array:
        """Return the energy of an atom of each sublattice without load, or NaN if the potential gives none."""
        F = self.lattice.identity
        return host_energies(self.potential, bonds_at(self.potential, self.lattice, F), F, inner)

    def force_constants(self, F: Array, inner: Array) -> tuple[Bonds, Array] | None:
        """Return None, since site energies give exact second derivatives and no finite differences are needed."""
        return None

    def finer_potential(self) -> Potential:
        """Return the potential with smaller errors in its second derivatives. Here they are exact already."""
        return self.potential


def perfect_crystal(lattice: Lattice, potential: Potential) -> SiteCrystal | OutsideCrystal:
    """Return the perfect crystal of this potential, as a `SiteCrystal` or an `OutsideCrystal`."""
    if isinstance(potential, OutsidePotential):
        return outside_crystal(potential, lattice)
    return SiteCrystal(potential, lattice)
