"""The outcome of solving one model."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from acfem.arrays import Array
from acfem.model import Model, Problem
from acfem.notices import Notice
from acfem.solvers import Critical
from acfem.states import History, State


class Courses(NamedTuple):
    """What is known about the other ways in which the events before a failure can go."""

    scatter: float = 0.0  # the fraction by which the greatest failure load exceeds the least
    tried: int = 1  # the number of courses
    is_confirmed: bool = False  # whether a model with another core has found the course of least load independently
    has_known_end: bool = False  # whether two such models have descended from its last instability, and failed alike
    is_chaotic: bool = False  # whether no two courses were alike, so that no other model would find one of them again


@dataclass(frozen=True, eq=False)
class Solution:
    history: History  # of a relaxation, it has one point
    after: State | None = None  # the state that the descent from the critical point reached, in a model of its own
    certified: bool = True  # whether the last point has passed a test of stability
    factorisations: int = 0  # of the Hessian, in the continuation
    errors: Array | None = None  # (cells,) where the estimated error of the answer arises
    correction: float = 0.0  # for the blend or the periodic images; the energy of a relaxation's point includes it
    dipole: Array | None = None  # of the defects, if the correction has needed it
    courses: Courses = field(default_factory=Courses)  # of a failure
    along_line: float | None = None  # the answer of a model many periods long, which has this solution in each
    load_sensitivity: float = 1.0  # the relative change of the answer for a relative change of the load

    @classmethod
    def of(cls, state: State) -> "Solution":
        return cls(History.starting_at(state), certified=state.certified)

    @property
    def problem(self) -> Problem:
        return self.history.problem

    @property
    def model(self) -> Model:
        return self.history.model

    @property
    def critical(self) -> list[Critical]:
        """The critical points; of a failure, only the one from which damage spreads."""
        return self.history.critical

    @property
    def critical_load(self) -> float | None:
        return float(self.critical[0].t) if self.critical else None

    @property
    def top(self) -> int:
        """The index of the highest saddle of a path over a barrier. It is 0 for any other solution."""
        points = self.history.points
        is_at_one_load = points[0].t == points[-1].t
        return max(range(len(points)), key=lambda k: (points[k].unstable, points[k].energy)) * is_at_one_load

    @property
    def energy_weights(self) -> dict[int, float]:
        """The weights of the points' energies in `energy`, by their indices."""
        per_length = 1 / self.problem.lattice.period
        return {self.top: per_length, 0: -per_length} if self.top else {0: 1.0}

    @property
    def energy(self) -> float:
        """The relaxation energy, or the barrier. That of a straight line is per length."""
        return float(sum(weight * self.history.points[k].energy for k, weight in self.energy_weights.items()))

    def amend(self, **changes: Any) -> "Solution":
        """Return the solution with these fields of its history replaced."""
        return replace(self, history=replace(self.history, **changes))

    def with_errors_of(self, other: "Solution") -> "Solution":
        """Return the solution with the cell errors of `other`, if the two have the same mesh."""
        return replace(self, errors=other.errors) if self.model.geometry.mesh is other.model.geometry.mesh else self

    def add_note(self, note: Notice) -> "Solution":
        return self.amend(notes=(*self.history.notes, note))
