"""The next advance of a crack tip, or its next emission of a dislocation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.barriers.step import END_TOLERANCE, Ends, NoStep, Step
from acfem.lines.disregistry import tip_position
from acfem.mechanisms import classify_damage, classify_onset
from acfem.model import Problem
from acfem.paths.bounds import with_stop
from acfem.paths.descent import roll_down
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.failing import run_to_failure
from acfem.paths.mechanism import mechanism_of, onset_of
from acfem.paths.monitor import Monitor
from acfem.paths.options import FailureOptions, Stepping, TrackingOptions
from acfem.states import History, State, relax_state

_STEPPING = Stepping(resolution=2e-3, modes=0)  # the event only shows the way, so its load may be rough
_UNCHANGED = 0.1  # a state within this strain of the start has fallen back into its well
_PHRASES = {"cleavage": "to its next advance", "emission": "to the emission of a dislocation"}


class Advance(Step):
    """The event that a rising load would cause next, here crossed at a lower load."""

    name = "advance"

    def __init__(self) -> None:
        self._after: State | None = None  # the state after that event; all loads share it

    def find_ends(self, problem: Problem, monitor: Monitor) -> Iterator[Ends]:
        options, t = FailureOptions().suited_to(problem, TrackingOptions().clearance), problem.path.first_load
        self._after = after = self._after or _pass_next_event(problem, monitor, options)
        problem = replace(problem, domain=after.problem.domain, coupling=after.problem.coupling)
        end, is_open = roll_down(replace(after, point=replace(after.point, t=t)).move_to(problem), options)
        end = end if is_open else relax_state(end, True, END_TOLERANCE)
        start = find_equilibrium(end.problem, monitor, tolerance=END_TOLERANCE)
        if start.model.norm.strain(end.carry_to(start).point.u - start.point.u) < _UNCHANGED:
            raise NoStep(
                f"at t = {t:.4g} the tip returns from its next step by itself, so there is no state to which a barrier "
                f"leads. Raise load.start towards t = {after.point.t:.4g}, where the tip takes that step without help."
            )
        yield Ends(start, end, is_open, lambda start, state: classify_onset(start, state) is not None)

    def describe(self, path: History) -> dict[str, Any]:
        name = classify_onset(path.first_state, path.state) or classify_damage(path.state).name
        return {"step": _PHRASES.get(name, "to its next change"), "mechanism": name}

    def positions(self, path: History) -> Array | None:
        """A tip has a position only if it is sharp and cleaves."""
        if path.model.geometry.altered.any() or classify_onset(path.first_state, path.state) != "cleavage":
            return None
        x = np.array([tip_position(path.model, point) for point in path.points])
        return x - x[0] if np.all(np.diff(x) > 0) else None


def _pass_next_event(problem: Problem, monitor: Monitor, options: FailureOptions) -> State:
    """Raise the load, and return the state after the first advance or emission, or else after the failure."""
    found = run_to_failure(with_stop(problem), monitor, _STEPPING, options)
    if found.after is None:
        raise NoStep("the tip takes no step up to load.stop. Raise load.stop, or remove it.")
    onset = onset_of(found, mechanism_of(found))
    is_earlier = onset is not None and onset.event is not found.history.events[-1]
    return found.history.state_after(onset.event) if onset and is_earlier else found.after
