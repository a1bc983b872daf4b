"""The energy of a pair of kinks on a screw dislocation, and its activation enthalpy under stress."""

import math
from collections.abc import Sequence
from dataclasses import fields
from itertools import islice

from acfem.along.kinks import kink_widths
from acfem.along.model import check_periods, require_memory
from acfem.barriers.path import stationary_indices
from acfem.barriers.solving import RisingLoads
from acfem.barriers.valleys import Glide
from acfem.catalogue.parameters import Large, Name
from acfem.catalogue.study import Study
from acfem.errors import InputError, unknown_name_error
from acfem.lines import line_of
from acfem.model import Problem
from acfem.notices import Notice
from acfem.paths.bounds import with_stop
from acfem.paths.monitor import SILENT, Monitor
from acfem.quantities import Quantity
from acfem.results.barriers import PER_B, add_energy_path
from acfem.results.draft import Draft
from acfem.results.models import add_answer, describe_model
from acfem.results.phrases import describe_boundary, describe_crystal
from acfem.results.result import Result
from acfem.results.reviews import warn_of_rounding
from acfem.studies.common.line_length import add_length_error
from acfem.studies.kink_pair.flow import FlowConditions, add_flow, add_shapes
from acfem.studies.kink_pair.pairs import LINE_TENSION_ERROR, Kinks
from acfem.trust.budget import Budget
from acfem.trust.cost import Workload
from acfem.trust.energies import EnergyModels
from acfem.trust.sizes import grow_from

_MAX_STRESSES = 20
_WORKLOADS = {"atoms": Workload(1500, 1.7), "line-tension": Workload(270, 0.3)}  # as measured for iron
_TWO_STEPS = Notice(
    "two-steps",
    "the Peierls potential has a minimum between its valleys. At higher stresses, the critical pair leads only to that "
    "minimum, so the enthalpy jumps. The law of Kocks cannot fit that, and the flow stress needs more study.stresses.",
)


@Study(
    "kink-pair",
    answer="kink_pair_energy",
    tables={"enthalpies": "Activation enthalpies", "kinks": "", "flow_stress": ""},
)
def kink_pair(
    problem: Problem,
    *,
    tolerance: float | None = None,
    budget: Budget | None = None,
    stresses: Sequence[float] | None = None,
    method: Name = "atoms",
    periods: int | None = None,
    strain_rate: float = 1e-4,
    density: Large = 1e12,
    monitor: Monitor = SILENT,
) -> Result:
    """Find the energy of two distant kinks on a screw dislocation, and the activation enthalpy of a pair under stress.

    The study first finds the Peierls potential of the straight line, as `barrier` does. It then relaxes two kinks on a
    line of many periods, and removes their elastic attraction.

    Parameters
    ----------
    problem : Problem
        The crystal and its potential, with one perfect screw dislocation and no load.
    $tolerance
    $budget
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
    $monitor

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
    conditions = FlowConditions(strain_rate, density)
    _check_input(problem, stresses, method, periods)
    draft, has_atoms = Draft(problem, tolerance, budget), method == "atoms"
    with draft.keep_to_budget():
        models = EnergyModels(with_stop(problem) if stresses else problem, draft.allowance, monitor, _WORKLOADS[method])
        if not line_of(models.problem).is_perfect_screw:
            raise InputError("defects: this screw splits into partials, whose kinks acfem does not compute.")
        if periods and has_atoms:
            require_memory(models.first.model(), periods, draft.allowance)
        kinks = Kinks(models.first, method, periods, draft, monitor)
        energy, solution, units = models.run(kinks.solve, kinks.measure), models.solution, draft.units
        energy = add_length_error(draft, energy, kinks.length_error) if periods and has_atoms else energy
        add_answer(draft, "kink_pair_energy", energy, models)
        shapes = {0.0: (pair := kinks.pair(string := kinks.string(solution)))}
        draft.values |= {
            "kink_widths": Quantity(kink_widths(pair, string.step.height, problem.lattice.period), units.length),
            "periods": len(pair.positions),
            "kink_height": Quantity(string.step.height, units.length),
            "line_tension": Quantity(string.stiffness, units.line_energy),
            "line_tension_energy": Quantity(string.enthalpy, units.energy),
        }
        add_energy_path(draft, Glide(), solution)
        draft.warn(
            *warn_of_rounding("each energy", energy, kinks.measure(solution).errors.get("rounding", 0), tolerance)
        )
        if not has_atoms:
            text = "on EAM tables, the line-tension model has been wrong by up to {error:.0%}."
            draft.warn(Notice("line-tension", text, error=LINE_TENSION_ERROR))
        if stresses:
            loaded = list(islice(grow_from(models.first), 2 if tolerance is not None and has_atoms else 1))
            paths = RisingLoads(Glide(), loaded, "study.stresses", monitor, [kinks.unloaded])
            shapes |= kinks.add_enthalpies(sorted(set(stresses)), paths)
            with draft.optional("the law of Kocks and the flow stress", within_budget=True):
                draft.values["peierls_stress"] = Quantity(paths.vanishing_load(paths.highest[-1]), units.stress)
                add_flow(draft, conditions, solution)
            draft.warn(*[_TWO_STEPS] * (len(stationary_indices(solution.history)) > 3))
    draft.values["barrier_per_b"] = Quantity(float(draft.tables["energy_path"]["energy_per_b"].max()), PER_B)
    add_shapes(draft, shapes)
    describe_model(draft, solution)
    widths = " and ".join(
        f"{width:.2g}" if width < 99 else f"{width:.0f}" for width in draft.values["kink_widths"].value
    )
    claim = f"two distant kinks on {describe_crystal(draft.problem)} cost {energy.text(4)}{describe_boundary(draft)}."
    return draft.finish(f"{claim} They are {widths} {units.length} wide.")


def _check_input(problem: Problem, stresses: Sequence[float] | None, method: str, periods: int | None) -> None:
    if len(problem.defects) != 1 or not line_of(problem).is_perfect_screw:
        raise InputError("defects: a kink pair needs one perfect screw dislocation, and no other defect.")
    if any(getattr(problem.load, key.name) is not None for key in fields(problem.load)):
        raise InputError(
            "load: a kink pair takes no load. Remove [load], and give the resolved shear stresses in GPa as "
            "study.stresses."
        )
    if method not in _WORKLOADS:
        raise unknown_name_error("study.method", method, _WORKLOADS)
    if stresses is not None and not (len(stresses) <= _MAX_STRESSES and all(0 < t < math.inf for t in stresses)):
        raise InputError(f"study.stresses: give up to {_MAX_STRESSES} positive resolved shear stresses, in GPa.")
    check_periods(periods)
