"""The values that describe a path over a barrier, and its headline."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import constants

from acfem.barriers import Step
from acfem.barriers.path import stationary_indices
from acfem.barriers.vineyard import refine_frequency
from acfem.errors import SolverError
from acfem.model import Problem
from acfem.notices import Notice
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.potentials.units import BOLTZMANN
from acfem.quantities import Quantity
from acfem.results.barriers import PER_B, per_burgers_vector
from acfem.results.draft import Draft
from acfem.results.phrases import describe_boundary, describe_fixed_load, describe_subject, remind_of_unused_stress
from acfem.results.point_defects import dipole_values
from acfem.studies.barrier.steps import backward_barrier
from acfem.trust.energies import estimate_energy

_CLEARLY_HIGHER = 1.02  # times the barrier; two equivalent minima differ by less, through the error of the model
_USUAL_FREQUENCIES = (0.05, 2000.0)  # THz; a hundred times below a metal's phonons, and far above those of hydrogen


def describe_step(draft: Draft, step: Step, solutions: Sequence[Solution]) -> None:
    """Add the values that describe the path of the last solution, and warn if it passes through a deeper minimum."""
    path, barrier = solutions[-1].history, draft.values["barrier"]
    draft.add({} if path.is_open else {"backward_barrier": estimate_energy(backward_barrier, solutions, barrier.unit)})
    draft.add({"barrier_per_b": barrier.times(scale, PER_B)} if (scale := per_burgers_vector(solutions[-1])) else {})
    draft.add({"saddles": len(stationary_indices(path)) // 2} | step.describe(path))
    energies = np.array([path.points[k].energy for k in stationary_indices(path)]) / path.problem.lattice.period
    rises = energies - np.minimum.accumulate(energies)
    if rises.max() >= _CLEARLY_HIGHER * barrier.value:
        text = (
            "the start is only metastable: the path passes through a minimum that lies {depth:.3g} {unit} lower. From "
            "there, the rest of the path rises by {rise:.3g} {unit}."
        )
        figures = {"depth": -energies[: rises.argmax()].min(), "rise": rises.max(), "unit": barrier.unit}
        draft.warn(Notice("metastable-start", text, caveat="from a metastable start", **figures))


def add_attempt_frequency(draft: Draft, step: Step, first: Problem, monitor: Monitor) -> None:
    """Add the frequency, or raise a `SolverError` if it is far from any vibration of a crystal."""
    cells = refine_frequency(step, first, draft.allowance, monitor)
    if not _USUAL_FREQUENCIES[0] < (frequency := cells.answers["attempt_frequency"].value) < _USUAL_FREQUENCIES[1]:
        raise SolverError(
            f"the harmonic theory gives {frequency:.2g} THz, which is far from the vibrations of any crystal. The "
            "stiffness of this potential changes too quickly along the jump for that theory."
        )
    draft.add(cells.answers)
    draft.note_setback(cells, "a larger cell for the attempt frequency")


def add_rate(draft: Draft, solution: Solution, temperature: float) -> None:
    """Add the rate of one jump. The saddles of a path act in series, each with the same frequency."""
    heights = np.array([point.energy for point in solution.history.points if point.unstable]) / (
        BOLTZMANN * temperature
    )
    rate = (
        constants.tera
        * draft.values["attempt_frequency"].value
        * np.exp(-heights.max())
        / np.exp(heights - heights.max()).sum()
    )
    draft.add({"temperature": Quantity(temperature, "K"), "rate": Quantity(float(rate), "1/s")})


def saddle_dipole_values(solutions: Sequence[Solution]) -> dict[str, Quantity]:
    """Return the dipoles and the relaxation volumes of point defects, at the start and at the highest saddle."""

    def values_at(index: Callable[[Solution], int]) -> dict[str, Quantity]:
        *smaller, last = (one.amend(points=[one.history.points[index(one)]]) for one in solutions[-2:])
        return dipole_values(last, next(iter(smaller), None))

    # Two saddles of equal height may have different dipoles, so both models must give the same one.
    top, count = solutions[-1].top, len(solutions[-1].history.points)
    at_saddle = values_at(lambda one: top if len(one.history.points) == count else one.top)
    return values_at(lambda one: 0) | {f"saddle_{key}": value for key, value in at_saddle.items()}


def write_headline(draft: Draft) -> str:
    values, problem = draft.values, draft.problem
    height = values["barrier"].text(4) + (f" ({values['barrier_per_b']})" if "barrier_per_b" in values else "")
    place = f"{describe_fixed_load(draft)}{describe_boundary(draft)}"
    sentence = f"{describe_subject(draft)} has a barrier of {height} {values['step']}{place}."
    if "attempt_frequency" in values:
        rate = (
            f", and the rate at {values['temperature']:g} K is {values['rate']:.2g} per second"
            if "rate" in values
            else ""
        )
        sentence += f" The attempt frequency is {values['attempt_frequency']}{rate}."
    if problem.line_defect is not None and problem.lattice.space > problem.lattice.dim:
        sentence += " This is the barrier of a straight line, per length. It is no activation energy."
    if "balanced_stress_intensity" in values:
        sentence += f" The barrier back is as high at K = {values['balanced_stress_intensity']}."
    return sentence + remind_of_unused_stress(problem)
