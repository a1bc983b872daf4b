"""The careful peer for Peierls stresses: a clamped cylinder in LAMMPS, which is sheared until its dislocation moves.

It shares no solver with acfem. It takes from it the lattice and the far field, through `careful.Crystal`.
"""

import numpy as np
from careful import JUMP

from acfem.lattice.planes import Rows

# In periods of the glide plane. A sinusoidal barrier gives way at a quarter, and the jump of one partial makes a half.
LEFT_VALLEY = 3 / 8
ENOUGH = 1e-6  # eV/angstrom; a stress of 1 MPa exerts about that force on each atom of a wide core


def _slip_weights(crystal):
    """Return the weights whose product with a change of the displacements is the distance that the line has glided."""
    lattice, line, x = crystal.problem.lattice, crystal.problem.line_defect, crystal.x[: crystal.free]
    heights, burgers = x[:, 1] - line.branch_cut(lattice).centre[1], line.vector(lattice)
    above, below = (np.abs(heights - row) < 1e-3 for row in (heights[heights > 0].min(), heights[heights < 0].max()))
    return np.outer(above / above.sum() - below / below.sum(), burgers) * np.ptp(x[above, 0]) / (burgers @ burgers)


def first_jump(crystal, step, resolution, seed=0):
    """Return the load at which the core jumps, or has left its valley without a jump.

    The clamp pushes a wide core back more strongly than its valley does, so that it slides smoothly.
    """
    lattice, line = crystal.problem.lattice, crystal.problem.line_defect
    shaken = 1e-2 * np.random.default_rng(seed).normal(size=(crystal.free, 3))
    start, weights = crystal.relax(0.0, shaken, ENOUGH)[0], _slip_weights(crystal)
    is_compact = not (line.separation or line.vector(lattice)[0])  # such a screw always jumps, on any plane

    def has_moved(guess, u):
        has_left = not is_compact and abs(np.vdot(weights, u - start)) > LEFT_VALLEY * Rows.of(lattice).pitch
        return has_left or crystal.largest_move(u - guess) > JUMP

    return crystal.first_load(has_moved, step, resolution, enough=ENOUGH, shake=1e-4, seed=seed, u=start)
