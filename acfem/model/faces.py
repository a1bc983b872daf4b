"""The faces of a slit where they bound the elements: their tension, and the blend across them.

BGFC subtracts the forces of the perfect crystal. Where a face runs through the blend, it subtracts instead whatever
the blended energy's forces at u = 0 have beyond the blended forces, (1 - beta) f_atoms + beta f_elements. That is the
same in the bulk, and keeps the surface stress from ending in a false force.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from acfem.arrays import Array
from acfem.assembly import SiteTerm
from acfem.atomistic import SiteBlock, site_term
from acfem.atomistic.stencils import differences
from acfem.continuum import Elements, element_term
from acfem.coupling.scheme import corner_share
from acfem.geometry import Geometry
from acfem.lattice import Lattice
from acfem.loading import FarField
from acfem.model.linear_terms import Forces, GhostForces
from acfem.model.slab import plane_spacing, slab_of
from acfem.potentials import ABSENT, Derivatives, Potential, Stencils

_APART = 2.0  # bond lengths between faces; nearer ones attract each other, which elements cannot
_CLOSING = 0.95  # share of that gap that the faces may come to under load


@dataclass(frozen=True)
class _Tension:
    """V = force |g|: a string under constant tension."""

    force: float

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        lengths = np.linalg.norm(stencils.g, axis=2, keepdims=True)
        along = stencils.g / lengths
        across = np.eye(along.shape[2]) - along[..., None] * along[..., None, :]
        stiffness = self.force * across / lengths[..., None] if second else None
        return Derivatives(self.force * lengths.ravel(), self.force * along, diagonal=stiffness)


def least_gap(lattice: Lattice, reach: float) -> float:
    """Between faces that may bound elements."""
    return min(_APART * lattice.shell_radius(1), reach * (1 + 1e-6))


class _Segments(NamedTuple):
    """Between successive nodes of the faces."""

    slopes: sparse.csr_array  # from the free nodes to the derivative along x
    areas: Array  # with columns; otherwise lengths
    sides: Array  # 1 on an upper face, -1 on a lower one
    betas: Array  # (2, segments) at the ends

    @classmethod
    def of(cls, geometry: Geometry, beta: Array) -> "_Segments":
        rows, lattice = geometry.mesh.faces, geometry.lattice
        starts, ends = np.concatenate([row[:-1] for row in rows]), np.concatenate([row[1:] for row in rows])
        lengths = geometry.positions[ends, 0] - geometry.positions[starts, 0]
        slopes = differences(geometry, np.arange(len(starts)), starts, ends, 1 / lengths, len(starts))
        sides = np.concatenate([np.full(len(row) - 1, 1 if k % 2 else -1) for k, row in enumerate(rows)])
        return cls(slopes, lattice.period * lengths, sides, beta[np.array([starts, ends])])

    @property
    def shares(self) -> Array:
        return self.betas.mean(axis=0)


def _unrelaxed_face(geometry: Geometry, potential: Potential, segments: _Segments, on_free: Array) -> Forces:
    """What the atoms under each segment of the blend pull along it at u = 0, beyond what the elements do.

    With it, the subtracted forces have no resultant along a face. The elements start at the middle of the first plane.
    """
    bonds, spacing = geometry.bonds, plane_spacing(geometry.lattice)
    steps = np.rint(bonds.vectors[:, 1] / spacing).astype(int)
    planes, band = np.arange(steps.max() + 1), np.flatnonzero(np.ptp(segments.betas, axis=0))  # the last is bulk
    segment, plane = np.repeat(band, len(planes)), np.tile(planes, len(band))
    neighbours = np.where(plane[:, None] + segments.sides[segment, None] * steps < 0, ABSENT, 0).astype(np.int8)
    atoms = np.where(plane < planes[-1], 1, 0.5 - planes[-1]) * segments.areas[segment] * spacing
    stencil = sparse.csr_array(sparse.kron(segments.slopes[segment], bonds.vectors[:, :1]))
    weights, host = atoms / geometry.lattice.volume, np.zeros(1, np.int8)
    term = SiteTerm(potential, weights, stencil, np.tile(bonds.vectors, (len(plane), 1, 1)), neighbours, host)
    return Forces(term, segments.shares[segment], -on_free)


def face_terms(elements: Elements, potential: Potential, path: FarField, beta: Array) -> tuple[SiteTerm, GhostForces]:
    """The blended tension of the faces, and the forces to subtract.

    At node i, those sum (beta_i - beta_s) dV_s over the sites, and (beta_T - beta_i) dW_T over cells and segments.
    """
    geometry, count = elements.geometry, len(beta)
    on_free = geometry.on_free(beta)
    blended = np.flatnonzero(beta < 1)
    sites = np.union1d(blended, geometry.neighbours(blended, geometry.bonds.offsets))
    sites = sites[(sites >= 0) & (geometry.species[sites] != ABSENT)]
    near = geometry.neighbours(sites, geometry.bonds.offsets)
    varies = np.any(np.append(beta, 1)[near] != beta[sites, None], axis=1)
    feels = np.append(geometry.altered[:count], False)[near].any(axis=1)
    parts = [
        Forces(site_term(geometry, potential, path, SiteBlock(nodes), defects), -beta[nodes], on_free)
        for nodes, defects in ((sites[varies & ~feels], False), (sites[varies & feels], True))
        if len(nodes)
    ]
    in_band = np.ptp(beta[geometry.mesh.cells], axis=1) > 0
    shares = corner_share(geometry, beta)[elements.points(np.flatnonzero(in_band)).cells]
    parts.append(Forces(element_term(elements, potential, path, in_band * 1.0), shares, -on_free))
    segments, host = _Segments.of(geometry, beta), np.zeros((1, 1), np.int8)
    parts.append(_unrelaxed_face(geometry, potential, segments, on_free))
    string, along = _Tension(slab_of(geometry.lattice, potential).surface_stress()), np.eye(geometry.lattice.space)[:1]
    tension = SiteTerm(string, segments.shares * segments.areas, segments.slopes, along[None], host, host[0])
    return tension, GhostForces(parts)


def faces_touch(geometry: Geometry, F: Array, u: Array) -> bool:
    """Whether two faces have come so near, at y = F x + u, that they would feel each other."""
    x, faces = geometry.positions, geometry.mesh.faces
    least = _CLOSING * least_gap(geometry.lattice, geometry.bonds.reach)
    for lower, upper in zip(faces[::2], faces[1::2], strict=True):
        opening = u[upper, 1] - np.interp(x[upper, 0], x[lower, 0], u[lower, 1])
        gaps = F[1, 1] * (x[upper, 1] - x[lower[0], 1]) + opening
        if np.any(gaps[~geometry.in_core[upper]] < least):
            return True
    return False
