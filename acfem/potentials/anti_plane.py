"""An anti-plane model potential for screw dislocations."""

from dataclasses import dataclass

import numpy as np

from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.protocol import Abilities, Derivatives, Stencils


@dataclass(frozen=True, kw_only=True)
class AntiPlaneEAM:
    """A periodic model potential for screw dislocations in the anti-plane triangular lattice.

    The site energy is ``V = s + c s^2 / 2`` with ``s = sum sin^2(pi g / period)``. The sum runs over the first
    neighbours, and g is the out-of-plane component of a bond. Sliding a column of atoms by one `period` leaves the
    energy unchanged, so the crystal can contain a dislocation. The potential has no units.

    Parameters
    ----------
    c : float, optional
        The strength of the many-body term. The default is 1.
    period : float, optional
        The period of the crystal along the columns, which is the length of the Burgers vector. The default is 1.

    Examples
    --------
    >>> import acfem
    >>> potential = acfem.AntiPlaneEAM(c=0.5, period=2.0)
    >>> potential.abilities.period, potential.reach(acfem.triangular(components=1))
    (2.0, 1.0)
    """

    c: float = 1.0
    period: float = 1.0

    @property
    def abilities(self) -> Abilities:
        """The `Abilities` of the potential, which declare its period."""
        return Abilities(period=self.period)

    def reach(self, lattice: Lattice) -> float:
        """Return the nearest-neighbour distance. Raise an `InputError` unless the lattice is anti-plane."""
        if not lattice.anti_plane:
            raise InputError("potential.kind: this potential is anti-plane. Use triangular with components = 1.")
        if not self.period > 0:
            raise InputError("potential.period: give a positive length.")
        return lattice.shell_radius(1)

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        """Return the site energies and their gradients, and also their second derivatives if `second` is True."""
        k, present = np.pi / self.period, stencils.present[:, :, None]
        phase = k * stencils.g
        s = np.sum(present * np.sin(phase) ** 2, axis=(1, 2))
        q, slope = present * k * np.sin(2 * phase), (1 + self.c * s)[:, None, None]
        energy = s + self.c * s * s / 2
        if not second:
            return Derivatives(energy, slope * q)
        diagonal = (slope * present * 2 * k * k * np.cos(2 * phase))[..., None]
        return Derivatives(energy, slope * q, None, diagonal, (np.full(len(s), float(self.c)), q))
