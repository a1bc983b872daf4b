"""Finds the pairs of kinks in each model, and at each stress."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acfem.along.atoms import LongLine
from acfem.along.kinks import (
    RELAXATION_ERROR,
    SADDLE_ERROR,
    Pair,
    attraction_times_length,
    error_of_attraction,
    find_critical_pair,
    pair_of_string,
    relax_distant_kinks,
)
from acfem.along.line_tension import StraightStep, String, measure_line_stiffness
from acfem.along.model import count_periods, require_memory
from acfem.barriers.path import relax_images
from acfem.barriers.solving import RisingLoads, solve_step
from acfem.barriers.valleys import Glide
from acfem.errors import InputError
from acfem.model import Problem
from acfem.paths.cache import Arrays, compute_once, nested, part
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.quantities import Quantity
from acfem.results.draft import Draft
from acfem.studies.common.line_length import error_of_length
from acfem.tables import table_of
from acfem.trust.refinement import Answers, Refinement, estimate_last

LINE_TENSION_ERROR = 0.3  # relatively; just above the largest error measured against atoms, see docs/validation.md
# The length of the line, in lengths over which a kink of the string makes most of its rise. Real kinks are wider.
_USUAL_LENGTH, _LEAST_LENGTH = 4.0, 3.2
# The first line is so long that its kinks attract each other by at most this fraction of the string's energy. The
# closed form for that attraction holds only for distant kinks. In vanadium, it is then wrong by 2% of the energy.
_MOST_ATTRACTION = 0.08
_PAIR_LENGTHS = 1.4  # the line under stress is this many times as long as the string's growing pair


@dataclass
class Kinks:
    """Finds the pairs of one study. Each is kept as a checkpoint."""

    first: Problem
    method: str
    periods: int | None
    draft: Draft
    monitor: Monitor

    def solve(self, sized: Problem, smaller: Solution | None) -> Solution:
        path = relax_images(solve_step(Glide(), sized, self.monitor, smaller.problem if smaller else None))
        return replace(path, along_line=self.pair(self.string(path)).energy, correction=0.0)

    def measure(self, path: Solution) -> Quantity:
        """Return the energy of the pair, with the errors that change too little between models to show there."""
        string = self.string(path)
        energy, periods = self.pair(string).energy, self._count_periods(string)
        errors = {"line tension": LINE_TENSION_ERROR * energy}
        if self.method == "atoms":
            errors = {"relaxation": RELAXATION_ERROR * energy, "rounding": periods * path.model.energy_rounding}
            errors["attraction"] = error_of_attraction(string.step, periods, energy)
        return Quantity(energy, self.draft.units.energy, errors)

    def string(self, path: Solution) -> String:
        """The stiffness is measured once, in the first model without load."""
        step = StraightStep(path.history)

        def measure() -> Arrays:
            self.monitor.progress("the stiffness of the line")
            return {"value": np.array(measure_line_stiffness(step))}

        return String(step, float(compute_once("line tension", measure)["value"]))

    @property
    def unloaded(self) -> Solution:
        """The path of the straight line in the first model."""
        return solve_step(Glide(), self.first, self.monitor)

    def length_error(self, string: String | None = None) -> float:
        """Return the error from the length that the user has fixed, by default in the first model without load."""
        own = string or self.string(relax_images(self.unloaded))
        return error_of_length(lambda n: self.pair(own, n).energy, self._count_periods(own), self._usual_periods(own))

    def pair(self, string: String, length: int | None = None, smaller: tuple[String, Pair] | None = None) -> Pair:
        path = string.step.path
        t, periods = path.last.t, length or self._count_periods(string)
        if self.method == "line-tension":
            return pair_of_string(string, periods)

        def relax() -> dict[str, Any]:
            require_memory(path.model, periods, self.draft.allowance)
            self.monitor.progress(f"{periods * path.model.size:,} unknowns, two kinks at {t:g} GPa")
            found = find_critical_pair(string, periods, smaller) if t else relax_distant_kinks(string, periods)
            own = {key: value for key, value in found._asdict().items() if key != "atoms"}
            return own | nested("atoms", found.atoms.pack())

        stored = compute_once(f"pair {float(t)} {periods} {path.model.size}", relax)
        atoms = LongLine.unpack(part("atoms", stored))
        return Pair(float(stored["energy"]), stored["positions"], atoms, stored["saddle"], float(stored["curvature"]))

    def _usual_periods(self, string: String) -> int:
        problem, t = string.step.path.problem, string.step.path.last.t
        apart = 0.0 if t else attraction_times_length(string.step) / (_MOST_ATTRACTION * string.enthalpy)
        return count_periods(max(_length_of_pair(string), apart), problem, self.first)

    def _count_periods(self, string: String) -> int:
        problem, t = string.step.path.problem, string.step.path.last.t
        if self.periods is None:
            return self._usual_periods(string)
        if self.periods < (least := count_periods(_length_of_pair(string) * _LEAST_LENGTH / _USUAL_LENGTH, problem)):
            raise InputError(
                f"study.periods: a line of {self.periods} periods is too short for its kinks at {t:g} GPa, which are "
                f"each over {string.extent / problem.lattice.period:.0f} periods wide. Give {least} or more."
            )
        return self.periods

    def add_enthalpies(self, stresses: Sequence[float], paths: RisingLoads) -> dict[float, Pair]:
        """Add the table of the enthalpies, and return the pair at each stress."""
        rows, shapes, units = [], {}, self.draft.units

        def solve(path: Solution, smaller: tuple[String, Pair] | None) -> tuple[String, Pair]:
            return (string := self.string(relax_images(path))), self.pair(string, smaller=smaller)

        def estimate(found: Sequence[tuple[String, Pair]]) -> Answers:
            return {"enthalpy": estimate_last([pair.energy for _, pair in found], units.energy)}

        for stress in map(float, stresses):
            with self.draft.optional(f"the enthalpy at {stress:g} GPa", within_budget=True):
                pairs = Refinement(paths.solve(stress), solve, estimate, len(paths.models)).refine(
                    self.draft.allowance, math.inf
                )
                self.draft.note_setback(pairs, f"the error of the enthalpy at {stress:g} GPa")
                enthalpy, (string, shapes[stress]) = pairs.answers["enthalpy"], pairs.found[-1]
                length = self.length_error(pairs.found[0][0]) if self.periods and enthalpy.errors else 0.0
                error = enthalpy.plus(length=length, saddles=SADDLE_ERROR * enthalpy.value).error
                rows.append((stress, enthalpy.value, math.nan if error is None else error, string.enthalpy))
        columns = dict.fromkeys(("enthalpy", "error_estimate", "line_tension_enthalpy"), units.energy)
        self.draft.tables["enthalpies"] = table_of({"stress": units.stress} | columns, rows)
        return shapes


def _length_of_pair(string: String) -> float:
    """Return the length of line that the kinks need, so as not to overlap."""
    return _PAIR_LENGTHS * string.length if string.step.path.last.t else _USUAL_LENGTH * string.extent
