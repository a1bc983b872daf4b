"""Relaxes the point defects in a periodic cell without changing their symmetry."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice.symmetry import crystal_operations
from acfem.solvers.quasi_newton import minimise_on_forces
from acfem.solvers.system import Iterate
from acfem.states.relaxation import relax_state
from acfem.states.state import State

_SAME_PLACE = 1e-5  # the unrelaxed atoms are symmetric up to rounding, which is below this fraction of the cell


def relax_with_symmetry(unrelaxed: State, tolerance: float) -> State:
    """Return the lowest state near the defects that has all their symmetries. It may be a saddle."""
    if not unrelaxed.problem.domain.is_cell:
        raise InputError(
            "study.keep_symmetry: only a periodic cell has the symmetry of its defects. Give study.tolerance, with "
            "small defects in three dimensions, and no [domain] or [coupling]."
        )
    start = unrelaxed.complete_bonds()
    average = _GroupAverage(start)

    def minimise(state: State) -> Iterate:
        def precondition(forces: Array) -> Array:
            return average.displacements(state.model.precondition(average.forces(forces)))

        backend, point = state.backend, state.point
        steps = minimise_on_forces(
            state.model,
            backend.options.quasi_newton,
            point.u,
            point.t,
            tolerance,
            backend.has_energy,
            None,
            precondition,
        )
        return deque(steps, maxlen=1)[0]

    return relax_state(start, False, minimise=minimise)


class _GroupAverage:
    """Averages a field over the symmetries of the unrelaxed state. One atom is clamped, which only fixes the origin."""

    def __init__(self, state: State) -> None:
        geometry = state.model.geometry
        self._free, self._count = geometry.free, len(geometry.positions)
        self._clamped, self._operations = np.flatnonzero(geometry.clamped)[0], list(_find_symmetries(state))

    def displacements(self, u: Array) -> Array:
        nodal = np.zeros((self._count, 3))
        nodal[self._free] = u.reshape(-1, 3)
        mean = self._average(nodal)
        return (mean[self._free] - mean[self._clamped]).ravel()

    def forces(self, forces: Array) -> Array:
        nodal = np.zeros((self._count, 3))
        nodal[self._free] = forces.reshape(-1, 3)
        nodal[self._clamped] = -nodal.sum(axis=0)
        return self._average(nodal)[self._free].ravel()

    def _average(self, nodal: Array) -> Array:
        return sum((nodal[images] @ R for R, images in self._operations), 0 * nodal) / len(self._operations)


def _find_symmetries(state: State) -> Iterator[tuple[Array, Array]]:
    """Yield each rotation about the middle of the defects that keeps the cell and the load, and each node's image."""
    geometry, F = state.model.geometry, state.model.path(state.point.t).F
    x = geometry.positions - (geometry.positions[geometry.altered].mean(axis=0) if geometry.altered.any() else 0)
    inverse = np.linalg.inv(np.array(geometry.mesh.periods)[:, None] * geometry.lattice.vectors)
    kinds = np.unique(
        np.column_stack([geometry.species, geometry.size, geometry.strength]), axis=0, return_inverse=True
    )[1]

    def locate(positions: Array) -> Array:
        """Return points that coincide for periodic images of the same kind of atom."""
        angles = 2 * np.pi * positions @ inverse
        return np.column_stack([np.cos(angles), np.sin(angles), kinds])

    tree = KDTree(locate(x))
    for R, _ in crystal_operations(geometry.lattice):
        distances, images = tree.query(locate(x @ R.T), distance_upper_bound=2 * np.pi * _SAME_PLACE)
        if np.isfinite(distances).all() and np.allclose(R @ F, F @ R):
            yield R, images
