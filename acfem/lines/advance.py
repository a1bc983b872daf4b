"""Recognises that a crack has advanced into a translate of itself.

In an infinite crystal, such a crack is as unstable as it was before, so it will advance for ever at the same load. The
test moves the atomistic region and the far field along with the tip. It does so by moving the atoms back by whole
periods, into the model in which the tip stood before. There the coupling treats both states alike.
"""

from dataclasses import replace
from functools import cache
from itertools import islice

from acfem.lattice.planes import Rows
from acfem.lines.disregistry import tip_position
from acfem.lines.translation import translate_line
from acfem.solvers import PathPoint
from acfem.states import History, State
from acfem.states.damage import SAME_STATE, DamageMeasure

_UNLOADING = 0.01  # the states are compared this fraction below the critical load, where both are stable
_EARLY = 0.25  # a tip that has come within this fraction of a period of the next valley slides into it
_MAX_PERIODS = 2  # a crack whose tip or wake has changed after so many periods is followed until it has spread
_MAX_STEPS = 300  # a relaxation ends after so many steps; a translate comes to rest in under half as many
_MAX_LEAD = 1.5  # damage that outruns the tip by more lattice constants than this is slip or a transformation


class AdvanceTest:
    """Examines the states of the descent from the critical point of a history."""

    def __init__(self, history: History) -> None:
        t, self._rows = history.last.t, Rows.of(history.problem.lattice)
        # The first load is usually Griffith's value. Much below it, the crack would heal.
        self._load = max((1 - _UNLOADING) * t, (history.points[0].t + t) / 2)
        # A period may have several folds at nearly the same load, and the tip may have rested between them.
        recent = [history.rewind(event.bracket[0]) for event in history.events if event.bracket[0] >= self._load]
        self._earlier = [(found.state, tip_position(history.model, found.last)) for found in (history, *recent)]
        self._tested: set[tuple[State, int]] = set()
        self._unloaded = cache(self._relax)

    def __call__(self, state: State) -> bool:
        """Return whether the state is on its way into a translate of a state that has become unstable."""
        position = tip_position(state.model, state.point)
        for earlier, start in self._earlier:
            periods = int((position - start) / self._rows.pitch + _EARLY)
            if 1 <= periods <= _MAX_PERIODS and (earlier, periods) not in self._tested:
                self._tested.add((earlier, periods))
                if self._is_confined(state, earlier, periods) and self._is_translate(state, earlier, periods):
                    return True
        return False

    def _is_confined(self, state: State, earlier: State, periods: int) -> bool:
        """Return whether the damage has moved no further than the tip."""
        now, before = (DamageMeasure(s.problem, s.model)(s.point.u).extent for s in (state, earlier))
        return now <= before + periods * self._rows.pitch / state.problem.lattice.spacing + _MAX_LEAD

    def _is_translate(self, state: State, earlier: State, periods: int) -> bool:
        reference = self._unloaded(earlier)
        moved = self._relax(state.displace(translate_line(state, -periods)).carry_to(reference))
        lead = tip_position(moved.model, moved.point) - tip_position(reference.model, reference.point)
        if (more := round(lead / self._rows.pitch)) > 0:  # the tip had passed the next barrier already
            moved = self._relax(moved.displace(translate_line(moved, -more)))
        measure = DamageMeasure(reference.problem, reference.model)
        return measure.largest_change(moved.carry_to(reference).point.u - reference.point.u)[0] < SAME_STATE

    def _relax(self, state: State) -> State:
        """Return the state after a relaxation at the load of the comparison, which ends early if the tip runs away."""
        start = found = replace(state, point=PathPoint(self._load, state.point.u)).complete_bonds()
        furthest = tip_position(start.model, start.point) + (_MAX_PERIODS + 1) * self._rows.pitch
        for iterate in islice(start.backend.descend_roughly(start.point.u, self._load), _MAX_STEPS):
            found = start.displace(iterate.u)
            if tip_position(found.model, found.point) > furthest:
                break
        return found
