"""The sizes of a crystal's stiffness and of its noise, by which the solvers judge a residual."""

import numpy as np

from acfem.arrays import Array
from acfem.caching import remembered
from acfem.lattice import Bonds, Lattice
from acfem.potentials import Potential, Stencils, abilities_of, evaluate_perfect_site

_SIMULTANEOUS_CROSSINGS = 4  # the number of bonds of one atom that may cross the cutoff together, by symmetry


def typical_modulus(lattice: Lattice, potential: Potential, bonds: Bonds, F: Array) -> float:
    """Return a typical elastic stiffness of the crystal under the deformation F."""
    return _modulus(lattice, potential, bonds, np.asarray(F, float).tobytes())


@remembered
def _modulus(lattice: Lattice, potential: Potential, bonds: Bonds, F: bytes) -> float:
    own, gradient = bonds.by_site[0], np.frombuffer(F).reshape(lattice.identity.shape)
    blocks = np.einsum("rarb->rab", evaluate_perfect_site(potential, own, gradient).dense()[0])
    size = np.abs(blocks).max(axis=(1, 2)) @ np.sum(own.vectors**2, axis=1)
    return float(size / lattice.volume / lattice.space) or 1.0


def force_jump(lattice: Lattice, potential: Potential, bonds: Bonds, F: Array) -> float:
    """Return the jump in the force between two host atoms when their distance crosses the cutoff."""
    cutoff, own = abilities_of(potential).cutoff, bonds.by_site[0]
    if cutoff is None or lattice.anti_plane:
        return 0.0
    g = own.vectors @ F.T
    g[-1] *= cutoff * (1 - 1e-12) / np.linalg.norm(g[-1])
    return 2 * float(np.linalg.norm(potential.evaluate(Stencils.perfect(g[None], own), False).gradient[0, -1]))


def stress_of_jumps(lattice: Lattice, bonds: Bonds, jump: float) -> float:
    """Return the stress that such jumps of the force can cause at one atom."""
    return _SIMULTANEOUS_CROSSINGS * jump * bonds.reach / lattice.volume
