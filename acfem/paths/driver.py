"""The driver that follows a load, through as many models as it takes.

The solvers follow a path in one model. After each new point, the driver checks the bond lists and asks its observers.
Each of them lets the path go on, or returns a `Decision` to stop or to restart in another model.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from acfem.errors import SolverError
from acfem.geometry.domain import advise_more_atoms
from acfem.lines import line_of
from acfem.model import Growth, missing_bonds
from acfem.paths.options import Stepping
from acfem.paths.recorder import Recorder
from acfem.paths.starts import relax_last_point, start_afresh
from acfem.solvers import UnstableStart, follow, trace
from acfem.solvers.system import reporting_breakdown
from acfem.states import History

_MAX_RESTARTS = 200  # each adds bonds or atoms, or steps back; a path through a rough table takes some tens
_NEGLIGIBLE_STRAIN = 1e-5  # about 1 MPa in a metal


class Decision(NamedTuple):
    history: History
    is_final: bool  # otherwise the path restarts from this history, in its model


Observer = Callable[[History], Decision | None]


def drive(start: History, stepping: Stepping, recorder: Recorder, observers: Sequence[Observer] = ()) -> History:
    """Follow the load from the last point of `start` to a critical point, the last load or an observer's decision."""
    history, is_certified = start, False
    recorder.begin(start)
    if start.critical and not stepping.arclength:  # it has been carried over from another model
        recorder.factorisations += start.model.factoriser.count
        return start
    for _ in range(_MAX_RESTARTS):
        recorder.start_counting(history.model)
        with reporting_breakdown():
            decision = _follow_in_one_model(history, stepping, recorder, observers)
        if decision is not None and decision.is_final:
            recorder.stop_counting()
            return decision.history
        if decision is not None:
            history = decision.history
        elif len(history.points) > 1:  # this model fails before the one that the start came from
            history = relax_last_point(replace(history, points=history.points[:-1]), recorder.monitor)
        elif not is_certified:  # the first relaxation may have ended on a saddle
            history, is_certified = start_afresh(history.problem, recorder.monitor, history.seed, certify=True), True
        else:
            raise UnstableStart(f"the equilibrium at t = {history.last.t:g} is already unstable.")
    raise SolverError("the bond lists keep growing along the path. The crystal is collapsing: reduce load.stop.")


def _follow_in_one_model(
    start: History, stepping: Stepping, recorder: Recorder, observers: Sequence[Observer]
) -> Decision | None:
    """Return the first decision, or None if the last point of `start` is unstable."""
    model, history = start.model, start
    # The prediction of the next instability must not look back across a jump.
    earlier = [point for point in start.points[:-1] if point.t < start.branch_start]
    solver, line_observer = (trace, _stop_beyond_trap) if stepping.arclength else (follow, _refuse_free_glide)
    for path in solver(start.backend, start.points[len(earlier) :], stepping.request(start.problem, model)):
        before, last = history, path.points[-1]
        history = replace(start, points=[*earlier, *path.points], critical=[*start.critical, *path.critical])
        if not path.has_new_point:
            recorder.remember(history)
            break
        if (growth := missing_bonds(model, last.u, last.t)) is not None:
            return Decision(_add_bonds(replace(before, points=history.points[:-1]), growth, recorder), False)
        for observer in observers:
            if (decision := observer(history)) is not None:
                return decision
        recorder.record(history, f"t = {last.t:.8f}, gamma = {last.gammas.min(initial=last.buckling_gamma):.3g}")
        if (decision := line_observer(history)) is not None:
            return decision
    return None if history is start else Decision(history, True)


def _add_bonds(history: History, growth: Growth, recorder: Recorder) -> History:
    """Return the history in a model with the bonds that its next point has shown to be missing."""
    if not history.points:
        return start_afresh(history.problem, recorder.monitor, history.seed)
    grown = history.grow(growth)
    return relax_last_point(grown.complete_bonds(), recorder.monitor) if growth.reach else grown


def _stop_beyond_trap(history: History) -> Decision | None:
    """End an arclength continuation when it has shown a whole period of lattice trapping."""
    return Decision(history, is_final=True) if line_of(history.problem).has_left_trap(history) else None


class CoreSlides(UnstableStart):
    """A dislocation leaves its place without load, which is a fault of the model."""

    finding = ""


def _refuse_free_glide(history: History) -> Decision | None:
    """Raise an error if a dislocation has moved far without any instability.

    A larger core pushes back less, and may find a valley. An `UnstableStart` asks the refinement to try one.
    """
    if history.events or not line_of(history.problem).has_glided(history.state):
        return None
    path, t = history.problem.path, history.last.t
    if not t:
        raise CoreSlides(f"the core is so wide that the coupling moves it. {advise_more_atoms(history.problem.domain)}")
    error = (UnstableStart if np.abs(path(t).F - path.start.F).max() > _NEGLIGIBLE_STRAIN else SolverError)(
        f"the dislocation glides without a jump, so its Peierls stress is below t = {t:.2g}. There it had crossed two "
        "periods of its plane, against the model's own push. Only a larger domain could resolve a stress so small."
    )
    error.finding, error.bounds = "upper bound", line_of(history.problem).glide_bounds(t)
    raise error
