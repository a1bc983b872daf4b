"""The tables of a kink pair, and the flow stress that follows from its activation enthalpy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import constants

from acfem.along.kinks import Pair
from acfem.along.kocks import fit_kocks_law, interpolate_stress
from acfem.errors import InputError, SolverError
from acfem.paths.solution import Solution
from acfem.potentials.units import BOLTZMANN
from acfem.quantities import Quantity
from acfem.results.draft import Draft
from acfem.tables import Table, table_of

_DEBYE_FREQUENCY = 1e13  # per second, the usual order; the flow stress depends only on its logarithm
_CURVE_POINTS = 61
_MIN_STRESSES = 2  # the law has two exponents


@dataclass(frozen=True)
class FlowConditions:
    strain_rate: float  # per second
    density: float  # per square metre

    def __post_init__(self) -> None:
        if not 1e-20 <= self.strain_rate <= 1e4:
            raise InputError(
                "study.strain_rate: give 1e-20 to 1e4 per second. Faster glide is not thermally activated."
            )
        if not 1e4 <= self.density <= 1e18:
            raise InputError("study.density: give 1e4 to 1e18 dislocations per square metre; 1e12 is usual.")


def add_shapes(draft: Draft, pairs: Mapping[float, Pair]) -> None:
    """Add the atoms of the pair at each stress, and a table with the position x of its core at each z."""
    period, units = draft.problem.lattice.period, draft.units
    rows = [
        (stress, period * (k - len(pair.positions) // 2), x)
        for stress, pair in pairs.items()
        for k, x in enumerate(pair.positions)
    ]
    draft.tables["kinks"] = table_of({"stress": units.stress, "z": units.length, "x": units.length}, rows)
    draft.long_lines += [pair.atoms for pair in reversed(list(pairs.values()))]


def add_flow(draft: Draft, conditions: FlowConditions, solution: Solution) -> None:
    """Add the values of the law of Kocks, and the flow stress that the computed enthalpies give."""
    values, enthalpies = draft.values, draft.tables["enthalpies"]
    if len(enthalpies["stress"]) < _MIN_STRESSES:
        raise SolverError(
            f"the fit needs the enthalpy at {_MIN_STRESSES} stresses or more. Add some to study.stresses."
        )
    energy, limit, cut = values["kink_pair_energy"].value, values["peierls_stress"].value, solution.model.geometry.cut
    assert cut is not None and cut.burgers is not None
    stresses = np.minimum(enthalpies["stress"] / limit, 1)
    p, q = fit_kocks_law(stresses, enthalpies["enthalpy"] / energy)
    b, height, width = constants.angstrom * np.array(
        [np.linalg.norm(cut.burgers), values["kink_height"].value, np.mean(values["kink_widths"].value)]
    )
    # A segment has length / width sites for a pair, and each tries with the frequency of a string of that width.
    top_rate = conditions.density * b * height * _DEBYE_FREQUENCY * b / math.sqrt(conditions.density) / width**2
    if top_rate <= conditions.strain_rate:
        raise SolverError("so few dislocations cannot carry this strain rate by kink pairs. Raise study.density.")
    per_kelvin = BOLTZMANN * math.log(top_rate / conditions.strain_rate)
    shares = np.linspace(0, 1, _CURVE_POINTS)  # of the athermal temperature, and so of the energy of the pair
    fractions = interpolate_stress(shares, stresses, enthalpies["enthalpy"] / energy, p, q)
    curve = Table(
        {"temperature": (shares * energy / per_kelvin, "K"), "stress": (limit * fractions, draft.units.stress)}
    )
    misfit = float(np.abs(energy * (1 - stresses**p) ** q - enthalpies["enthalpy"]).max())
    assumptions = (
        f"Screws with a density of {conditions.density:g} per square metre carry a shear rate of "
        f"{conditions.strain_rate:g} per second on this plane alone. Their segments are as long as their distance, and "
        f"hold one pair at a time. The Debye frequency is {_DEBYE_FREQUENCY:g} per second. Entropy, backward jumps, "
        "zero-point motion, obstacles and other components of the stress are ignored."
    )
    draft.add({"kocks_p": Quantity(p), "kocks_q": Quantity(q), "kocks_misfit": Quantity(misfit, draft.units.energy)})
    draft.add(
        {"athermal_temperature": Quantity(energy / per_kelvin, "K"), "assumptions": assumptions}, {"flow_stress": curve}
    )
