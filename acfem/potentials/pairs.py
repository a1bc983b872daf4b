"""Pair potentials over a fixed number of neighbour shells, with their minimum of -1 at r = 1."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.central import CentralPotential, Jet
from acfem.potentials.protocol import Stencils

MOST_SHELLS = 20


@dataclass(frozen=True, kw_only=True)
class ShellPotential(CentralPotential):
    """A central potential whose bonds are those of the first `shells` shells of the reference lattice."""

    shells: int = 1
    pair_weight: float = 1.0

    def reach(self, lattice: Lattice) -> float:
        if not 1 <= self.shells <= MOST_SHELLS:
            raise InputError(f"potential.shells: {self.shells} is out of range. Use 1 to {MOST_SHELLS}.")
        return lattice.shell_radius(self.shells)


@dataclass(frozen=True, kw_only=True)
class Morse(ShellPotential):
    """V = pair_weight * sum (exp(-2a(r-1)) - 2 exp(-a(r-1)))."""

    a: float

    def radial(self, r: Array, stencils: Stencils) -> tuple[Jet, Jet | None]:
        single = np.exp(self.a * (1 - r))
        double = single * single
        w, a = self.pair_weight, self.a
        return (
            w * (double - 2 * single),
            2 * w * a * (single - double),
            2 * w * a * a * (2 * double - single),
        ), None


@dataclass(frozen=True, kw_only=True)
class LennardJones(ShellPotential):
    """V = pair_weight * sum (r^-12 - 2 r^-6)."""

    def radial(self, r: Array, stencils: Stencils) -> tuple[Jet, Jet | None]:
        square = 1 / (r * r)
        six = square * square * square
        scaled = self.pair_weight * six
        return (scaled * (six - 2), 12 * scaled * (1 - six) / r, scaled * (156 * six - 84) * square), None
