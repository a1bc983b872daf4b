"""Names the structure of the core of a screw with a threefold axis, as Vitek's maps of arrows show it."""

from typing import Literal

import numpy as np
from scipy.spatial import Delaunay

from acfem.lattice.symmetry import crystal_operations
from acfem.states import State

CoreStructure = Literal["compact", "degenerate", "split", "hard"]
_NEAR = 3.0  # lattice constants from the centre of the far field; the core and its neighbours lie within them
# These are fractions of the Burgers vector.
_UNEQUAL = 0.05  # between the three inner arrows, which are each a third in a core with a threefold axis
_POLARISED = 0.01  # between two outer arrows that a twofold axis would make equal; the model's error is far less
_LEVEL = 1 / 6  # between the heights of the three inner columns: a third in the easy core, and zero in the hard one


def name_screw_core(state: State) -> CoreStructure | None:
    """Return the structure of the core, or None unless the line is a threefold axis of a crystal without a basis."""
    model, lattice, cut = state.model, state.problem.lattice, state.model.geometry.cut
    assert cut is not None and cut.burgers is not None
    if lattice.has_basis or not any(
        np.allclose([R[2, 2], np.trace(R)], [1, 0]) for R, _ in crystal_operations(lattice)
    ):
        return None
    x, b = model.geometry.positions, abs(cut.burgers[2])
    near = np.flatnonzero(np.linalg.norm(x[:, :2] - cut.centre, axis=1) < _NEAR * lattice.spacing)
    moved, mesh = model.displacement(state.point.u, state.point.t)[near, 2] / b, Delaunay(x[near, :2])

    def wrap(difference: np.ndarray) -> np.ndarray:
        return difference - np.rint(difference)

    arrows = wrap(moved[np.roll(mesh.simplices, -1, axis=1)] - moved[mesh.simplices])
    core = np.abs(arrows.sum(axis=1)).argmax()  # the one triangle around which the arrows add up to b
    inner = mesh.simplices[core]
    if np.ptp(np.abs(arrows[core])) > _UNEQUAL:
        return "split"
    heights = x[near[inner], 2] / b + moved[inner]
    if np.abs(wrap(heights - np.roll(heights, 1))).max() < _LEVEL:
        return "hard"
    outer = [np.setdiff1d(mesh.simplices[triangle], inner)[0] for triangle in mesh.neighbors[core]]
    left, right = (np.abs(wrap(moved[outer] - moved[np.roll(inner, shift)])) for shift in (-1, -2))
    return "degenerate" if abs(np.mean(left - right)) > _POLARISED else "compact"
