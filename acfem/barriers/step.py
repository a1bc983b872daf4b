"""The questions that the study of a barrier asks about an elementary step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.model import Problem
from acfem.paths.monitor import Monitor
from acfem.potentials import abilities_of
from acfem.solvers import UnstableStart
from acfem.states import History, State

# These are relative errors of the relaxation energy of a minimum. A barrier may be a millionth of that energy.
# On forces alone, the larger one leaves a residual strain of 1e-5, which counts squared.
_END_TOLERANCE, _EXPENSIVE_END_TOLERANCE = 1e-9, 1e-2
_CELL_END_TOLERANCE = 1e-5  # a periodic cell is solved on forces too, and this leaves a residual strain of 3e-7


class NoStep(UnstableStart):
    """One of the two ends of a step is no minimum, so the step has no barrier."""

    finding = "no step"


class Ends(NamedTuple):
    """The two ends of a step, in one model."""

    start: State
    end: State
    is_open: bool = False  # whether the end is no minimum, because the defect runs on
    is_reached: Callable[[State, State], bool] = lambda start, state: False  # whether an earlier minimum will do


class Step(ABC):
    """The smallest move of a defect from one stable state to the next."""

    is_line: ClassVar[bool] = True  # whether a straight line moves, so that energies are per length
    name: str  # tells it from the other steps of the defect
    multiplicity = 1  # the number of equivalent steps from one start

    @abstractmethod
    def find_ends(self, problem: Problem, monitor: Monitor) -> Iterator[Ends]:
        """Yield each pair of ends that the step may have at the first load. Raise `NoStep` if there is none."""

    @abstractmethod
    def describe(self, path: History) -> dict[str, Any]:
        """Return the value `step`, which is a phrase for the headline, and other values that describe the step."""

    def measure_push(self, path: History, indices: range) -> Array:
        """Return the part of the energy at these images that is known to be the work against the model's own forces."""
        return np.zeros(len(indices))

    def positions(self, path: History) -> Array | None:
        """Return the position of a line defect along x in each image, relative to the start."""
        return None


def end_tolerance(problem: Problem) -> float:
    """Return the tolerance to which the minima of a path are relaxed."""
    if abilities_of(problem.potential).is_expensive:
        return _EXPENSIVE_END_TOLERANCE
    return _CELL_END_TOLERANCE if problem.domain.is_cell else _END_TOLERANCE


def with_atoms_around(problem: Problem, sites: Array) -> Problem:
    """Return the problem with a core around these sites too, if it has a core."""
    if not problem.chosen.has_interface:
        return problem
    known = [list(seed) for seed in problem.domain.seeds]
    seeds = [*known, *(site for site in sites.tolist() if site not in known)]
    return replace(problem, domain=replace(problem.domain, seeds=seeds))
