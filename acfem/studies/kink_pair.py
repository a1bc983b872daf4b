"""The energy of a pair of kinks on a screw dislocation, and its activation enthalpy under stress."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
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
    kink_widths,
    pair_of_string,
    relax_distant_kinks,
)
from acfem.along.line_tension import StraightStep, String, measure_line_stiffness
from acfem.along.model import check_periods, count_periods, require_memory
from acfem.barriers.path import relax_images, stationary_indices
from acfem.barriers.store import PathStore
from acfem.barriers.valleys import Glide
from acfem.errors import InputError, unknown_name_error
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.bounds import with_stop
from acfem.paths.checkpoints import compute_once, nested, part
from acfem.paths.equilibrium import place_line_defect
from acfem.paths.monitor import SILENT, Monitor
from acfem.paths.solution import Solution
from acfem.results.barriers import barrier_units, energy_path_table
from acfem.results.describe import model_values, optional_fields
from acfem.results.headline import headline_values
from acfem.results.kinks import FlowConditions, describe_flow, shape_table
from acfem.results.omissions import Omissions
from acfem.results.result import Result
from acfem.results.tables import Table, table_of
from acfem.results.warnings import account_for_rounding, raise_error_estimate, warnings_of
from acfem.studies.answering import find_answer, keep_to_budget
from acfem.studies.barrier_tables import RisingLoads
from acfem.studies.guard import study
from acfem.studies.line_length import account_for_length, error_of_length
from acfem.trust.accuracy import error_estimate
from acfem.trust.budget import Allowance, Budget
from acfem.trust.cost import Workload, announce_cost
from acfem.trust.sizes import first_model, next_model

METHODS = ("atoms", "line-tension")
LINE_TENSION_ERROR = 0.3  # relatively; just above the largest error measured against atoms, see docs/validation.md
# The length of the line, in lengths over which a kink of the string makes most of its rise. Real kinks are wider.
_USUAL_LENGTH, _LEAST_LENGTH = 4.0, 3.2
# The first line is so long that its kinks attract each other by at most this fraction of the string's energy. The
# closed form for that attraction holds only for distant kinks. In vanadium, it is then wrong by 2% of the energy.
_MOST_ATTRACTION = 0.08
_PAIR_LENGTHS = 1.4  # the line under stress is this many times as long as the string's growing pair
_MAX_STRESSES = 20
_WORKLOADS = {"atoms": Workload(1500, 1500, 9000), "line-tension": Workload(270, 270, 500)}  # as measured for iron
_TWO_STEPS = (
    "the Peierls potential has a minimum between its valleys. At higher stresses, the critical pair leads only to that "
    "minimum, so the enthalpy jumps. The law of Kocks cannot fit that, and the flow stress needs more study.stresses."
)


@study
def kink_pair(
    problem: Problem,
    *,
    tolerance: float | None = None,
    budget: Budget | None = None,
    stresses: Sequence[float] | None = None,
    method: str = "atoms",
    periods: int | None = None,
    strain_rate: float = 1e-4,
    density: float = 1e12,
    monitor: Monitor = SILENT,
) -> Result:
    """Find the energy of two distant kinks on a screw dislocation, and the activation enthalpy of a pair under stress.

    The study first finds the Peierls potential of the straight line, as `barrier` does. It then relaxes two kinks on a
    line of many periods, and removes their elastic attraction.

    Parameters
    ----------
    problem : Problem
        The crystal and its potential, with one perfect screw dislocation and no load.
    tolerance : float, optional
        The relative error that the energy of the pair may have against the infinite crystal. acfem then chooses the
        domain and refines the model. By default, the study solves the problem once, on `problem.domain`.
    budget : Budget, optional
        The limits on time and memory. With a tolerance, the default is 600 seconds and half the machine's memory.
    stresses : sequence of float, optional
        The resolved shear stresses in GPa at which to find the activation enthalpy. With two or more, the study fits
        the law of Kocks, and gives the flow stress against the temperature. By default there are none. A stress above
        the Peierls stress is left out, with a warning.
    method : str, optional
        "atoms", the default, relaxes a line of many periods. "line-tension" needs only the Peierls potential and the
        stiffness of the line. It costs far less, but may be wrong by 30%.
    periods : int, optional
        The length of the line, as an odd number of periods up to 2001. By default, it follows from the width of the
        kinks. With a tolerance, a line of another length is solved too, for the error estimate.
    strain_rate : float, optional
        The plastic shear rate for the flow stress, per second. The default is 1e-4.
    density : float, optional
        The density of screw dislocations for the flow stress, per square metre. The default is 1e12.
    monitor : Monitor, optional
        The object that receives progress reports and checkpoints. By default, the study is silent.

    Returns
    -------
    Result
        The main values are:

        - `kink_pair_energy`: the energy of two kinks far apart, in eV.
        - `kink_widths` (angstrom), `line_tension` (eV/angstrom) and `barrier_per_b` (meV per b).
        - `error_estimate` (eV) and `tolerance_met`, if a tolerance was given.
        - `peierls_stress` (GPa), `kocks_p`, `kocks_q`, `athermal_temperature` (K) and `assumptions`, with `stresses`.

        The table `kinks` has the shape of the line, `enthalpies` has a row for each stress, and `flow_stress` has the
        flow stress against the temperature. `to_atoms` gives the kinked atoms, with one frame for each pair.

    Examples
    --------
    >>> import acfem
    >>> screw = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1], position=[0.408, 0.236])
    >>> domain = acfem.Domain(radius=60, core=5.5, order=2)
    >>> problem = acfem.Problem(acfem.bcc(), acfem.metal("W"), domain, defects=[screw])
    >>> 0.3 < acfem.kink_pair(problem, method="line-tension").kink_pair_energy < 6
    True
    """
    conditions, omissions, notes = FlowConditions(strain_rate, density), Omissions(), list[str]()
    _check_input(problem, stresses, method, periods)
    with keep_to_budget("kink-pair", budget, tolerance) as allowance:
        announce_cost(problem, tolerance, allowance, monitor, _WORKLOADS[method], for_a_load=False)
        problem = place_line_defect(with_stop(problem) if stresses else problem, monitor)
        if not line_of(problem).is_perfect_screw:
            raise InputError("defects: this screw splits into partials, whose kinks acfem does not compute.")
        first = problem if tolerance is None else first_model(problem, tolerance)
        if periods and method == "atoms":
            require_memory(first.model(), periods, allowance)
        kinks = _Kinks(first, method, periods, allowance, monitor, PathStore(monitor))
        found = find_answer(problem, tolerance, allowance, kinks.solve, lambda solution: solution.along_line, monitor)
        solution, string = found.solution, kinks.string(found.solution)
        pair, lattice = kinks.pair(string), problem.lattice
        values: dict[str, Any] = {"kink_pair_energy": pair.energy, **found.values}
        values |= {"kink_widths": kink_widths(pair, string.step.height, lattice.period), "periods": len(pair.positions)}
        values |= {"kink_height": string.step.height, "line_tension": string.stiffness}
        values["line_tension_energy"] = string.enthalpy
        shapes, tables = {0.0: pair}, found.tables | {"energy_path": energy_path_table(Glide(), solution)}
        # These errors change little from one model to the next, so the refinement does not show them.
        if method == "atoms":
            shared = RELAXATION_ERROR * pair.energy + error_of_attraction(string.step, values["periods"], pair.energy)
            raise_error_estimate(values, pair.energy, shared + (values.get("error_estimate") or 0))
            notes += account_for_length(values, pair.energy, kinks.length_error, omissions) if periods else ()
            notes += account_for_rounding(values, pair.energy, values["periods"] * solution.model.energy_rounding)
        else:
            raise_error_estimate(values, pair.energy, LINE_TENSION_ERROR * pair.energy)
            notes.append(f"on EAM tables, the line-tension model has been wrong by up to {LINE_TENSION_ERROR:.0%}.")
        if stresses:
            models = [first, next_model(first)] if tolerance is not None and method == "atoms" else [first]
            paths = RisingLoads(Glide(), kinks.store, models, "study.stresses", monitor, [kinks.unloaded])
            tables["enthalpies"] = kinks.under_stress(sorted(set(stresses)), paths, shapes, omissions)
            with omissions.optional("the law of Kocks and the flow stress", within_budget=True):
                values["peierls_stress"] = paths.vanishing_load(paths.highest[-1])
                flow, curves = describe_flow(values, tables["enthalpies"], conditions, solution)
                values, tables = values | flow, tables | curves
            notes += [_TWO_STEPS] * (len(stationary_indices(solution.history)) > 3)
    values["barrier_per_b"] = float(tables["energy_path"]["energy_per_b"].max())
    values |= model_values(solution, omissions)
    with omissions.optional("the checks of the potential"):
        notes += warnings_of(solution, stiffness_matters=False)
    described = headline_values("kink-pair", problem, values, barrier_units(Glide(), solution))
    tables["kinks"], straight = shape_table(shapes, lattice.period), optional_fields(solution, omissions)
    warnings, lines = (
        (*found.warnings, *notes, *omissions.warnings),
        tuple(one.atoms for one in reversed(shapes.values())),
    )
    return Result("kink-pair", described | values, tables, straight, warnings, long_lines=lines)


@dataclass
class _Kinks:
    """Finds the pairs of one study. Each is kept as a checkpoint."""

    first: Problem
    method: str
    periods: int | None
    allowance: Allowance
    monitor: Monitor
    store: PathStore
    _stiffness: float | None = None
    _pairs: dict[str, Pair] = field(default_factory=dict)

    def solve(self, sized: Problem, smaller: Solution | None) -> Solution:
        path = relax_images(self.store.solve(Glide(), sized, smaller.problem if smaller else None))
        return replace(path, along_line=self.pair(self.string(path)).energy, correction=0.0)

    def string(self, path: Solution) -> String:
        """The stiffness is measured once, in the first model without load."""
        step = StraightStep(path.history)
        if self._stiffness is None:
            self.monitor.progress("the stiffness of the line")
            stored = compute_once(
                self.monitor, "line tension", lambda: {"value": np.array(measure_line_stiffness(step))}
            )
            self._stiffness = float(stored["value"])
        return String(step, self._stiffness)

    @property
    def unloaded(self) -> Solution:
        """The path of the straight line in the first model."""
        return self.store.solve(Glide(), self.first)

    def length_error(self, string: String | None = None) -> float:
        """Return the error from the length that the user has fixed, by default in the first model without load."""
        own = string or self.string(relax_images(self.unloaded))
        return error_of_length(lambda n: self.pair(own, n).energy, self._count_periods(own), self._usual_periods(own))

    def pair(self, string: String, length: int | None = None) -> Pair:
        path = string.step.path
        t, periods = path.last.t, length or self._count_periods(string)
        if self.method == "line-tension":
            return pair_of_string(string, periods)

        def relax() -> dict[str, Any]:
            require_memory(path.model, periods, self.allowance)
            self.monitor.progress(f"{periods * path.model.size:,} unknowns, two kinks at {t:g} GPa")
            found = (find_critical_pair if t else relax_distant_kinks)(string, periods)
            return {"energy": found.energy, "positions": found.positions} | nested("atoms", found.atoms.pack())

        if (key := f"pair {float(t)} {periods} {path.model.size}") not in self._pairs:
            stored = compute_once(self.monitor, key, relax)
            self._pairs[key] = Pair(
                float(stored["energy"]), stored["positions"], LongLine.unpack(part("atoms", stored))
            )
        return self._pairs[key]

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

    def under_stress(
        self, stresses: Sequence[float], paths: RisingLoads, shapes: dict[float, Pair], omissions: Omissions
    ) -> Table:
        """Return the table of the enthalpies, and add each pair to `shapes`."""
        rows = []
        for stress in map(float, stresses):
            with omissions.optional(f"the enthalpy at {stress:g} GPa", within_budget=True):
                strings = [self.string(relax_images(path)) for path in paths.solve(stress)]
                pairs, error = [self.pair(string) for string in strings], math.nan
                if len(pairs) > 1:
                    error = error_estimate([pair.energy for pair in pairs], math.inf)
                    error += self.length_error(strings[0]) if self.periods else 0
                    error = max(error, SADDLE_ERROR * pairs[-1].energy)
                rows.append((stress, pairs[-1].energy, error, strings[-1].enthalpy))
                shapes[stress] = pairs[-1]
        names = ("stress", "enthalpy", "error_estimate", "line_tension_enthalpy")
        return table_of(names, rows) if rows else {name: np.empty(0) for name in names}


def _length_of_pair(string: String) -> float:
    """Return the length of line that the kinks need, so as not to overlap."""
    return _PAIR_LENGTHS * string.length if string.step.path.last.t else _USUAL_LENGTH * string.extent


def _check_input(problem: Problem, stresses: Sequence[float] | None, method: str, periods: int | None) -> None:
    if len(problem.defects) != 1 or not line_of(problem).is_perfect_screw:
        raise InputError("defects: a kink pair needs one perfect screw dislocation, and no other defect.")
    if any(getattr(problem.load, key.name) is not None for key in fields(problem.load)):
        raise InputError(
            "load: a kink pair takes no load. Remove [load], and give the resolved shear stresses in GPa as "
            "study.stresses."
        )
    if method not in METHODS:
        raise unknown_name_error("study.method", method, METHODS)
    if stresses is not None and not (len(stresses) <= _MAX_STRESSES and all(0 < t < math.inf for t in stresses)):
        raise InputError(f"study.stresses: give up to {_MAX_STRESSES} positive resolved shear stresses, in GPa.")
    check_periods(periods)
