"""Keeps atoms around the damage, and tells when the damage has spread."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.coupling import Coupling
from acfem.geometry.sites import unique_sites
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.options import FailureOptions
from acfem.states import History, State
from acfem.states.damage import SLIPPED, DamageMeasure


class DamageTracker:
    """Examines the states of one mesh."""

    def __init__(self, state: State, options: FailureOptions) -> None:
        model, geometry = state.model, state.model.geometry
        self.mesh, self._problem, self._measure = geometry.mesh, state.problem, DamageMeasure(state.problem, model)
        self._spread, self._options = options.spread, options.tracking
        x, element_nodes = geometry.positions[:, : geometry.lattice.dim], self.mesh.cells[model.scheme.cells > 0]
        self._elements = KDTree(x[np.union1d(self.mesh.around(element_nodes), model.scheme.interface)])
        self._boundary = KDTree(x[geometry.clamped])
        self._can_grow = can_grow(state.problem)

    def has_spread(self, state: State, overrun: float = 0.0) -> bool:
        """Any broken bond severs a chain. Damage that meets the end of the atoms has gone as far as it can."""
        if line_of(self._problem).has_glided(state):
            return True
        damage = self._measure(state.point.u)
        if not len(damage.places):
            return False
        ends = [self._boundary] if self._can_grow else [self._boundary, self._elements]
        is_stopped = any(tree.query(damage.places)[0].min() < self._measure.length for tree in ends)
        return self._problem.lattice.dim == 1 or is_stopped or damage.extent >= self._spread + overrun

    def enlarge_core(self, u: Array) -> Problem | None:
        """Return the problem with atoms at and ahead of the slip that has come near the elements, if any has."""
        if not self._can_grow:
            return None
        problem, lattice, options, length = self._problem, self._problem.lattice, self._options, self._measure.length
        damage = self._measure(u, options.partial_slip * SLIPPED)
        is_slip = (np.linalg.norm(damage.changes, axis=1) > SLIPPED * length) | (damage.distances > options.surface)
        clearance = options.penalty_clearance if self._measure.model.penalty else options.clearance
        is_near = self._elements.query(damage.places)[0] < clearance * length
        places = damage.places[is_slip & is_near & (damage.distances < self._spread + options.reach)]
        ahead = places + options.lead * lattice.spacing * self._measure.outwards(places)
        sites = np.rint(np.vstack([places, ahead]) @ np.linalg.inv(lattice.cell)).astype(np.int64)
        return _add_seeds(problem, sites)


def can_grow(problem: Problem) -> bool:
    """Return whether the problem has an atomistic region that acfem can enlarge."""
    domain = problem.domain
    can_remesh = domain.shape == "finite" and isinstance(domain.mesh, str)
    return can_remesh and problem.chosen.has_interface and problem.lattice.dim > 1


def widen_core(problem: Problem, options: FailureOptions) -> Problem:
    """Return the problem with a core that is wider on every side, by the clearance that slip needs."""
    lattice, region = problem.lattice, problem.domain.region(problem.lattice, problem.defects)
    sites = region.sites(options.tracking.clearance * lattice.shell_radius(1) / lattice.spacing)
    return _add_seeds(problem, sites) or problem


def _add_seeds(problem: Problem, sites: Array) -> Problem | None:
    """Return the problem with a core around these sites too, or None if it has that already."""
    domain, known = problem.domain, {tuple(seed) for seed in problem.domain.seeds}
    if not (seeds := [site for site in unique_sites(sites).tolist() if tuple(site) not in known]):
        return None
    if problem.lattice.distance(np.array(seeds)).max() + (domain.core or 0) >= (domain.radius or math.inf):
        return replace(problem, coupling=Coupling("atomistic"))  # the atoms would reach the boundary
    return replace(problem, domain=replace(domain, seeds=[*domain.seeds, *seeds]))


def move_with_room(history: History, problem: Problem, options: FailureOptions) -> History:
    """Move a history into the model of `problem`, with more atoms around the damage of its last state if need be."""
    moved = history.remesh(problem)
    larger = DamageTracker(moved.state, options).enlarge_core(moved.last.u)
    return moved.complete_bonds() if larger is None else history.move_to(larger)
