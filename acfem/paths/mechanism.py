"""The mechanism of a failure, and the event with which the damage began."""

from typing import NamedTuple

import numpy as np

from acfem.lines import line_of
from acfem.mechanisms import Mechanism, classify_damage, classify_onset
from acfem.paths.homogeneous import bloch
from acfem.paths.solution import Solution
from acfem.states import Event

_LATTICE_MARGIN = 1.005  # if the perfect lattice fails within this factor of the load, it is the cause
_ONSETS = ("cleavage", "emission")


class Onset(NamedTuple):
    """The first event that advances a crack or leaves a dislocation."""

    event: Event
    name: str  # "cleavage" or "emission"


def mechanism_of(solution: Solution) -> Mechanism:
    """Return the mechanism of a failure, from the state that its last descent reached."""
    after, problem = solution.after, solution.problem
    assert after is not None
    if problem.load.force is None and (
        not problem.defects or bloch(problem, problem.path(_LATTICE_MARGIN * after.point.t).F).atomistic.gamma <= 0
    ):
        return Mechanism("lattice")
    if problem.lattice.dim == 1:
        return Mechanism("cleavage")
    if solution.history.events[-1].repeats:
        return Mechanism("cleavage", np.eye(problem.lattice.space)[1])
    if line_of(problem).has_glided(after):  # a stacking fault that has moved along would look like a new zone of hcp
        return Mechanism("glide", np.eye(problem.lattice.space)[1])
    found = classify_damage(after)
    glides = line_of(problem).can_glide and found.name != "cleavage" and found.structure is None
    return Mechanism("glide", found.plane) if glides else found


def onset_of(solution: Solution, mechanism: Mechanism) -> Onset | None:
    """Return the onset on the way to a failure by this mechanism, or None if no event qualifies."""
    history, after = solution.history, solution.after
    assert after is not None
    if mechanism.name in ("glide", "lattice"):
        return None
    *earlier, last = history.events
    for event in earlier if history.problem.lattice.dim > 1 else ():
        if name := classify_onset(history.rewind(event.bracket[0]).state, history.state_after(event)):
            return Onset(event, name)
    name = mechanism.name if mechanism.name in _ONSETS else classify_onset(history.state.carry_to(after), after)
    return Onset(last, name) if name else None
