"""The faces of a slit where they bound the elements: each is a string with the surface's stress and stiffness."""

from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.assembly import SiteTerm, squares
from acfem.geometry import Geometry
from acfem.lattice import Lattice
from acfem.lattice.planes import Planes
from acfem.loading import FarField
from acfem.loading.slab import slab_of
from acfem.model.linear_terms import Forces
from acfem.potentials import ABSENT, Derivatives, Potential, Stencils

_APART = 2.0  # bond lengths between faces; nearer ones attract each other, which elements cannot
_NEAR_TIP = 2  # cores; further from the tip of an endless crack, its field is taken as given even if the faces overlap
_CLOSING = 0.95  # share of that gap that the faces may come to under load
_TIE = 0.25  # of the modulus, which keeps a ghost about half as stiff as an atom


@dataclass(frozen=True, eq=False)
class _String:
    """V = stress . q + q . stiffness q / 2. Of the tangent g, q has the stretch in the plane, and the part along z."""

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
    """Between faces that may bound elements."""
    return min(_APART * lattice.shell_radius(1), reach * (1 + 1e-6))


def face_terms(geometry: Geometry, potential: Potential, path: FarField, beta: Array) -> tuple[SiteTerm, Forces]:
    """The blended energy of the faces, and its part of the false forces."""
    mesh, lattice, size = geometry.mesh, geometry.lattice, len(geometry.lattice.basis)
    starts, ends = np.concatenate([row[:-1] for row in mesh.faces]), np.concatenate([row[1:] for row in mesh.faces])
    x, on_sites = (mesh.nodes + lattice.fractions.mean(axis=0)) @ lattice.cell, beta[mesh.members].mean(axis=1)
    lengths, shares = x[ends, 0] - x[starts, 0], (on_sites[starts] + on_sites[ends]) / 2
    rows, left, right = (
        np.repeat(np.arange(len(starts)), size),
        mesh.members[starts].ravel(),
        mesh.members[ends].ravel(),
    )
    slopes = geometry.differences(rows, left, right, 1 / (size * lengths[rows]), len(starts))
    shifts = (path.smooth_differences(x[starts], x[ends]) / lengths[:, None])[:, :, None]
    # The elements end at the centres of a face's sites, whose atoms may reach beyond that, or be partly gone.
    lower, upper = (_atoms_of(geometry, row) for row in mesh.faces[:2])
    beyond = np.mean([np.mean(geometry.species[atoms[0]] != ABSENT) - 0.5 for atoms in (lower, upper)])
    slab = slab_of(lattice, potential, int(Planes.of(lattice).number(geometry.positions[lower, 1].max())))
    string = _String(slab.surface_stress()[::2], slab.surface_stiffness(beyond)[::2, ::2])
    host = np.zeros((1, 1), np.int8)
    whole = SiteTerm(string, lattice.period * lengths, slopes, np.eye(lattice.space)[None, :1], host, host[0], shifts)
    return replace(whole, weights=shares * whole.weights), Forces(whole, shares, -geometry.on_free(beta))


def ghost_ties(geometry: Geometry, beta: Array, modulus: float) -> SiteTerm:
    """Only elements hold a ghost. Where the blend has faded them, a spring to its site's top atom stands in."""
    lattice, ghosts = geometry.lattice, geometry.ghosts
    mates, count = geometry.mesh.members[ghosts, lattice.basis[:, 1].argmax()], len(ghosts)
    rows = geometry.differences(np.arange(count), ghosts, mates, np.full(count, 1 / lattice.shell_radius(1)), count)
    return squares(rows, _TIE * modulus * lattice.volume * (1 - beta[ghosts]) ** 4, lattice.space)


def _atoms_of(geometry: Geometry, face: Array) -> Array:
    """(sites, S) their nodes."""
    return geometry.mesh.members[face[~geometry.mesh.is_middle[face]]]


def faces_touch(geometry: Geometry, F: Array, u: Array) -> bool:
    """Whether two faces have come so near, at y = F x + u, that they would feel each other."""
    y, faces = (geometry.positions @ F.T + u)[:, 1], [_atoms_of(geometry, face) for face in geometry.mesh.faces]
    least = _CLOSING * least_gap(geometry.lattice, geometry.bonds.reach)
    x, furthest = geometry.positions[:, 0], np.inf if geometry.cut is None else _NEAR_TIP * geometry.core
    for lower, upper in zip(faces[::2], faces[1::2], strict=True):
        meshed = upper[~geometry.in_core[upper] & ~geometry.clamped[upper] & (geometry.depth[upper] < furthest)]
        meshed = meshed[geometry.species[meshed] != ABSENT]
        if np.any(y[meshed] - np.interp(x[meshed], x[lower[:, 0]], y[lower].max(axis=1)) < least):
            return True
    return False
