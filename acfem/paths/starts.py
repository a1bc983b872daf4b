"""The history from which a path starts: a fresh equilibrium, or the path of the same crystal in another model."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from acfem.errors import SolverError
from acfem.model import Problem, missing_bonds
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.monitor import Monitor
from acfem.solvers import Backend, PathPoint, UnstableStart
from acfem.solvers.folds import FoldGuess
from acfem.states import History

_REUSED_LOAD = 0.98  # the fraction of another model's critical load up to which its path serves; models differ by less
_REUSED_STIFFNESS = 0.02  # of its first eigenvalue; where it is softer, that path may have passed a bifurcation
_DISTINCT = 3  # times as far from the fold as the start; nearer points of another model would mislead the prediction
_NEARBY = 0.1  # a transferred point that relaxes by a larger strain has left its branch


def start_afresh(problem: Problem, monitor: Monitor, seed: int = 0, certify: bool = False) -> History:
    """Return the equilibrium at the first load. It needs no certificate, since the continuation tests it anyway."""
    return History.starting_at(find_equilibrium(problem, monitor, certify=certify, tolerance=None), seed)


def warm_start(earlier: History, problem: Problem, monitor: Monitor) -> History:
    """Move a history into the model of `problem`, up to its last point that has an equilibrium nearby there."""
    return relax_last_point(replace(earlier, critical=[]).move_to(problem), monitor)


def start_at_fold(moved: History, resolution: float, stop: float) -> History | None:
    """Find the fold before which a history has ended in another model again, without following the path to it.

    Return None if the history does not end at a located fold, or if its present model has none nearby before `stop`.
    """
    if moved.last.to_fold is None:
        return None
    moved = moved.rewind(moved.last.t)
    end = moved.backend.locate_fold(FoldGuess.carried_over(moved.last), moved.last, resolution)
    # A fold that lies nearer to the previous event may be that of the event, which often has the same mode.
    if end is None or not (moved.branch_start + moved.last.t) / 2 < end[0].t <= stop - resolution:
        return None
    if missing_bonds(moved.model, end[0].u, end[0].t) is not None:
        return None
    earlier = [point for point in moved.points[:-1] if point.t < end[0].t]
    return replace(moved, points=[*earlier, end[0]], critical=[end[1]]) if earlier else None


def relax_last_point(history: History, monitor: Monitor) -> History:
    """Return the history up to its last point that has an equilibrium nearby, or a fresh start if none has."""
    points, backend = list(history.points), history.backend
    if any(point.unstable for point in points):  # arclength continuation corrects its own start
        return history
    while points:
        if (point := _find_nearby_equilibrium(backend, points.pop())) is not None:
            events = tuple(event for event in history.events if event.bracket[1] <= point.t)
            return replace(history, points=[*points, point], events=events)
    return start_afresh(history.problem, monitor, history.seed)


def _find_nearby_equilibrium(backend: Backend, guess: PathPoint) -> PathPoint | None:
    def give_up() -> None:
        raise UnstableStart

    try:
        u, evaluation = backend.minimise(guess.u, guess.t, backend.path_tolerance, give_up)
    except SolverError:
        return None
    is_near = np.isfinite(evaluation.energy) and backend.system.norm.strain(u - guess.u) < _NEARBY
    return replace(guess, u=u, energy=evaluation.energy, to_fold=None) if is_near else None


def reusable_part(other: History, expected_shift: float | None) -> History:
    """Return the part of another model's path that is safely below the critical load of this one.

    If that path ends in a fold, and the critical load should move by less than the fraction `expected_shift`, the
    part reaches right up to there.
    """
    if expected_shift is not None and expected_shift < 1 - _REUSED_LOAD and _ends_in_clear_fold(other):
        return replace(other, points=_points_before_fold(other, expected_shift), events=())
    load, gamma = _REUSED_LOAD * other.last.t, _REUSED_STIFFNESS * other.points[0].buckling_gamma
    points = takewhile(lambda point: point.t <= load and point.buckling_gamma >= gamma, other.points)
    return replace(other, points=list(points), events=())


def has_fold_to_reuse(history: History) -> bool:
    """Return whether another model may go straight to the fold of this history, for its own first instability."""
    return history.last.to_fold is not None and (not history.backend.predicts_exactly or _ends_in_clear_fold(history))


def _ends_in_clear_fold(history: History) -> bool:
    """No eigenvalue may dip before the fold, since in a finer model a dip may turn out to be a bifurcation."""
    gammas = np.array([point.buckling_gamma for point in history.points])
    if [found.kind for found in history.critical] != ["fold"] or len(gammas) < 2:
        return False
    return not np.any((gammas[:-1] < _REUSED_STIFFNESS * gammas[0]) & (gammas[1:] > gammas[:-1]))


def _points_before_fold(history: History, margin: float) -> list[PathPoint]:
    """Return the points up to a fraction `margin` before the fold, with a new one there."""
    fold = history.critical[0].t
    t = (1 - margin) * fold
    early = [point for point in history.points if fold - point.t > _DISTINCT * (fold - t)] or history.points[:1]
    before, after = early[-1], next((point for point in history.points if point.t >= t), history.last)
    if before is after:  # the bracket is wider than the margin
        return early
    return [*early, _interpolate_before_fold(before, after, t, fold)]


def rewind_to(history: History, t: float) -> History:
    """Return a history that ends at an instability as it was at the load t, with a new point there if that is clear."""
    earlier, end = history.rewind(t), history.last
    if len(earlier.events) < len(history.events) - len(history.critical) or not earlier.last.t < t < end.t:
        return earlier
    after = next(point for point in history.points if point.t > t)
    return replace(earlier, points=[*earlier.points, _interpolate_before_fold(earlier.last, after, t, end.t)])


def _interpolate_before_fold(before: PathPoint, after: PathPoint, t: float, fold: float) -> PathPoint:
    roots = np.sqrt(fold - np.array([before.t, t, after.t]))  # near a fold, u is linear in this square root
    fraction = (roots[0] - roots[1]) / (roots[0] - roots[2])
    return replace(after, t=t, u=before.u + fraction * (after.u - before.u), to_fold=None)
