"""Finds a dislocation by Burgers circuits.

A circuit starts at one atom of a slipped bond, runs through intact bonds around the end of the slip trace, and arrives
at the other atom. In the perfect crystal, these steps add up to the undeformed bond R. The last step crosses the trace
by the deformed bond r, which in the perfect crystal is G^-1 r, where G is the deformation of the crystal beside the
trace. So the circuit fails to close by G^-1 r - R, and there is a dislocation if that is a Burgers vector.
"""

from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.lattice.miller import conventional_cell
from acfem.lattice.planes import Planes
from acfem.loading.faults import shockley_partials
from acfem.mechanisms.deformed import DeformedCrystal
from acfem.mechanisms.planes import IN_PLANE, best_plane, dense_planes

_MAX_MISMATCH = 0.3  # a Burgers vector may be wrong by this fraction; two partials differ by at least twice as much
_MAX_STRAIN = 0.15  # a circuit must run through good crystal, and a crystal with more strain is changing its structure
_MIN_CIRCUITS = 3  # so many Burgers circuits must agree, since one displaced atom can make two


class Slip(NamedTuple):
    plane: Array  # its unit normal
    burgers: Array | None  # the slip of the side that the normal points to
    is_partial: bool


def find_dislocation(crystal: DeformedCrystal, bonds: Array) -> Slip | None:
    """Return the leading dislocation whose trace crosses the given bonds and is joined to the defect, if any."""
    lattice, chosen = crystal.lattice, np.flatnonzero(bonds & crystal.is_joined & ~crystal.is_open)
    sides = crystal.local_deformations[np.array([crystal.starts[chosen], crystal.ends[chosen]])]
    stretches = np.linalg.svd(sides @ np.linalg.inv(crystal.F), compute_uv=False)
    is_good = np.abs(stretches - 1).max(axis=(0, 2), initial=0) < _MAX_STRAIN
    chosen, G = chosen[is_good], sides[:, is_good].mean(axis=0)
    failures = np.linalg.solve(G, crystal.deformed[chosen, :, None])[..., 0] - crystal.vectors[chosen]
    candidates, is_partial = burgers_vectors(lattice)
    slip = _match_circuits(crystal, chosen, failures, candidates, is_partial, _MIN_CIRCUITS)
    if slip is not None or not lattice.prototype.has_prismatic_partials:
        return slip
    # A prismatic partial is half of a, with a shift along c that depends on the potential. The core of a whole
    # dislocation has that slip too, so most of the circuits must show it.
    c = conventional_cell(lattice)[2]
    halves = candidates[~is_partial & (np.abs(candidates @ c) < IN_PLANE * (c @ c))] / 2
    basal, most = failures - np.outer(failures @ c, c) / (c @ c), max(_MIN_CIRCUITS, len(chosen) // 2 + 1)
    return _match_circuits(crystal, chosen, basal, halves, np.ones(len(halves), bool), most)


def _match_circuits(
    crystal: DeformedCrystal, chosen: Array, failures: Array, candidates: Array, is_partial: Array, least: int
) -> Slip | None:
    """Return the leading candidate by which at `least` so many circuits around the `chosen` bonds fail to close."""
    lattice = crystal.lattice
    mismatches = np.linalg.norm(failures[:, None] - candidates, axis=2) / np.linalg.norm(candidates, axis=1)
    closes = (mismatches < _MAX_MISMATCH) & (mismatches == mismatches.min(axis=1, keepdims=True, initial=np.inf))
    # A bond may run either way across the trace, so the circuits of opposite vectors count together.
    opposite = np.linalg.norm(candidates[:, None] + candidates, axis=2).argmin(axis=1)
    agrees = closes | closes[:, opposite]
    reach = np.max(agrees * crystal.distances[chosen, None], axis=0, initial=0) * (agrees.sum(axis=0) >= least)
    if not reach.any():
        return None
    best = int(reach.argmax())
    trace, burgers, normals = chosen[agrees[:, best]], candidates[best], dense_planes(lattice)
    if not len(normals := normals[np.abs(normals @ burgers) < IN_PLANE * crystal.length]):
        return None
    normal = best_plane(lattice, crystal.places[trace], crystal.vectors[trace], normals)[0]
    # On two traces with the same vector, the slip may have opposite senses, and the leading one decides.
    senses = np.sign(np.round(crystal.vectors[trace] @ normal, 6)) * np.sign(failures[agrees[:, best]] @ burgers)
    sense = senses[np.argmax(np.abs(senses) * crystal.distances[trace])] or 1
    return Slip(normal, sense * burgers, bool(is_partial[best]))


def burgers_vectors(lattice: Lattice) -> tuple[Array, Array]:
    """Return the Burgers vectors that a single dislocation can have, in both senses, and whether each is a partial.

    They are the short vectors between atoms, and the Shockley partials of close-packed planes.
    """
    prototype = lattice.prototype
    length = (lattice.bravais if prototype.slips_by_lattice_vectors else lattice).shell_radius(1)
    whole = lattice.bonds(prototype.longest_slip * length)
    if prototype.slips_by_lattice_vectors:
        whole = whole.select(np.ptp(whole.joins, axis=1) == 0)
    partials = [_partials_of(lattice, normal) for normal in dense_planes(lattice) if lattice.space == 3]
    vectors = np.vstack([whole.vectors, *partials, *(-vectors for vectors in partials)])
    is_partial = np.pad(np.ptp(whole.joins, axis=1) > 0, (0, len(vectors) - len(whole)), constant_values=True)
    distinct = np.sort(np.unique(np.round(vectors / length, 4) + 0.0, axis=0, return_index=True)[1])
    return vectors[distinct], is_partial[distinct]


def _partials_of(lattice: Lattice, normal: Array) -> Array:
    """Return the Shockley partials of all gaps between the atomic planes with this normal."""
    planes = Planes.of(lattice, normal)
    return np.vstack([shockley_partials(lattice, normal, planes.above(k)) for k in range(len(planes.heights))])
