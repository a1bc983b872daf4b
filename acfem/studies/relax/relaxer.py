"""Solves each model of the study `relax`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from acfem.mechanisms.occupation import have_same_defects
from acfem.model import Problem
from acfem.notices import Notice
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.monitor import Monitor
from acfem.paths.rearrangement import find_lowest_nearby
from acfem.paths.solution import Solution
from acfem.potentials.units import units_of
from acfem.quantities import ALL_DIGITS, Quantity
from acfem.results.draft import Draft
from acfem.states import State, relax_state
from acfem.states.relaxation import REARRANGED, SADDLE
from acfem.states.symmetric import relax_with_symmetry
from acfem.studies.relax.energies import defect_energies
from acfem.trust.correction import correct_energy
from acfem.trust.energies import estimate_energy

# The error that the relaxation of each model, and of the last model, may leave, as a fraction of the tolerance.
_RELAXATION_FRACTION, _FINAL_FRACTION = 0.1, 1e-3
# These are fractions of the modulus times an atom's volume, which is about 20 eV in a metal.
_NO_RELAXATION = 1e-18  # this is the energy of a strain of 1e-9
_NO_FORMATION = 1e-3  # a formation energy may vanish, so a smaller one gets the absolute error of this one


def _relaxation_energy(solution: Solution) -> float:
    """Return the relaxation energy, or 0 if it is mere rounding, which could meet no relative tolerance."""
    return solution.energy if abs(solution.energy) > _NO_RELAXATION * _energy_scale(solution) else 0.0


def has_own_energy(problem: Problem) -> bool:
    """Return whether the defects have a formation energy. That of a far field grows without bound."""
    return bool(problem.defects) and problem.path.is_homogeneous


def _energy_scale(solution: Solution) -> float:
    return solution.model.modulus * solution.problem.lattice.volume


@dataclass
class Relaxer:
    """Finds the lowest state in the first model, and follows it and the state as placed through the larger ones."""

    tolerance: float | None
    keep_symmetry: bool
    has_only_points: bool  # whether all defects are point defects, for which other starts are tried
    reservoirs: Mapping[int, float]
    monitor: Monitor
    _offset: float | None = None  # the formation energy less the relaxation energy, which all models share
    _placed: dict[Problem, Solution] = field(default_factory=dict)

    def measure(self, solution: Solution) -> Quantity:
        unit, errors = (
            units_of(solution.problem.lattice, solution.problem.potential).energy,
            {"rounding": solution.model.energy_rounding},
        )
        return Quantity(_relaxation_energy(solution), unit, errors, self._magnitude(solution))

    def _magnitude(self, solution: Solution) -> float:
        """Return the energy to which the tolerance is relative: the relaxation energy, or a smaller formation energy.

        The first is arbitrary for an interstitial, since it depends on how close to its neighbours that was placed.
        """
        relaxation, problem = abs(_relaxation_energy(solution)), solution.problem
        if self.tolerance is None or not has_own_energy(problem):
            return relaxation
        if self._offset is None:
            energies = defect_energies(solution, self.reservoirs).energies
            self._offset = energies.get("formation_energy", energies["energy_change"]) - solution.energy
        return min(
            relaxation or math.inf, max(abs(solution.energy + self._offset), _NO_FORMATION * _energy_scale(solution))
        )

    def _accuracy(self, known: Solution | None, fraction: float = _RELAXATION_FRACTION) -> float:
        """Return the relative error that a minimisation may leave in the relaxation energy."""
        share = self._magnitude(known) / abs(known.energy) if known and _relaxation_energy(known) else 1.0
        return fraction * (self.tolerance or 0) * share

    def solve(self, problem: Problem, smaller: Solution | None) -> Solution:
        """Return the equilibrium in one model. It starts from the solution of a `smaller` one, if there is one."""
        accuracy, is_cell = self._accuracy(smaller), problem.domain.is_cell
        if self.keep_symmetry:
            return correct_energy(relax_with_symmetry(State.unrelaxed(problem), accuracy))
        start = smaller.history.state if smaller else None
        # A larger mesh starts from the minimum in the first one, so only that and the last are tested. A cell may be
        # so small that its images hold a defect on a saddle.
        certify = self.tolerance is None or start is None or problem.coupling is not None or is_cell
        found = find_equilibrium(problem, self.monitor, start, certify, accuracy)
        if start is None and self.has_only_points:
            found = find_lowest_nearby(found, accuracy)
        if start is not None and is_cell and _has_left_its_place(found):
            found = self._compare_with_placed(found, accuracy)
        return Solution.of(found) if self.tolerance is None else correct_energy(found)

    def _compare_with_placed(self, found: State, accuracy: float) -> State:
        """Return the state, or a better one if the defects as placed are not higher in this periodic cell."""
        placed = self._relax_as_placed(found.problem, accuracy)
        gain, margin = placed.energy - correct_energy(found).energy, accuracy * abs(placed.energy)
        state = placed.history.state
        if gain < -margin:  # the state was lower only in a smaller cell
            return find_lowest_nearby(find_equilibrium(found.problem, self.monitor, state, True, accuracy), accuracy)
        if gain < margin and have_same_defects(found, state):
            return replace(found, notes=())  # it has only moved along a mode of almost no stiffness
        return found

    def _relax_as_placed(self, problem: Problem, accuracy: float) -> Solution:
        if problem not in self._placed:
            if problem.domain.is_cell:
                state = relax_with_symmetry(State.unrelaxed(problem), accuracy)
            else:
                state = find_equilibrium(problem, self.monitor, None, False, accuracy)
            self._placed[problem] = Solution.of(state) if self.tolerance is None else correct_energy(state)
        return self._placed[problem]

    def add_energies_as_placed(self, draft: Draft, solutions: Sequence[Solution]) -> None:
        """Add the energies of the defects as they were placed, if the answer is for a lower state.

        Only a periodic cell can hold the defects on a saddle.
        """
        last = solutions[-1]
        if _has_left_its_place(last.history.state) and (
            last.problem.domain.is_cell or SADDLE not in last.history.notes
        ):
            placed = [self._relax_as_placed(one.problem, self._accuracy(one)) for one in solutions]
            gain = estimate_energy(lambda one: one.energy - last.energy, placed, draft.units.energy)
            for key in [key for key in ("formation_energy", "energy_change") if key in draft.values]:
                draft.values[f"{key}_as_placed"] = replace(
                    gain, value=draft.values[key].value + gain.value, digits=ALL_DIGITS
                )
            draft.add({} if gain.error is None else {"as_placed_error": Quantity(gain.error, gain.unit)})

    def finish(self, solution: Solution, answer: Quantity) -> tuple[Solution, Quantity]:
        """Relax the last mesh of a sequence more accurately, and test its stability.

        If it leaves a saddle that the smaller meshes share, they say nothing about the error of the answer.
        """
        state = relax_state(solution.history.state, not solution.certified, self._accuracy(solution, _FINAL_FRACTION))
        finished = replace(correct_energy(state), certified=True).with_errors_of(solution)
        if SADDLE in state.notes and SADDLE not in solution.history.notes:
            notice = Notice("late-saddle", "only the last model has left that saddle, so there is no error estimate.")
            return finished.add_note(notice), answer.plus(saddle=math.nan)
        return finished, answer


def _has_left_its_place(state: State) -> bool:
    return SADDLE in state.notes or REARRANGED in state.notes
