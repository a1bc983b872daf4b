"""Names the way in which damage spread: what slipped on which plane, or which plane opened."""

import math
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.lines import line_of
from acfem.paths.homogeneous import bloch
from acfem.paths.solution import Solution
from acfem.states.damage import SLIPPED, DamageMeasure

_FRONT = 4.0  # lattice constants around the furthest damaged bond; the trail of one dislocation is examined there
_OFF_SURFACE = 1.0  # lattice constants; nearer to the defect, the surface's own rearrangements mix in
_LONGEST_NORMAL = 2.7  # normals up to this many times the shortest are tried: in bcc, that takes in {123}
_MIN_BONDS = 4  # fewer bonds define no plane
_TIE = 0.05  # bond lengths by which a denser plane may fit worse, and still be taken
_SLIP_QUANTILE = 0.6  # of the jumps, from which the slip is measured; smaller ones lie in the dislocation's core
_PARTIAL = 3  # partial dislocations and twins carry a third of a lattice vector
_MAX_MISMATCH = 0.6  # of a Burgers vector; the slip may differ from it by this much, as within a dislocation's core
_MAX_SCATTER = 0.5  # bond lengths; damage that scatters further about its best plane has none
_LATTICE_MARGIN = 1.005  # if the perfect lattice fails within this factor of the load, it is the cause


@dataclass(frozen=True, eq=False)
class Mechanism:
    name: str  # "emission", "cleavage", "glide", "lattice" or "other"
    plane: Array | None = None  # its unit normal
    burgers: Array | None = None  # the slip of the side that the normal points to
    is_partial: bool = False

    def is_like(self, other: "Mechanism") -> bool:
        """Return whether the two are the same up to the crystal's symmetry, since equivalent planes compete."""
        mine, theirs = (0 if m.burgers is None else np.linalg.norm(m.burgers) for m in (self, other))
        return self.name == other.name != "other" and math.isclose(mine, theirs, rel_tol=1e-6)


def mechanism_of(solution: Solution) -> Mechanism:
    """Return the mechanism of a failure, from the state that its last descent reached."""
    found = _classify_damage(solution)
    glides = line_of(solution.problem).can_glide and found.name in ("emission", "other")
    return Mechanism("glide", found.plane) if glides else found


def _classify_damage(solution: Solution) -> Mechanism:
    after, problem = solution.after, solution.problem
    assert after is not None
    lattice, state = problem.lattice, after.point
    if problem.load.force is None and (
        not problem.defects or bloch(problem, problem.path(_LATTICE_MARGIN * state.t).F).atomistic.gamma <= 0
    ):
        return Mechanism("lattice")
    if lattice.dim == 1:
        return Mechanism("cleavage")
    measure, length = DamageMeasure(after.problem, after.model), lattice.shell_radius(1)
    if np.sum((damage := measure(state.u)).distances >= damage.extent / 2) < _MIN_BONDS:
        damage = measure(state.u, SLIPPED / 2)  # a wide core, in which few bonds have slipped all the way
    if len(damage.places) < _MIN_BONDS:
        return Mechanism("other")
    near_front = (
        np.linalg.norm(damage.places - damage.places[damage.distances.argmax()], axis=1) <= _FRONT * lattice.spacing
    )
    trail = near_front & (damage.distances >= min(_OFF_SURFACE, damage.extent / 2))
    normal, scatter = _best_plane(lattice, damage.places[trail], damage.vectors[trail])
    if scatter > _MAX_SCATTER * length:
        return Mechanism("other")
    if lattice.anti_plane:
        return Mechanism("emission", normal)
    sides = np.sign(np.round(damage.vectors[trail] @ normal / length, 6))
    jumps = (sides[:, None] * damage.changes[trail] @ np.linalg.inv(problem.path(state.t).F).T)[sides != 0]
    sizes = np.linalg.norm(jumps, axis=1)
    jump = np.median(jumps[sizes >= np.quantile(sizes, _SLIP_QUANTILE)], axis=0)
    slip = jump - (opening := jump @ normal) * normal
    if opening > np.linalg.norm(slip):
        return Mechanism("cleavage", normal)
    return Mechanism("emission", normal, *_nearest_burgers(lattice, normal, slip))


def _best_plane(lattice: Lattice, places: Array, vectors: Array) -> tuple[Array, float]:
    """Return the lattice plane that these bonds cross, and their scatter about it. With columns, it contains z."""
    dual = lattice.dual
    shortest = np.linalg.norm(dual.neighbours @ dual.cell, axis=1)
    found = dual.bonds(_LONGEST_NORMAL * (np.median(shortest) if lattice.prototype.is_hexagonal else shortest[0]))
    normals = found.vectors[found.forward] / np.linalg.norm(found.vectors[found.forward], axis=1, keepdims=True)
    heights, length = places @ normals.T, lattice.shell_radius(1)
    scatter = np.mean(np.abs(heights - np.median(heights, axis=0)), axis=0)
    in_plane = np.mean(np.abs(vectors[:, : lattice.dim] @ normals.T) < 1e-6 * length, axis=0)  # such bonds cannot slip
    misfit = scatter + _MAX_SCATTER * length * in_plane
    best = int(np.argmax(misfit <= misfit.min() + _TIE * length))
    return np.pad(normals[best], (0, lattice.space - lattice.dim)), float(misfit[best])


def _nearest_burgers(lattice: Lattice, normal: Array, slip: Array) -> tuple[Array | None, bool]:
    """Return the Burgers vector nearest to the slip, and whether it is a partial one.

    The candidates are the short vectors between the atoms of the plane, and their thirds.
    """
    prototype = lattice.prototype
    length = (lattice.bravais if prototype.slips_by_lattice_vectors else lattice).shell_radius(1)
    bonds = lattice.bonds(1.01 * math.sqrt(_PARTIAL) * length)
    bonds = bonds.select(np.abs(bonds.vectors @ normal) < 1e-6 * length)
    vectors, sizes = bonds.vectors, np.linalg.norm(bonds.vectors, axis=1)
    # In a close-packed plane the thirds are those of the longest, as 1/2<112>; in bcc of the shortest, 1/2<111>.
    thirds = (
        sizes < 1.01 * length if prototype.partials == "twinning" else (sizes > 1.7 * length) & (lattice.space == 3)
    )
    is_whole = sizes < prototype.longest_slip * length
    whole, joins = vectors[is_whole], bonds.joins[is_whole]
    candidates = np.vstack([whole, vectors[thirds] / _PARTIAL])
    if not len(candidates):
        return None, False
    best = int(np.linalg.norm(candidates - slip, axis=1).argmin())
    if np.linalg.norm(candidates[best] - slip) > _MAX_MISMATCH * np.linalg.norm(candidates[best]):
        return None, False
    return candidates[best], best >= len(whole) or bool(np.ptp(joins[best]))
