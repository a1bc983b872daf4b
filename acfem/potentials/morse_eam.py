"""The model potential of Ortner, Shapeev and Zhang."""

from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array, Width, compiled, width
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.central import Jet
from acfem.potentials.pairs import Morse
from acfem.potentials.protocol import Derivatives, Stencils


@dataclass(frozen=True, kw_only=True)
class MorseEAM(Morse):
    """V = Morse + c (s^2 + s^4) + d sum_j (g_j . g_j+1 - 1/2)^2, with s = sum exp(-b r) - rho0.

    The last sum runs over the six first-neighbour bond vectors of the triangular lattice, not normalised.
    """

    b: float
    c: float
    rho0: float
    d: float = 0.0

    def reach(self, lattice: Lattice) -> float:
        if self.d and lattice.kind != "triangular":
            raise InputError("potential.d: the angle term is defined on the triangular lattice only. Set d = 0.")
        return super().reach(lattice)

    @property
    def is_central(self) -> bool:
        return not self.d

    def radial(self, r: Array, stencils: Stencils) -> tuple[Jet, Jet | None]:
        rho = np.exp(-self.b * r)
        return super().radial(r, stencils)[0], (rho, -self.b * rho, self.b**2 * rho)

    def embed(self, density: Array, species: Array) -> Jet:
        s = density - self.rho0
        square = s * s
        return self.c * square * (1 + square), self.c * s * (2 + 4 * square), self.c * (2 + 12 * square)

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        central = super().evaluate(stencils, second)
        if not self.d:
            return central
        n, _, m = stencils.g.shape
        present, ring = stencils.present[:, :6], stencils.reference[:, :6]
        weight = self.d * (present & np.roll(present, -1, axis=1)) * np.ones((n, 6))
        offset = np.full((n, 6), -0.5)
        if stencils.anti_plane:
            offset += np.sum(ring * np.roll(ring, -1, axis=1), axis=2)
        hessian = np.zeros((n * second, 6, m, 6, m))
        g = np.ascontiguousarray(stencils.g)
        _add_angles(g, weight, offset, central.energy, central.gradient, hessian, width(m))
        return replace(central, hessian=hessian) if second else central


@compiled
def _add_angles(
    g: Array, weight: Array, offset: Array, energy: Array, gradient: Array, hessian: Array, components: Width
) -> None:
    m = len(components)
    for s in range(len(g)):
        for j in range(6):
            k = (j + 1) % 6
            excess, twice = offset[s, j], 2 * weight[s, j]
            for a in range(m):
                excess += g[s, j, a] * g[s, k, a]
            energy[s] += weight[s, j] * excess**2
            for a in range(m):
                gradient[s, j, a] += twice * excess * g[s, k, a]
                gradient[s, k, a] += twice * excess * g[s, j, a]
                for b in range(m if len(hessian) else 0):
                    mixed = twice * (g[s, k, a] * g[s, j, b] + (excess if a == b else 0.0))
                    hessian[s, j, a, j, b] += twice * g[s, k, a] * g[s, k, b]
                    hessian[s, k, a, k, b] += twice * g[s, j, a] * g[s, j, b]
                    hessian[s, j, a, k, b] += mixed
                    hessian[s, k, b, j, a] += mixed
