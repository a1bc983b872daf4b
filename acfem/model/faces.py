"""The faces of a slit, where they bound the elements.

Each face is modelled as an elastic string with the stress and the stiffness of the relaxed surface.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from acfem.arrays import Array
from acfem.assembly import SiteTerm, squares
from acfem.geometry import Geometry
from acfem.lattice import Lattice
from acfem.lattice.planes import Gap, Planes
from acfem.loading import FarField
from acfem.loading.slab import slab_of
from acfem.model.linear_terms import Forces
from acfem.potentials import ABSENT, Derivatives, Potential, Stencils

# The smallest gap between faces, in bond lengths. Closer faces attract each other, which elements cannot describe.
_MIN_FACE_GAP = 2.0
# The faces of a semi-infinite crack are checked within this many core radii of the tip. Further away, its field is
# taken as given even if the faces overlap.
_CHECKED_DISTANCE = 2
_MIN_GAP_FRACTION = 0.95  # under load, the gap may shrink to this fraction of `least_gap`
_GHOST_SPRING = 0.25  # as a fraction of the modulus; it makes a ghost node about half as stiff as an atom


@dataclass(frozen=True, eq=False)
class _SurfaceEnergy:
    """The energy V = stress . q + q . stiffness q / 2 of a segment of a face with the deformed tangent g.

    The strain q holds the extension of g in the plane and the component of g along z.
    """

    stress: Array
    stiffness: Array

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        g = stencils.g[:, 0]
        plane = np.arange(g.shape[1]) < 2
        length = np.linalg.norm(g * plane, axis=1, keepdims=True)
        along, strain = g * plane / length, np.hstack([length - 1, g[:, 2:]])
        slopes = np.stack([along, np.broadcast_to(~plane, g.shape)], axis=1)[:, : strain.shape[1]]
        force = self.stress + strain @ self.stiffness
        energy, gradient = np.sum((self.stress + force) * strain, axis=1) / 2, force[:, None] @ slopes
        if not second:
            return Derivatives(energy, gradient)
        turning = (force[:, :1] / length)[..., None] * (np.diag(plane) - along[:, :, None] * along[:, None])
        stretching = slopes.transpose(0, 2, 1) @ self.stiffness @ slopes
        return Derivatives(energy, gradient, diagonal=(turning + stretching)[:, None])


def least_gap(lattice: Lattice, reach: float) -> float:
    """Return the smallest distance between two faces at which they may bound elements."""
    return min(_MIN_FACE_GAP * lattice.shell_radius(1), reach * (1 + 1e-6))


def thinnest_notch(lattice: Lattice, normal: Array | None = None, cut: Gap = None) -> int:
    """Return the least odd number of layers, from three on, whose faces may bound elements without a load."""
    planes, least = Planes.of(lattice, normal), _MIN_GAP_FRACTION * least_gap(lattice, np.inf)
    return next(layers for layers in count(3, 2) if planes.opening(layers, cut) >= least)


def face_terms(geometry: Geometry, potential: Potential, path: FarField, beta: Array) -> tuple[SiteTerm, Forces]:
    """Return the blended energy of the faces, and their contribution to the spurious forces."""
    mesh, lattice, size = geometry.mesh, geometry.lattice, len(geometry.lattice.basis)
    starts, ends = np.concatenate([row[:-1] for row in mesh.faces]), np.concatenate([row[1:] for row in mesh.faces])
    x, on_sites = (mesh.nodes + lattice.fractions.mean(axis=0)) @ lattice.cell, beta[mesh.members].mean(axis=1)
    lengths, shares = x[ends, 0] - x[starts, 0], (on_sites[starts] + on_sites[ends]) / 2
    rows = np.repeat(np.arange(len(starts)), size)
    left = mesh.members[starts].ravel()
    right = mesh.members[ends].ravel()
    slopes = geometry.differences(rows, left, right, 1 / (size * lengths[rows]), len(starts))
    shifts = (path.smooth_differences(x[starts], x[ends]) / lengths[:, None])[:, :, None]
    # The elements end at the centres of the sites of a face. The atoms of those sites may lie beyond the centres, or
    # some of them may be missing.
    lower, upper = (_face_atoms(geometry, row) for row in mesh.faces[:2])
    beyond = np.mean([np.mean(geometry.species[atoms[0]] != ABSENT) - 0.5 for atoms in (lower, upper)])
    beyond += geometry.face_layers
    slab = slab_of(lattice, potential, int(Planes.of(lattice).number(geometry.positions[lower, 1].max())))
    surface = _SurfaceEnergy(slab.surface_stress()[::2], slab.surface_stiffness(beyond))
    host = np.zeros((1, 1), np.int8)
    whole = SiteTerm(surface, lattice.period * lengths, slopes, np.eye(lattice.space)[None, :1], host, host[0], shifts)
    return replace(whole, weights=shares * whole.weights), Forces(whole, shares, -geometry.on_free(beta))


def ghost_ties(geometry: Geometry, beta: Array, modulus: float) -> SiteTerm:
    """Return the springs that tie each ghost node to the top atom of its site.

    A ghost node is a vacant node on a face that the elements need, and only the elements hold it in place. The spring
    takes over where the blending function makes the elements weak.
    """
    lattice, ghosts = geometry.lattice, geometry.ghosts
    mates, count = geometry.mesh.members[ghosts, lattice.basis[:, 1].argmax()], len(ghosts)
    rows = geometry.differences(np.arange(count), ghosts, mates, np.full(count, 1 / lattice.shell_radius(1)), count)
    return squares(rows, _GHOST_SPRING * modulus * lattice.volume * (1 - beta[ghosts]) ** 4, lattice.space)


def tie_terms(geometry: Geometry, beta: Array, modulus: float) -> list[SiteTerm]:
    """Return the springs, if any, that stand for the elements at atoms that are no corners of cells."""
    lattice, (starts, ends), count = geometry.lattice, geometry.ties.T, len(geometry.ties)
    rows = geometry.differences(np.arange(count), starts, ends, np.full(count, 1 / lattice.shell_radius(1)), count)
    stiffness = _GHOST_SPRING * modulus * lattice.volume / lattice.coordination.table.shape[1]
    return [squares(rows, stiffness * beta[geometry.ties].mean(axis=1), lattice.space)] if count else []


def _face_atoms(geometry: Geometry, face: Array) -> Array:
    """Return the nodes of the atoms of a face, in an array of shape (sites, atoms per site)."""
    return geometry.mesh.members[face[~geometry.mesh.is_midside[face]]]


def faces_touch(geometry: Geometry, F: Array, u: Array) -> bool:
    """Return whether two faces are so close, at y = F x + u, that their atoms would interact."""
    y, faces = (geometry.positions @ F.T + u)[:, 1], [_face_atoms(geometry, face) for face in geometry.mesh.faces]
    least = _MIN_GAP_FRACTION * least_gap(geometry.lattice, geometry.bonds.reach)
    x, furthest = geometry.positions[:, 0], np.inf if geometry.cut is None else _CHECKED_DISTANCE * geometry.core
    for lower, upper in zip(faces[::2], faces[1::2], strict=True):
        meshed = upper[~geometry.in_core[upper] & ~geometry.clamped[upper] & (geometry.depth[upper] < furthest)]
        meshed = meshed[geometry.species[meshed] != ABSENT]
        if np.any(y[meshed] - np.interp(x[meshed], x[lower[:, 0]], y[lower].max(axis=1)) < least):
            return True
    return False
