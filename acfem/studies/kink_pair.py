"""The energy of a pair of kinks on a screw dislocation, and its activation enthalpy under stress."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acfem.along.kinks import (
    RELAXATION_ERROR,
    SADDLE_ERROR,
    Pair,
    attraction_times_length,
    error_of_attraction,
    find_critical_pair,
    kink_widths,
    relax_distant_kinks,
)
from acfem.along.line_tension import StraightStep, String, measure_line_stiffness
from acfem.along.model import check_periods, count_periods, require_memory
from acfem.barriers.loads import find_vanishing_load
from acfem.barriers.path import relax_images, stationary_indices
from acfem.barriers.store import PathStore
from acfem.barriers.valleys import Glide
from acfem.errors import InputError, unknown_name_error
from acfem.lines import line_of
from acfem.model import Problem
from acfem.paths.bounds import with_stop
from acfem.paths.checkpoints import compute_once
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
from acfem.studies.guard import study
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
    "minimum, so the enthalpy jumps, and the law of Kocks fits poorly."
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
        the law of Kocks, and gives the flow stress against the temperature. By default there are none.
    method : str, optional
        "atoms", the default, relaxes a line of many periods. "line-tension" needs only the Peierls potential and the
        stiffness of the line. It costs far less, but may be wrong by 30%.
    periods : int, optional
        The length of the line, as an odd number of periods. By default, it follows from the width of the kinks.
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
        flow stress against the temperature.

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
        kinks = _Kinks(first, method, periods, allowance, monitor, PathStore(monitor))
        found = find_answer(problem, tolerance, allowance, kinks.solve, lambda solution: solution.along_line, monitor)
        solution, string = found.solution, kinks.string(found.solution)
        pair, lattice = kinks.pair(string), problem.lattice
        values: dict[str, Any] = {"kink_pair_energy": pair.energy, **found.values}
        values |= {"kink_widths": kink_widths(pair, string.step.height, lattice.period), "periods": len(pair.positions)}
        values |= {"kink_height": string.step.height, "line_tension": string.stiffness}
        values["line_tension_energy"] = string.enthalpy
        shapes, tables = {0.0: pair}, found.tables | {"energy_path": energy_path_table(Glide(), solution)}
        if stresses:
            models = [first, next_model(first)] if tolerance is not None and method == "atoms" else [first]
            tables["enthalpies"], highest = kinks.under_stress(sorted(set(stresses)), models, shapes, omissions)
            with omissions.optional("the law of Kocks and the flow stress", within_budget=True):
                values["peierls_stress"] = find_vanishing_load(highest, monitor)
                flow, curves = describe_flow(values, tables["enthalpies"], conditions, solution)
                values, tables = values | flow, tables | curves
            notes += [_TWO_STEPS] * (len(stationary_indices(solution.history)) > 3)
    if method == "line-tension":
        notes.append(f"on EAM tables, the line-tension model has been wrong by up to {LINE_TENSION_ERROR:.0%}.")
    # These errors change little from one model to the next, so the refinement does not show them.
    least = LINE_TENSION_ERROR * pair.energy
    if method == "atoms":
        least = RELAXATION_ERROR * pair.energy + error_of_attraction(string.step, values["periods"], pair.energy)
    raise_error_estimate(values, pair.energy, least + (values.get("error_estimate") or 0) * (method == "atoms"))
    notes += account_for_rounding(
        values, pair.energy, values["periods"] * solution.model.energy_rounding * (method == "atoms")
    )
    values["barrier_per_b"] = float(tables["energy_path"]["energy_per_b"].max())
    values |= model_values(solution, omissions)
    with omissions.optional("the checks of the potential"):
        notes += warnings_of(solution, stiffness_matters=False)
    described = headline_values("kink-pair", problem, values, barrier_units(Glide(), solution))
    tables["kinks"], fields = shape_table(shapes, lattice.period), optional_fields(solution, omissions)
    return Result("kink-pair", described | values, tables, fields, (*found.warnings, *notes, *omissions.warnings))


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

    def pair(self, string: String) -> Pair:
        path = string.step.path
        t, periods = path.last.t, self._count_periods(string)
        if self.method == "line-tension":
            return Pair(string.enthalpy, string.step.positions(string.shape(periods)))

        def relax() -> dict[str, Any]:
            require_memory(path.model, periods, self.allowance)
            self.monitor.progress(f"{periods * path.model.size:,} unknowns, two kinks at {t:g} GPa")
            return (find_critical_pair if t else relax_distant_kinks)(string, periods)._asdict()

        if (key := f"kinks {float(t)} {periods} {path.model.size}") not in self._pairs:
            stored = compute_once(self.monitor, key, relax)
            self._pairs[key] = Pair(float(stored["energy"]), stored["positions"])
        return self._pairs[key]

    def _count_periods(self, string: String) -> int:
        problem, t = string.step.path.problem, string.step.path.last.t
        usual = _PAIR_LENGTHS * string.length if t else _USUAL_LENGTH * string.extent
        if self.periods is None:
            apart = 0.0 if t else attraction_times_length(string.step) / (_MOST_ATTRACTION * string.enthalpy)
            return count_periods(max(usual, apart), problem, self.first)
        if self.periods < (least := count_periods(usual * _LEAST_LENGTH / _USUAL_LENGTH, problem)):
            raise InputError(
                f"study.periods: a line of {self.periods} periods is too short for its kinks at {t:g} GPa, which are "
                f"each over {string.extent / problem.lattice.period:.0f} periods wide. Give {least} or more."
            )
        return self.periods

    def under_stress(
        self, stresses: Sequence[float], models: Sequence[Problem], shapes: dict[float, Pair], omissions: Omissions
    ) -> tuple[Table, Solution]:
        """Return the enthalpies, and the straight path at the highest stress. Add each pair to `shapes`."""
        rows, highest = [], self.store.solve(Glide(), self.first)
        for stress in stresses:
            with omissions.optional(f"the enthalpy at {stress:g} GPa", within_budget=True):
                loaded = [replace(model, load=replace(model.load, start=float(stress))) for model in models]
                paths = self.store.solve_in_turn(Glide(), loaded)
                strings = [self.string(relax_images(path)) for path in paths]
                pairs = [self.pair(string) for string in strings]
                error = error_estimate([pair.energy for pair in pairs], math.inf) if len(pairs) > 1 else math.nan
                error = np.maximum(error, SADDLE_ERROR * pairs[-1].energy)
                rows.append((float(stress), pairs[-1].energy, error, strings[-1].enthalpy))
                shapes[stress], highest = pairs[-1], paths[-1]
        names = ("stress", "enthalpy", "error_estimate", "line_tension_enthalpy")
        return table_of(names, rows) if rows else {name: np.empty(0) for name in names}, highest


def _check_input(problem: Problem, stresses: Sequence[float] | None, method: str, periods: int | None) -> None:
    if len(problem.defects) != 1 or not line_of(problem).is_perfect_screw:
        raise InputError("defects: a kink pair needs one perfect screw dislocation, and no other defect.")
    if problem.load.start or problem.load.base is not None or problem.load.direction is not None:
        raise InputError("load: a kink pair takes its stresses from study.stresses. Remove [load].")
    if method not in METHODS:
        raise unknown_name_error("study.method", method, METHODS)
    if stresses is not None and not (len(stresses) <= _MAX_STRESSES and all(0 < t < math.inf for t in stresses)):
        raise InputError(f"study.stresses: give up to {_MAX_STRESSES} positive resolved shear stresses, in GPa.")
    check_periods(periods)
