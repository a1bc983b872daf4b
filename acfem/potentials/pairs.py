"""Pair potentials that act over a fixed number of neighbour shells. Each has a minimum of -1 at r = 1."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.docstrings import described
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.central import CentralPotential, FunctionValues
from acfem.potentials.protocol import Stencils

MAX_SHELLS = 20


@dataclass(frozen=True, kw_only=True)
class ShellPotential(CentralPotential):
    """A central potential whose bonds are those of the first `shells` shells of the undeformed lattice."""

    shells: int = 1
    pair_weight: float = 1.0

    def reach(self, lattice: Lattice) -> float:
        """Return the radius of the last interacting shell. Raise an `InputError` if `shells` is out of range."""
        if not 1 <= self.shells <= MAX_SHELLS:
            raise InputError(f"potential.shells: {self.shells} is out of range. Use 1 to {MAX_SHELLS}.")
        return lattice.shell_radius(self.shells)


@described
@dataclass(frozen=True, kw_only=True)
class Morse(ShellPotential):
    """The Morse pair potential, over a fixed number of neighbour shells.

    The site energy is ``V = pair_weight * sum (exp(-2a(r-1)) - 2 exp(-a(r-1)))``, summed over the site's bonds of
    length r. Each term of the sum has a minimum of -1 at r = 1. The potential has no units.

    Parameters
    ----------
    $shells
    $pair_weight
    a : float
        The stiffness parameter. A larger value gives a narrower energy well.

    Examples
    --------
    >>> import acfem
    >>> round(acfem.stress_free(acfem.triangular(), acfem.Morse(a=4.0, shells=2)).spacing, 3)
    0.978
    """

    a: float

    def radial(self, r: Array, stencils: Stencils) -> tuple[FunctionValues, FunctionValues | None]:
        """Return the pair energy with its first two derivatives at the lengths `r`, and None for the density."""
        single = np.exp(self.a * (1 - r))
        double = single * single
        w, a = self.pair_weight, self.a
        return (
            w * (double - 2 * single),
            2 * w * a * (single - double),
            2 * w * a * a * (2 * double - single),
        ), None


@described
@dataclass(frozen=True, kw_only=True)
class LennardJones(ShellPotential):
    """The Lennard-Jones pair potential, over a fixed number of neighbour shells.

    The site energy is ``V = pair_weight * sum (r^-12 - 2 r^-6)``, summed over the site's bonds of length r. Each term
    of the sum has a minimum of -1 at r = 1. The potential has no units.

    Parameters
    ----------
    $shells
    $pair_weight

    Examples
    --------
    >>> import acfem
    >>> round(acfem.stress_free(acfem.chain(), acfem.LennardJones(shells=2)).spacing, 4)
    0.9975
    """

    def radial(self, r: Array, stencils: Stencils) -> tuple[FunctionValues, FunctionValues | None]:
        """Return the pair energy with its first two derivatives at the lengths `r`, and None for the density."""
        square = 1 / (r * r)
        six = square * square * square
        scaled = self.pair_weight * six
        return (scaled * (six - 2), 12 * scaled * (1 - six) / r, scaled * (156 * six - 84) * square), None
