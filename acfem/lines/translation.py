"""Moves a dislocation or a crack tip along x, within its model."""

from dataclasses import replace

from acfem.arrays import Array
from acfem.lattice.planes import Rows
from acfem.states import State


def translate_line(state: State, periods: int) -> Array:
    """Return the unknowns of the state in which the line has moved by whole periods of its plane."""
    model, geometry, rows = state.model, state.model.geometry, Rows.of(state.problem.lattice)
    behind, u = geometry.points.copy(), geometry.nodal(state.point.u)
    behind[:, 0] -= periods * rows.pitch
    shifted = replace(geometry.mesh, nodes=geometry.mesh.nodes - periods * rows.step)
    u[: len(shifted.nodes)] = model.elements.interpolation(shifted) @ u
    u += model.path(state.point.t).shifted(model.path.shapes(behind) - model.path.shapes(geometry.points))
    return u[geometry.free].ravel()
