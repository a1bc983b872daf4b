"""Measures on which planes the core of a screw dislocation has spread."""

import numpy as np

from acfem.arrays import Array
from acfem.geometry import Dislocation
from acfem.geometry.defects.ribbons import Ribbon, planes_along_line
from acfem.lines.disregistry import partial_positions
from acfem.states import State
from acfem.states.damage import neighbour_bonds

_FAULTED = 0.25  # of the Burgers vector; this much has slipped at the centre of the outer partial of a ribbon
_MIN_WIDTH = 1.5  # bond lengths; the faulted bonds of a compact core lie within one bond length of each other
_FLAT = 0.5  # bond lengths; the faulted bonds of a ribbon lie this near to its plane, even if that is corrugated


def measure_ribbons(state: State, line: Dislocation) -> list[Ribbon | None]:
    """Return the ribbon of the screw, or of each of its two superpartials. It is None if the core lies in no plane.

    A ribbon consists of the bonds whose ends have slipped along the line by about half of the Burgers vector.
    """
    model, lattice = state.model, state.problem.lattice
    count, (starts, ends, vectors) = len(line.screw_centres(lattice)), neighbour_bonds(model)
    if not count:
        return []
    moved = np.linalg.solve(model.path(state.point.t).F, model.displacement(state.point.u, state.point.t).T)[2]
    slips = (moved[ends] - moved[starts]) * count / line.vector(lattice)[2]
    places = (model.geometry.positions[starts, :2] + vectors[:, :2] / 2)[np.abs(slips - np.rint(slips)) > _FAULTED]
    is_right = places[:, 0] > np.mean(partial_positions(model, state.point))
    normals = [np.eye(3)[1], *planes_along_line(lattice)]
    groups = [places] if count == 1 else [places[~is_right], places[is_right]]
    return [_fit_ribbon(group, normals, lattice.shell_radius(1)) for group in groups]


def _fit_ribbon(places: Array, normals: list[Array], bond: float) -> Ribbon | None:
    if not len(places):
        return None
    normal = min(normals, key=lambda normal: float(np.std(places @ normal[:2])))
    width = float(np.ptp(places @ [normal[1], -normal[0]]))
    is_ribbon = width > _MIN_WIDTH * bond and np.std(places @ normal[:2]) < _FLAT * bond
    return Ribbon(normal, places.mean(axis=0), width) if is_ribbon else None
