"""Keeps atoms around the damage, and tells when it has spread."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.coupling import Coupling
from acfem.geometry import Dislocation
from acfem.geometry.sites import unique_sites
from acfem.lattice.planes import Rows
from acfem.model import Problem
from acfem.paths.damage import SLIPPED, Gauge
from acfem.paths.lines import partial_positions
from acfem.paths.solution import Solution

OVERRUN = 1.0  # lattice constants that a descent goes beyond the spread, so that the slip behind the front is complete
_FOLLOWED = 4.0  # lattice constants beyond the spread that atoms follow, since slip runs ahead of the slipped bonds
_STRAINED = 0.5 * SLIPPED  # slip that is under way, as in a wide dislocation core, needs atoms too
_SURFACE = 1.0  # lattice constants from the defect, within which such a strain may be merely elastic
_CLEARANCE = 3.0  # bond lengths between slip and the nearest element: the width of a dislocation's core
_PENALTY_CLEARANCE = 6.0  # the same if the interface has a penalty, which holds a dislocation off from afar
_PERIODS = 2  # of its plane, one of which a dislocation may have been placed off its valley
_LEAD = 2.0  # lattice constants ahead of the damage at which new atoms are centred


class Watch:
    """For the states of one model."""

    def __init__(self, state: Solution, spread: float) -> None:
        self.problem, self.spread, self.gauge = state.problem, spread, Gauge(state.problem, state.model)
        self._state = state
        model, geometry, domain = state.model, state.model.geometry, state.problem.domain
        x = geometry.positions[:, : geometry.lattice.dim]
        self._elements = KDTree(
            x[np.union1d(geometry.mesh.around(geometry.mesh.cells[model.scheme.cells > 0]), model.scheme.interface)]
        )
        self._boundary = KDTree(x[geometry.clamped])
        own_mesh = domain.shape == "finite" and isinstance(domain.mesh, str)
        self._can_grow = own_mesh and model.coupling.has_interface and geometry.lattice.dim > 1

    def has_spread(self, u: Array, overrun: float = 0.0) -> bool:
        """A chain is severed by any broken bond. Damage that meets the end of the atoms has gone as far as it can."""
        if has_glided(replace(self._state, points=[replace(self._state.points[-1], u=u)])):
            return True
        damage = self.gauge(u)
        if not len(damage.places):
            return False
        ends = [self._boundary] + [self._elements] * (not self._can_grow)
        stopped = any(tree.query(damage.places)[0].min() < self.gauge.length for tree in ends)
        return self.problem.lattice.dim == 1 or stopped or damage.extent >= self.spread + overrun

    def needs_atoms(self, u: Array) -> list[list[int]]:
        """Sites for the core to surround, at and ahead of the slip that has come near the elements."""
        if not self._can_grow:
            return []
        lattice, length, damage = self.problem.lattice, self.gauge.length, self.gauge(u, _STRAINED)
        is_slip = (np.linalg.norm(damage.changes, axis=1) > SLIPPED * length) | (damage.distances > _SURFACE)
        wanted = _PENALTY_CLEARANCE if self.gauge.model.penalty else _CLEARANCE
        near = self._elements.query(damage.places)[0] < wanted * length
        places = damage.places[is_slip & near & (damage.distances < self.spread + _FOLLOWED)]
        ahead = places + _LEAD * lattice.spacing * self.gauge.outwards(places)
        sites = np.rint(np.vstack([places, ahead]) @ np.linalg.inv(lattice.cell)).astype(np.int64)
        known = {tuple(seed) for seed in self.problem.domain.seeds}
        return [site for site in unique_sites(sites).tolist() if tuple(site) not in known]


def has_glided(state: Solution) -> bool:
    """Whether a dislocation with an edge part has crossed whole periods of its plane, and so all that can hold it.

    A screw's core can change as it moves, and meet a higher barrier later.
    """
    line, lattice = state.problem.line_defect, state.problem.lattice
    if not isinstance(line, Dislocation) or len(state.problem.defects) > 1:
        return False
    if not (line.vector(lattice)[0] or line.separation):
        return False
    moves = np.array(partial_positions(state.model, state.points[-1])) - line.branch_cut(lattice).centre[0]
    moves = moves - np.array([-0.5, 0.5]) * line.separation * lattice.spacing if line.separation else moves.mean()
    return bool(max(np.min(moves), -np.max(moves)) > _PERIODS * Rows.of(lattice).pitch)


def with_room(problem: Problem, earlier: Solution, spread: float) -> Problem:
    """With atoms around the damage at the last point of a solution in another model."""
    if not len(Gauge(earlier.problem, earlier.model)(earlier.points[-1].u, _STRAINED).places):
        return problem
    state = replace(earlier, points=earlier.points[-1:], critical=[]).carried(problem, problem.model(), None)
    seeds = Watch(state, spread).needs_atoms(state.points[0].u)
    return with_seeds(problem, seeds) if seeds else problem


def with_seeds(problem: Problem, seeds: list[list[int]]) -> Problem:
    """With a core about these sites too; fully atomistic if that would reach the boundary."""
    domain = problem.domain
    if problem.lattice.distance(np.array(seeds)).max() + (domain.core or 0) >= (domain.radius or math.inf):
        return replace(problem, coupling=Coupling("atomistic"))
    return replace(problem, domain=replace(domain, seeds=[*domain.seeds, *seeds]))
