"""A potential for screw dislocations."""

from dataclasses import dataclass

import numpy as np

from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.protocol import Abilities, Derivatives, Stencils


@dataclass(frozen=True, kw_only=True)
class AntiPlaneEAM:
    """V = s + c s^2 / 2 with s = sum sin^2(pi g / period), over first neighbours.

    Sliding a column of atoms by one `period` leaves the crystal unchanged, so it can hold a dislocation.
    """

    c: float = 1.0
    period: float = 1.0

    @property
    def abilities(self) -> Abilities:
        return Abilities(period=self.period)

    def reach(self, lattice: Lattice) -> float:
        if not lattice.anti_plane:
            raise InputError("potential.kind: this potential is anti-plane. Use triangular with components = 1.")
        if not self.period > 0:
            raise InputError("potential.period: give a positive length.")
        return lattice.shell_radius(1)

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        k, present = np.pi / self.period, stencils.present[:, :, None]
        phase = k * stencils.g
        s = np.sum(present * np.sin(phase) ** 2, axis=(1, 2))
        q, slope = present * k * np.sin(2 * phase), (1 + self.c * s)[:, None, None]
        energy = s + self.c * s * s / 2
        if not second:
            return Derivatives(energy, slope * q)
        diagonal = (slope * present * 2 * k * k * np.cos(2 * phase))[..., None]
        return Derivatives(energy, slope * q, None, diagonal, (np.full(len(s), float(self.c)), q))
