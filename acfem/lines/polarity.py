"""The two polarities of a degenerate screw core, which a symmetry of the crystal turns into each other."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.lattice.planes import Rows
from acfem.lattice.symmetry import crystal_operations
from acfem.lines.disregistry import glide_position
from acfem.states import State, relax_state

_ON_COLUMN = 0.1  # of a bond; a rotation about the core is a symmetry if it takes each column this near to another
_DISTINCT = 0.03  # the strain by which two polarities differ at least; the load alone causes less asymmetry
_SAME_VALLEY = 0.25  # of the period of the glide plane


def reverse_polarity(state: State, tolerance: float) -> State | None:
    """Return the other core in the same valley, relaxed to the tolerance, or None if the core is not degenerate."""
    u, strain = state.point.u, state.model.norm.strain
    guess = max(_rotate_core(state), key=lambda turned: strain(turned - u), default=u)
    if strain(guess - u) < _DISTINCT:
        return None
    other = relax_state(state.displace(guess), False, tolerance)
    shift = glide_position(other.model, other.point) - glide_position(state.model, state.point)
    is_distinct = other.model.norm.strain(other.point.u - state.carry_to(other).point.u) > _DISTINCT
    return other if is_distinct and abs(shift) < _SAME_VALLEY * Rows.of(state.problem.lattice).pitch else None


def _rotate_core(state: State) -> Iterator[Array]:
    """Yield the unknowns after each half turn that reverses both the line and the Burgers vector of a perfect screw."""
    geometry, lattice, cut = state.model.geometry, state.problem.lattice, state.model.geometry.cut
    assert cut is not None and cut.burgers is not None
    if cut.burgers[0] or len(state.problem.defects) > 1:
        return
    u, x = geometry.nodal(state.point.u), geometry.positions[:, :2] - cut.centre
    radii = np.linalg.norm(x, axis=1)
    atoms, tree = np.flatnonzero(radii < radii[state.model.regions > 0].min()), KDTree(x)
    for R, _ in crystal_operations(lattice):
        if np.linalg.det(R) > 0 and np.isclose(R[2, 2], -1):
            distances, images = tree.query(x[atoms] @ R[:2, :2].T)
            if distances.max(initial=0) < _ON_COLUMN * lattice.shell_radius(1):
                turned = u.copy()
                turned[atoms] = u[images] @ R.T + np.mean(u[atoms] - u[images] @ R.T, axis=0)
                yield turned[geometry.free].ravel()
