"""Searches for the core of lowest energy of a dislocation, and for the planes and the distances of its partials."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from acfem.arrays import Array
from acfem.errors import SolverError
from acfem.geometry import Dislocation, Domain
from acfem.lattice.lattice import SLACK
from acfem.lattice.miller import plane_of
from acfem.lattice.planes import Planes, Rows, plane_spacing
from acfem.lines.core_energy import core_energy, prelogarithmic_factor
from acfem.lines.disregistry import partial_positions
from acfem.lines.drag import drag_line
from acfem.lines.line import MIN_CORE, Progress, Relax
from acfem.lines.spreading import measure_ribbons
from acfem.loading.anisotropy import Stroh, elasticity
from acfem.loading.dislocation import energy_factor
from acfem.loading.slab import Slab, slab_at
from acfem.model import Problem, Transfer
from acfem.potentials import abilities_of
from acfem.potentials.units import stress_unit
from acfem.states import State, relax_state

_MIN_CORE_OF_PARTIALS = 8.0  # lattice constants; in less, the coupling's error pushes them out of their shallow valleys
_RADIUS = 30  # of the models of the search, in widths of the atomistic region
_STARTS = 4  # within one period of the glide plane, which has at most two valleys
_SAME_CORE = 2e-4  # the fraction of the prelogarithmic factor by which the energies of one core differ between starts
_SAME_CORE_OFF_CENTRE = 3e-3  # the same if they share one model; two kinds of core differ by ten times as much
_ENERGY_TOLERANCE = 1e-6  # of the relaxation energy, which is well below those differences
_ROUGH_TOLERANCE = 1e-2  # the same for cores that share one model
_SPREAD_TOLERANCE = 1e-4  # the same for superpartials, whose planes change the energy by a per cent or more
_DISTANCES = ("separation", "spread_width")  # the keys that say how far partials are apart
_AT_REST = 0.5  # lattice constants by which the separation may still change in the last model
_MAX_ROUNDS = 8  # of moving the partials, which usually take one or two
_MAX_SEPARATION = 150  # lattice constants; a model for a wider stacking fault would be too large


def min_core_of(dislocation: Dislocation) -> float:
    """Return the smallest useful atomistic region, in lattice constants."""
    return _MIN_CORE_OF_PARTIALS if dislocation.separation or dislocation.spread_width else MIN_CORE


class _Core(NamedTuple):
    line: Dislocation
    state: State  # relaxed, with a far field that is near to that of `line`


@dataclass(frozen=True)
class CoreSearch:
    alone: Problem  # the dislocation in a crystal without load or other defects
    given: Dislocation
    relax: Relax
    progress: Progress

    def complete(self) -> Dislocation:
        """Return the dislocation with every detail that the user has left open."""
        lattice, given = self.alone.lattice, self.given
        given.ribbons(lattice)  # this refuses wrong keys before the search
        if given.can_dissociate(lattice) and given.separation != 0:
            return self._find_partials()
        if given.spread_planes is not None:
            return self._bring_to_rest(self._with_ribbons(given, given.spread_planes))[0]
        return self._find_lowest_core() if given.position is None else given

    def _find_lowest_core(self) -> Dislocation:
        """Relax the core from several starting positions, and return the one with the lowest energy."""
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
        first = _Core(lines[0], self._relax(lines[0], certify))
        if has_edge and (lowest := self._find_lowest_place(first)) is not None:
            return _centre(first.line, lowest)
        cores = [first, *(_Core(line, self._relax(line, certify)) for line in lines[1:])]
        for plane in self.given.possible_spread_planes(lattice):
            # A start that has split on this plane by itself is hindered by its small atomistic region.
            line = self._with_ribbons(lines[0], [plane])
            centre = np.round(line.ribbons(lattice)[0].centre / lattice.spacing, 6)
            split = self._bring_to_rest(replace(line, position=centre.tolist()))
            others = [core for core in cores if self._planes_of(core) != [plane]]
            cores = [*others, split] if self._planes_of(split) == [plane] else cores
        best = self._choose_lowest(cores)
        return _centre(*best) if has_edge else best.line

    def _find_lowest_place(self, core: _Core) -> State | None:
        """Return the core in its deepest valley, if it glides so easily that it is of one kind in every position.

        So wide a core relaxes slowly from other starts, and slides to wherever a small model pushes it.
        """
        lattice = self.alone.lattice
        swept = float(np.linalg.norm(core.line.vector(lattice))) * Rows.of(lattice).pitch
        same = _SAME_CORE_OFF_CENTRE * prelogarithmic_factor(self.alone, core.line)
        steepest = math.pi * same / swept * stress_unit(lattice, self.alone.potential)  # of a sine of that height
        drag = drag_line(core.state, 1, steepest)
        return drag.lowest if drag.height < same else None

    def _find_partials(self) -> Dislocation:
        """Start from the separation that elasticity theory gives, and try every way in which the halves can spread."""
        lattice, potential, line = self.alone.lattice, self.alone.potential, self.given
        if line.separation is None:
            self.progress("finding the partials")
            partials, slab = line.partials(lattice, potential), line.slab(lattice, potential)
            line = replace(line, separation=self._elastic_separation(partials, slab, "separation"))
        if line.spread_planes is not None:
            line = self._with_ribbons(line, line.spread_planes)
        elif line.possible_spread_planes(lattice):
            line = self._choose_spread(line)
        return line if line == self.given else self._bring_to_rest(line).line

    def _choose_spread(self, line: Dislocation) -> Dislocation:
        """Return the superpartials on the planes of lowest energy. They are far apart, so each is chosen in turn."""
        self.progress("finding the planes on which the superpartials spread")
        planes = line.possible_spread_planes(self.alone.lattice)
        line = self._with_ribbons(line, [planes[0]] * 2)
        # All starts share one model, in which their energies can be compared directly.
        whole, lattice = replace(line, spread_planes=None, spread_width=None), self.alone.lattice
        seeds = np.vstack([replace(line, spread_planes=[plane] * 2).where(lattice) for plane in planes])
        common = State.unrelaxed(self._sized(whole, seeds.tolist())).complete_bonds()

        def relax(start: Dislocation) -> _Core:
            u = _change_of_far_field(common, replace(self.alone, defects=[start]))
            return _Core(start, relax_state(common.displace(u).complete_bonds(), False, _SPREAD_TOLERANCE))

        best = relax(line)
        for side in (0, 1):
            starts = [one for plane in planes for one in self._respread(best.line, side, plane) if one != best.line]
            best = min([best, *map(relax, starts)], key=lambda core: core.state.point.energy)
        found = [new or old for new, old in zip(self._planes_of(best), best.line.spread_planes or (), strict=True)]
        return self._move_to_rest(replace(best.line, spread_planes=found), best.state)

    def _respread(self, line: Dislocation, side: int, plane: Sequence[int]) -> Iterator[Dislocation]:
        """Yield the pair with one superpartial on this plane.

        On a plane that crosses the glide plane it cannot move, and two neighbouring gaps differ. So it gets both.
        """
        assert line.spread_planes is not None and line.separation is not None
        lattice = self.alone.lattice
        line = replace(line, spread_planes=[plane if k == side else old for k, old in enumerate(line.spread_planes)])
        yield line
        normal = line.ribbons(lattice)[side].normal
        if abs(normal[0]) > SLACK and self.given.separation is None and self.given.position is None:
            gap = float(plane_spacing(lattice, normal) / abs(normal[0]) / lattice.spacing)
            x, y = line.position or (0, line.branch_cut(lattice).centre[1] / lattice.spacing)
            yield replace(line, separation=(line.separation or 0) + gap, position=[x + (side - 0.5) * gap, float(y)])

    def _with_ribbons(self, line: Dislocation, planes: Sequence[Sequence[int]]) -> Dislocation:
        """Return the screw split on these planes, by default as widely as elasticity theory predicts."""
        lattice, line = self.alone.lattice, replace(line, spread_planes=planes)
        if line.spread_width is not None:
            return line
        ribbon = line.ribbons(lattice)[0]
        partials = ribbon.partials(lattice, line.vector(lattice) / len(planes))
        stack = Planes.of(lattice, ribbon.normal)
        below = int(stack.number(ribbon.centre @ ribbon.normal[:2] - stack.widths.min() / 2))
        slab = slab_at(lattice, self.alone.potential, ribbon.normal, below)
        return replace(line, spread_width=round(self._elastic_separation(partials, slab, "spread_width"), 3))

    def _elastic_separation(self, partials: tuple[Array, Array], slab: Slab, key: str) -> float:
        """Return the distance, in lattice constants, at which the fault balances the repulsion of two partials."""
        lattice = self.alone.lattice
        repulsion = 2 * energy_factor(Stroh(elasticity(lattice, self.alone.potential)), *partials) / lattice.spacing
        if (fault := slab.fault_energy(partials[1])) * _MAX_SEPARATION <= repulsion:
            raise SolverError(
                f"the stacking fault costs too little to hold the partials within {_MAX_SEPARATION} lattice constants. "
                f"See the study 'stacking-fault', or give defects.{key}."
            )
        return max(repulsion / fault, 0.0)

    def _bring_to_rest(self, line: Dislocation) -> _Core:
        """Move the partials of the far field to where they relax to, until they stay there."""
        for _ in range(_MAX_ROUNDS):
            found = self._move_to_rest(line, state := self._relax(line))
            moves = {key: abs((getattr(found, key) or 0) - (getattr(line, key) or 0)) for key in _DISTANCES}
            if max(moves.values()) < _AT_REST:
                return _Core(found, state)
            line = found
        raise SolverError(
            f"the partials do not come to rest. Give defects.{max(moves, key=moves.__getitem__)}, in lattice constants."
        )

    def _move_to_rest(self, line: Dislocation, state: State) -> Dislocation:
        """Return the dislocation with the distances of the relaxed state, except for those that the user gave."""
        spacing, given, found = self.alone.lattice.spacing, self.given, line
        if line.spread_planes is not None and given.spread_width is None:
            widths = [ribbon.width if ribbon else 0.0 for ribbon in measure_ribbons(state, line)]
            found = replace(found, spread_width=round(float(np.mean(widths)) / spacing, 3))
        if line.separation is not None and given.separation is None:
            left, right = partial_positions(state.model, state.point)
            found = replace(found, separation=round((right - left) / spacing, 3))
            found = _centre(found, state) if given.position is None else found
        return found

    def _planes_of(self, core: _Core) -> list[list[int] | None]:
        ribbons = measure_ribbons(core.state, core.line)
        return [ribbon and plane_of(self.alone.lattice, ribbon.normal) for ribbon in ribbons]

    def _choose_lowest(self, cores: Sequence[_Core]) -> _Core:
        """Return the core with the lowest energy. Among equal ones, choose the one that is nearest to its start."""
        states = [core.state for core in cores]
        if states[0].backend.has_site_energies:
            lines = [cast(Dislocation, state.problem.line_defect) for state in states]
            energies = [core_energy(*pair, self.alone.lattice.spacing) for pair in zip(states, lines, strict=True)]
            same = _SAME_CORE
        else:  # a sum over sites would cost as much as a relaxation, and not every program gives their energies
            common = max(states, key=lambda state: state.problem.domain.core or 0)
            energies, same = [self._energy_in(common, state) for state in states], _SAME_CORE_OFF_CENTRE
        is_lowest = np.array(energies) < min(energies) + same * prelogarithmic_factor(self.alone, self.given)
        return cores[int(np.where(is_lowest, [state.model.norm(state.point.u) for state in states], np.inf).argmin())]

    @property
    def _is_expensive(self) -> bool:
        return abilities_of(self.alone.potential).is_expensive

    def _sized(self, line: Dislocation, seeds: Sequence[Sequence[int]] = ()) -> Problem:
        core = min_core_of(line)
        extent = 2 * core + (line.separation or 0) + (line.spread_width or 0)
        radius = float(np.abs(line.position or 0).max() + _RADIUS * extent)
        return replace(
            self.alone, domain=Domain(radius=radius, core=core, order=2, seeds=seeds, automatic=True), defects=[line]
        )

    def _relax(self, line: Dislocation, certify: bool = True) -> State:
        return self.relax(self._sized(line), _ENERGY_TOLERANCE if certify else _ROUGH_TOLERANCE, certify)

    def _energy_in(self, common: State, other: State) -> float:
        """Return the energy per length of another core, in the model and the far field of the `common` one."""
        if other is not common:
            self.progress("comparing the cores")
            u = Transfer(other.model, common.model)(other.point.u) + _change_of_far_field(common, other.problem)
            other = relax_state(common.displace(u), False, _ROUGH_TOLERANCE)
        return other.point.energy / common.problem.lattice.period


def _change_of_far_field(common: State, other: Problem) -> Array:
    """Return the unknowns that turn the far field of the `common` model into that of another problem."""
    model, cut = common.model, common.model.geometry.cut
    assert cut is not None and cut.burgers is not None
    x = model.geometry.points[model.geometry.free]
    change = other.path.start.shifted(other.path.shapes(x) - model.path.shapes(x))
    jumps = np.rint(change @ cut.burgers / (cut.burgers @ cut.burgers))  # at middle nodes between the two cuts
    return (change - np.outer(jumps, cut.burgers)).ravel()


def _centre(line: Dislocation, state: State) -> Dislocation:
    """Return the dislocation where it has come to rest, moved by whole periods of its plane to near the origin."""
    lattice = state.problem.lattice
    x = math.remainder(sum(partial_positions(state.model, state.point)) / 2, Rows.of(lattice).pitch)
    position = np.array([x, line.branch_cut(lattice).centre[1]]) / lattice.spacing
    return replace(line, position=np.round(position, 4).tolist())
