"""The model potential of Ortner, Shapeev and Zhang."""

from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array, Width, compiled, width
from acfem.docstrings import described
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.central import FunctionValues
from acfem.potentials.pairs import Morse
from acfem.potentials.protocol import Derivatives, Stencils


@described
@dataclass(frozen=True, kw_only=True)
class MorseEAM(Morse):
    """The many-body model potential of Ortner, Shapeev and Zhang.

    The site energy is that of `Morse` plus ``c (s^2 + s^4) + d sum_j (g_j . g_j+1 - 1/2)^2``, with ``s = sum exp(-b r)
    - rho0``. The last term depends on the bond angles. Its sum runs over the six first-neighbour bond vectors g_j of
    the triangular lattice, which are not normalised. The potential has no units.

    Parameters
    ----------
    $shells
    $pair_weight
    a : float
        The stiffness parameter of the Morse pair term.
    b : float
        The rate at which a neighbour's contribution to the density decays with distance.
    c : float
        The strength of the embedding term.
    rho0 : float
        The density at which the embedding term is zero.
    d : float, optional
        The strength of the bond-angle term. The default is 0. Any other value needs the triangular lattice.

    Examples
    --------
    >>> import acfem
    >>> potential = acfem.MorseEAM(a=4.0, b=3.0, c=1.0, rho0=0.3, d=0.5)
    >>> potential.is_central, acfem.check_derivatives(potential, acfem.triangular()).passed
    (False, True)
    """

    b: float
    c: float
    rho0: float
    d: float = 0.0

    def reach(self, lattice: Lattice) -> float:
        """Return the radius of the last shell. Raise an `InputError` if the angle term does not suit the lattice."""
        if self.d and lattice.kind != "triangular":
            raise InputError("potential.d: the angle term is defined on the triangular lattice only. Set d = 0.")
        return super().reach(lattice)

    @property
    def is_central(self) -> bool:
        """Whether the energy depends only on bond lengths, which is so if `d` is 0."""
        return not self.d

    def radial(self, r: Array, stencils: Stencils) -> tuple[FunctionValues, FunctionValues | None]:
        """Return the Morse pair energy and the density exp(-b r), each with its first two derivatives."""
        rho = np.exp(-self.b * r)
        return super().radial(r, stencils)[0], (rho, -self.b * rho, self.b**2 * rho)

    def embed(self, density: Array, species: Array) -> FunctionValues:
        """Return the embedding energy c (s^2 + s^4) and its first two derivatives."""
        s = density - self.rho0
        square = s * s
        return self.c * square * (1 + square), self.c * s * (2 + 4 * square), self.c * (2 + 12 * square)

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        """Return the site energies and their gradients, and also their second derivatives if `second` is True."""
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
    """Add the bond-angle term to `energy` and `gradient`, and to `hessian` unless that array is empty."""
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
