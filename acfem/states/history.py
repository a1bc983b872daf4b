"""The states that a load path has passed through, with the instabilities between them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from acfem.arrays import Array
from acfem.model import Transfer
from acfem.model.model import SKIN
from acfem.notices import Notice
from acfem.solvers import Critical, PathPoint
from acfem.states.damage import SAME_STATE, SLIPPED
from acfem.states.state import InModel, State, interpolate_point


@dataclass(frozen=True, eq=False)
class Event:
    """An instability, and the descent from it."""

    load: float
    bracket: tuple[float, float]
    kind: str  # "fold" or "bifurcation"; "snap" within a plain load step; "gradual" if damage spread without a jump
    energy: float  # that was released on the way down, or until the damage had spread
    place: Array  # (dim,) the undeformed position of the bond that changed most
    jump: float  # that change, as a fraction of the bond's length
    extent: float  # of the damage afterwards, in lattice constants from the defect
    repeats: bool = False  # whether a crack has advanced into a translate of itself, and so will advance for ever

    @property
    def is_jump(self) -> bool:
        """Whether the atoms have reached another state. Otherwise a plain load step has met no instability."""
        return self.jump > SAME_STATE

    @property
    def is_damage(self) -> bool:
        """Whether a bond has slipped or broken in it."""
        return self.jump > SLIPPED


@dataclass(frozen=True, eq=False)
class History(InModel):
    """A path so far, with all its points in one model. It never changes, so several paths can share their past."""

    points: list[PathPoint]
    critical: list[Critical] = field(default_factory=list)  # those from which no descent has led to a further point
    events: tuple[Event, ...] = ()
    notes: tuple[Notice, ...] = ()  # warnings for the user
    seed: int = 0  # of the random displacements with which its descents begin
    is_open: bool = False  # of a path over a barrier: whether its last point is no minimum, since the defect runs on

    @classmethod
    def starting_at(cls, state: State, seed: int = 0) -> "History":
        return cls(state.problem, state.model, state.growth, [state.point], notes=state.notes, seed=seed)

    @property
    def last(self) -> PathPoint:
        return self.points[-1]

    @property
    def state(self) -> State:
        """The state at the last point."""
        return State(self.problem, self.model, self.growth, self.last, notes=self.notes)

    @property
    def first_state(self) -> State:
        return replace(self.state, point=self.points[0])

    @property
    def branch_start(self) -> float:
        """The load at which the last descent ended. The points from there on lie on one smooth branch."""
        return self.events[-1].bracket[1] if self.events else -float("inf")

    def state_after(self, event: Event) -> State:
        """Return the state in which one of the events has ended."""
        return replace(self.state, point=next((p for p in self.points if p.t >= event.bracket[1]), self.last))

    def append(self, state: State, event: Event | None = None) -> "History":
        """Return the history with one more state, and with the event that led to it, in the model of that state."""
        earlier = replace(self, critical=[]).carry_to(state)
        return replace(earlier, points=[*earlier.points, state.point], events=(*self.events, *filter(None, [event])))

    def rewind(self, t: float) -> "History":
        """Return the history as it was at the load t. The first point always stays."""
        points = [point for point in self.points if point.t <= t] or self.points[:1]
        events = tuple(event for event in self.events if event.bracket[1] <= points[-1].t)
        return replace(self, points=points, critical=[], events=events)

    def complete_bonds_at(self, indices: Sequence[int]) -> "History":
        """Add every pair that is within the cutoff at any of these points. Return `self` if none is missing."""
        return self._complete(lambda history: [history.points[k] for k in indices], SKIN)

    def _interpolate(self, transfer: Transfer) -> Self:
        critical = [replace(found, u=transfer(found.u), mode=transfer(found.mode)) for found in self.critical]
        return replace(self, points=[interpolate_point(point, transfer) for point in self.points], critical=critical)
