"""The values and tables of a path over a barrier."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import constants

from acfem.barriers import Step
from acfem.barriers.path import stationary_indices
from acfem.errors import SolverError
from acfem.paths.solution import Solution
from acfem.potentials.units import BOLTZMANN, MILLI, units_of
from acfem.results.fields import Fields
from acfem.results.point_defects import dipole_values
from acfem.results.tables import Table
from acfem.trust.accuracy import MIN_MODELS, error_estimate, expected_ratio_of

_CLEARLY_HIGHER = 1.02  # times the barrier; two equivalent minima differ by less, through the error of the model
_USUAL_FREQUENCIES = (0.05, 2000.0)  # THz; a hundred times below a metal's phonons, and far above those of hydrogen


def with_error(key: str, of: Callable[[Solution], float], solutions: Sequence[Solution]) -> dict[str, float]:
    """Return a value of the last solution, with an error estimate if there are solutions in smaller models too."""
    found = [float(of(solution)) for solution in solutions[-MIN_MODELS:]]
    if len(found) == 1:
        return {key: found[0]}
    ratio = expected_ratio_of(solutions[-2].problem, solutions[-1].problem, False)
    return {key: found[-1], f"{key}_error": error_estimate(found, ratio)}


def backward_barrier(solution: Solution) -> float:
    """Return the barrier from the end back to the start, or NaN if the defect runs on without an end."""
    path = solution.history
    return math.nan if path.is_open else solution.energy - path.last.energy / path.problem.lattice.period


def barrier_values(step: Step, solutions: Sequence[Solution], error: float | None) -> dict[str, Any]:
    """Return the values that describe the path of the last solution. `error` is the error estimate of its barrier."""
    solution, path = solutions[-1], solutions[-1].history
    values = {} if path.is_open else with_error("backward_barrier", backward_barrier, solutions)
    if scale := _per_burgers_vector(solution):
        values["barrier_per_b"] = scale * solution.energy
        values |= {} if error is None else {"barrier_per_b_error": scale * error}
    return values | {"saddles": len(stationary_indices(path)) // 2} | step.describe(path)


def warn_of_deeper_minimum(solution: Solution, unit: str) -> tuple[str, ...]:
    """Return a warning if the path passes through a state from which the rest of the way is harder than the barrier."""
    path = solution.history
    energies = np.array([path.points[k].energy for k in stationary_indices(path)]) / path.problem.lattice.period
    rises = energies - np.minimum.accumulate(energies)
    if rises.max() < _CLEARLY_HIGHER * solution.energy:
        return ()
    depth = -energies[: rises.argmax()].min()
    return (
        f"the start is only metastable: the path passes through a minimum that lies {depth:.3g} {unit} lower. From "
        f"there, the rest of the path rises by {rises.max():.3g} {unit}.",
    )


def require_usual_frequency(frequency: float) -> None:
    """Raise a `SolverError` if an attempt frequency is far from any vibration of a crystal."""
    if not _USUAL_FREQUENCIES[0] < frequency < _USUAL_FREQUENCIES[1]:
        raise SolverError(
            f"the harmonic theory gives {frequency:.2g} THz, which is far from the vibrations of any crystal. The "
            "stiffness of this potential changes too quickly along the jump for that theory."
        )


def barrier_units(step: Step, solution: Solution) -> dict[str, str]:
    """Return the units that a barrier adds to those of every result."""
    lattice = solution.problem.lattice
    units = units_of(lattice, solution.problem.potential)
    barrier = units.line_energy if step.is_line and lattice.space > lattice.dim else units.energy
    return {"barrier": barrier, "per_b": "meV per b", "frequency": "THz", "rate": "1/s", "temperature": "K"}


def _per_burgers_vector(solution: Solution) -> float:
    """Return the factor from eV per angstrom to meV per length of the Burgers vector, or 0 without a dislocation."""
    cut = solution.model.geometry.cut
    return 0.0 if cut is None or cut.burgers is None else MILLI * float(np.linalg.norm(cut.burgers))


def energy_path_table(step: Step, solution: Solution) -> Table:
    """Return one row for each image. The reaction coordinate is the length along the path, from 0 to 1."""
    path, nodes = solution.history, stationary_indices(solution.history)
    lengths = np.cumsum([0, *map(path.model.norm, np.diff([point.u for point in path.points], axis=0))])
    kinds = [
        "saddle" if point.unstable else "minimum" if k in nodes else "image" for k, point in enumerate(path.points)
    ]
    table = {
        "kind": np.array([*kinds[:-1], "image" if path.is_open else kinds[-1]]),
        "coordinate": lengths / lengths[-1],
    }
    if (positions := step.positions(path)) is not None:
        table["position"] = positions
    table["energy"] = np.array([point.energy for point in path.points]) / path.problem.lattice.period
    return table | ({"energy_per_b": scale * table["energy"]} if (scale := _per_burgers_vector(solution)) else {})


def saddle_dipole_values(solutions: Sequence[Solution]) -> dict[str, Any]:
    """Return the dipoles and the relaxation volumes of point defects, at the start and at the highest saddle."""

    def values_at(index: Callable[[Solution], int]) -> dict[str, Any]:
        *smaller, last = (one.amend(points=[one.history.points[index(one)]]) for one in solutions[-2:])
        return dipole_values(last, next(iter(smaller), None))

    # Two saddles of equal height may have different dipoles, so both models must give the same one.
    top, count = solutions[-1].top, len(solutions[-1].history.points)
    at_saddle = values_at(lambda one: top if len(one.history.points) == count else one.top)
    return values_at(lambda one: 0) | {f"saddle_{key}": value for key, value in at_saddle.items()}


def jump_rate(solution: Solution, frequency: float, temperature: float) -> float:
    """Return the rate of one jump per second. The saddles of a path act in series, each with the same frequency."""
    heights = np.array([point.energy for point in solution.history.points if point.unstable])
    factors = np.exp((heights - heights.max()) / (BOLTZMANN * temperature))
    return float(constants.tera * frequency * np.exp(-heights.max() / (BOLTZMANN * temperature)) / factors.sum())


def with_unstable_mode(fields: Fields | None, solution: Solution) -> Fields | None:
    """Return the fields with the negative mode of the highest saddle."""
    mode = solution.history.points[solution.top].modes[:, 0]
    return fields and replace(fields, mode=solution.model.geometry.nodal(mode))
