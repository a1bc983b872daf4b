"""The next advance of a crack tip, or its next emission of a dislocation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.barriers.step import Ends, NoStep, Step, end_tolerance
from acfem.lattice.planes import Rows
from acfem.lines.disregistry import tip_position
from acfem.lines.translation import translate_line
from acfem.mechanisms import classify_damage, classify_onset
from acfem.model import Problem
from acfem.paths.bounds import with_stop
from acfem.paths.descent import roll_down
from acfem.paths.failing import pass_next_instability
from acfem.paths.monitor import Monitor
from acfem.paths.options import FailureOptions, Stepping, TrackingOptions
from acfem.paths.recorder import Recorder
from acfem.paths.starts import start_afresh
from acfem.solvers import PathPoint
from acfem.states import History, State, relax_state
from acfem.states.damage import DamageMeasure

_STEPPING = Stepping(resolution=2e-3, modes=0)  # the event only shows the way, so its load may be rough
_UNCHANGED = 0.1  # a state within this strain of the start has fallen back into its well
_ADVANCED = 0.4  # periods; a period has at most two like bonds, and a wide tip opens none of them by much at once
_RUN = 1.0  # lattice constants; damage that goes on by so much at the lower load runs away, and has no end nearby
_PHRASES = {"cleavage": "to its next advance", "emission": "to the emission of a dislocation"}


class _Event(NamedTuple):
    before: History  # the path up to the instability
    after: State


class Advance(Step):
    """The event that a rising load would cause next, here crossed at a lower load."""

    name = "advance"

    def __init__(self) -> None:
        self._event: _Event | None = None  # all loads share it

    def find_ends(self, problem: Problem, monitor: Monitor) -> Iterator[Ends]:
        options, t = FailureOptions().suited_to(problem, TrackingOptions().clearance), problem.path.first_load
        self._event = before, after = self._event or _pass_next_event(problem, monitor, options)
        unaided = NoStep(f"at t = {t:.4g} the tip takes its step without help, as from t = {after.point.t:.4g} on.")
        if t >= after.point.t:
            raise unaided
        problem = replace(problem, domain=after.problem.domain, coupling=after.problem.coupling)
        spread = max(DamageMeasure(after.problem, after.model)(after.point.u).extent + _RUN, options.spread)
        end, is_open = roll_down(_at_load(after, problem), replace(options, spread=spread))
        end = end if is_open else relax_state(end, True, end_tolerance(problem))
        start = relax_state(_at_load(before.rewind(t).state, end.problem), True, end_tolerance(problem))
        if _name_step(before.state.carry_to(start), start):
            raise unaided
        if _has_fallen_back(start, end) and not start.model.geometry.altered.any():  # a sharp tip can still cleave
            moved = start.displace(translate_line(start, 1)).complete_bonds()
            end, is_open = relax_state(moved, True, end_tolerance(problem)), False
        if _has_fallen_back(start, end):
            raise NoStep(
                f"at t = {t:.4g} the tip returns from its next step by itself, so there is no state to which a barrier "
                f"leads. Raise load.start towards t = {after.point.t:.4g}, where the tip takes that step without help."
            )
        yield Ends(start, end, is_open, lambda start, state: _name_step(start, state) is not None)

    def describe(self, path: History) -> dict[str, Any]:
        name = _name_step(path.first_state, path.state) or classify_damage(path.state).name
        return {"step": _PHRASES.get(name, "to its next change"), "mechanism": name}

    def positions(self, path: History) -> Array | None:
        """A tip has a position only if it is sharp and cleaves."""
        if path.model.geometry.altered.any() or _name_step(path.first_state, path.state) != "cleavage":
            return None
        x = np.array([tip_position(path.model, point) for point in path.points])
        return x - x[0] if np.all(np.diff(x) > 0) else None


def _has_fallen_back(start: State, end: State) -> bool:
    return start.model.norm.strain(end.carry_to(start).point.u - start.point.u) < _UNCHANGED


def _at_load(state: State, problem: Problem) -> State:
    """Return the state in the model of a problem, at the first load of that problem."""
    return replace(state, point=PathPoint(problem.path.first_load, state.point.u)).move_to(problem)


def _name_step(before: State, after: State) -> str | None:
    """Return "emission" or "cleavage" if the tip has done that between two states of one model, and else None."""
    if (name := classify_onset(before, after)) or before.model.geometry.altered.any():
        return name
    moved = tip_position(after.model, after.point) - tip_position(before.model, before.point)
    return "cleavage" if moved > _ADVANCED * Rows.of(before.problem.lattice).pitch else None


def _pass_next_event(problem: Problem, monitor: Monitor, options: FailureOptions) -> _Event:
    """Raise the load up to the first advance or emission, or else up to the failure."""
    history = start_afresh(problem := with_stop(problem), monitor)
    with Recorder(monitor) as recorder:
        while history.last.t < _STEPPING.last_load(problem):
            found = pass_next_instability(history, _STEPPING, options, recorder)
            if found.after is not None:
                return _Event(found.history, found.after)
            if len(found.history.events) > len(history.events):
                before = found.history.rewind(found.history.events[-1].bracket[0])
                if _name_step(before.state, found.history.state):
                    return _Event(before, found.history.state)
            history = found.history
    raise NoStep("the tip takes no step up to load.stop. Raise load.stop, or remove it.")
