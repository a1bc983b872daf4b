"""Searches for the core of lowest energy of a dislocation, or for the separation of its partials."""

import math
from dataclasses import dataclass, replace

import numpy as np

from acfem.errors import SolverError
from acfem.geometry import Dislocation, Domain
from acfem.lattice.planes import Rows
from acfem.lines.core_energy import core_energy, prelogarithmic_factor
from acfem.lines.disregistry import partial_positions
from acfem.lines.line import MIN_CORE, Progress, Relax
from acfem.loading.anisotropy import Stroh, elasticity
from acfem.loading.dislocation import energy_factor
from acfem.model import Problem, Transfer
from acfem.potentials import abilities_of
from acfem.states import State, relax_state

_MIN_CORE_OF_PARTIALS = 8.0  # lattice constants; in less, the coupling's error pushes them out of their shallow valleys
_RADIUS = 30  # of the models of the search, in widths of the atomistic region
_STARTS = 4  # within one period of the glide plane, which has at most two valleys
_SAME_CORE = 2e-4  # the fraction of the prelogarithmic factor by which the energies of one core differ between starts
_SAME_CORE_OFF_CENTRE = 3e-3  # the same if they share one model; two kinds of core differ by ten times as much
_ENERGY_TOLERANCE = 1e-6  # of the relaxation energy, which is well below those differences
_ROUGH_TOLERANCE = 1e-2  # the same for cores that share one model
_AT_REST = 0.5  # lattice constants by which the separation may still change in the last model
_MAX_ROUNDS = 8  # of moving the partials, which usually take one or two
_MAX_SEPARATION = 150  # lattice constants; a model for a wider stacking fault would be too large


def min_core_of(dislocation: Dislocation) -> float:
    """Return the smallest useful atomistic region, in lattice constants."""
    return _MIN_CORE_OF_PARTIALS if dislocation.separation else MIN_CORE


@dataclass(frozen=True)
class CoreSearch:
    alone: Problem  # the dislocation in a crystal without load or other defects
    given: Dislocation
    relax: Relax
    progress: Progress

    def find_lowest_core(self) -> Dislocation:
        """Relax several starts. Of those that reach the lowest energy, return the one that had to move least."""
        self.progress("finding the core of least energy")
        lattice, rows = self.alone.lattice, Rows.of(self.alone.lattice)
        x, has_edge = rows.offset % rows.pitch, bool(self.given.vector(lattice)[0])
        if has_edge or lattice.has_basis:
            y = self.given.branch_cut(lattice).centre[1]
            starts = [(x / 2 + k * rows.pitch / _STARTS, y) for k in range(_STARTS)]
        else:  # the centres of the two triangles of columns, and of the side between them
            starts = [(part * (rows.pitch + x), part * rows.spacing) for part in (1 / 3, 2 / 3, 1 / 2)]
        lines = [replace(self.given, position=np.round(np.array(at) / lattice.spacing, 6).tolist()) for at in starts]
        # A saddle at one start leads to the cores of the others, so an expensive search need not leave it.
        certify = lattice.has_basis or not self._is_expensive
        states = [self._relax(line, certify) for line in lines]
        if states[0].backend.has_site_energies:
            energies = [core_energy(state, line, lattice.spacing)[0] for state, line in zip(states, lines, strict=True)]
            same = _SAME_CORE
        else:  # a sum over sites would cost as much as a relaxation, and not every program gives their energies
            energies, same = [self._energy_in(states[0], state) for state in states], _SAME_CORE_OFF_CENTRE
        is_lowest = np.array(energies) < min(energies) + same * prelogarithmic_factor(self.alone, self.given)
        best = int(np.where(is_lowest, [state.model.norm(state.point.u) for state in states], np.inf).argmin())
        return _centre(lines[best], states[best]) if has_edge else lines[best]

    def find_partials(self) -> Dislocation:
        """Start from the separation that elasticity theory gives, and move to one at which the partials rest."""
        self.progress("finding the partials")
        lattice, potential, given = self.alone.lattice, self.alone.potential, self.given
        first, second = given.partials(lattice, potential)
        repulsion = 2 * energy_factor(Stroh(elasticity(lattice, potential)), first, second) / lattice.spacing
        fault = given.slab(lattice, potential).fault_energy(second)
        if fault * _MAX_SEPARATION <= repulsion:
            raise SolverError(
                f"the stacking fault costs too little to hold the partials within {_MAX_SEPARATION} lattice constants. "
                "See the study 'stacking-fault', or give defects.separation."
            )
        found = replace(given, separation=max(repulsion / fault, 0.0))
        for _ in range(_MAX_ROUNDS):
            state = self._relax(found)
            left, right = (x / lattice.spacing for x in partial_positions(state.model, state.point))
            moved = abs(right - left - (found.separation or 0))
            found = replace(given, separation=round(right - left, 3))
            found = _centre(found, state) if given.position is None else found
            if moved < _AT_REST:
                return found
        raise SolverError("the partials do not come to rest. Give defects.separation, in lattice constants.")

    @property
    def _is_expensive(self) -> bool:
        return abilities_of(self.alone.potential).is_expensive

    def _relax(self, line: Dislocation, certify: bool = True) -> State:
        core = min_core_of(line)
        radius = np.abs(line.position or 0).max() + _RADIUS * (2 * core + (line.separation or 0))
        domain = Domain(radius=float(radius), core=core, order=2, automatic=True)
        tolerance = _ENERGY_TOLERANCE if certify else _ROUGH_TOLERANCE
        return self.relax(replace(self.alone, domain=domain, defects=[line]), tolerance, certify)

    def _energy_in(self, common: State, other: State) -> float:
        """Return the energy per length of another core, in the model and the far field of the `common` one."""
        if other is not common:
            model, cut = common.model, common.model.geometry.cut
            x = model.geometry.points[model.geometry.free]
            change = other.model.path.start.shifted(other.model.path.shapes(x) - model.path.shapes(x))
            assert cut is not None and cut.burgers is not None
            jumps = np.rint(change @ cut.burgers / (cut.burgers @ cut.burgers))  # at middle nodes between the two cuts
            change -= np.outer(jumps, cut.burgers)
            self.progress("comparing the cores")
            start = common.displace(Transfer(other.model, model)(other.point.u) + change.ravel())
            other = relax_state(start, False, _ROUGH_TOLERANCE)
        return other.point.energy / common.problem.lattice.period


def _centre(line: Dislocation, state: State) -> Dislocation:
    """Return the dislocation where it has come to rest, moved by whole periods of its plane to near the origin."""
    lattice = state.problem.lattice
    x = math.remainder(sum(partial_positions(state.model, state.point)) / 2, Rows.of(lattice).pitch)
    position = np.array([x, line.branch_cut(lattice).centre[1]]) / lattice.spacing
    return replace(line, position=np.round(position, 4).tolist())
