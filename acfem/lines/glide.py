"""Recognises that a screw dislocation has glided into a translate of the state that has become unstable.

In an infinite crystal it is then as unstable as before, so it will glide for ever. The test needs no force call.
"""

import numpy as np

from acfem.arrays import Array
from acfem.states import History, State
from acfem.states.damage import SAME_STATE, neighbour_bonds

_CORE = 2.0  # the bonds within so many lattice constants of the line are compared
_MAX_STEP = 2.1  # the core is sought within so many bond lengths, since it may pass the next valley between two tests


class GlideTest:
    """Examines the states of the descent from the critical point of a history."""

    def __init__(self, history: History, burgers: Array) -> None:
        geometry, lattice = history.model.geometry, history.problem.lattice
        self._burgers, self._length = burgers, lattice.shell_radius(1)
        starts, ends, _ = neighbour_bonds(history.model)
        assert geometry.cut is not None
        is_near = np.linalg.norm(geometry.positions[starts, :2] - geometry.cut.centre, axis=1) < _CORE * lattice.spacing
        nodes = np.concatenate([starts[is_near], ends[is_near]])
        self._sites, self._sublattice = geometry.sites(nodes), geometry.sublattice[nodes]
        self._bonds = _bond_changes(history.state, nodes)
        steps = lattice.ball(_MAX_STEP * self._length / lattice.spacing)
        self._steps = steps[steps.any(axis=1)]

    def __call__(self, state: State) -> bool:
        for step in self._steps:
            if (nodes := state.model.geometry.mesh.atom(self._sites + step, self._sublattice)).min() >= 0:
                change, b = _bond_changes(state, nodes) - self._bonds, self._burgers
                change -= np.outer(np.rint(change @ b / (b @ b)), b)  # a column may slip by whole periods
                if np.linalg.norm(change, axis=1).max() < SAME_STATE * self._length:
                    return True
        return False


def _bond_changes(state: State, nodes: Array) -> Array:
    """Return the displacement of each node in the second half of the list relative to its partner in the first."""
    starts, ends = np.split(state.model.displacement(state.point.u, state.point.t)[nodes], 2)
    return ends - starts
