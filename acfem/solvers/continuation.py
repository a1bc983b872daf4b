"""Load continuation up to the first loss of stability.

Each round predicts the critical load, steps to a little short of it, and examines the stability of the new
equilibrium. A rejected step is halved. The path ends when a step within the resolution is rejected, unless no
instability is near and a minimisation can take that step.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.errors import SolverError
from acfem.solvers.backends import Backend, Rejection, Station
from acfem.solvers.critical import classify_end, has_softened, is_dip, is_foreseen, locate_imperfect_bifurcation
from acfem.solvers.folds import FoldGuess
from acfem.solvers.forecast import Forecast, make_forecast
from acfem.solvers.options import ContinuationOptions
from acfem.solvers.path import Critical, Path, PathPoint, PathRequest

_ROUNDING = 1e-3  # the rounding of a load is less than this fraction of the resolution


@dataclass
class _StepControl:
    """Chooses the length of the next load step."""

    options: ContinuationOptions
    request: PathRequest
    resolution: float  # at the present load
    limit: float = np.inf  # on the step, set by the previous steps
    was_rejected: bool = False  # whether the previous step was
    false_alarms: int = 0  # predictions in a row whose critical load did not come nearer
    stride: float = 0.0  # the step to take in spite of such predictions

    def choose_step(self, speed: float, forecast: Forecast) -> float:
        options, unit = self.options, self.resolution
        aim = forecast.distance - max(forecast.safety_margin, options.min_step * unit)
        aim = aim if forecast.distance > (1 - options.min_step) * unit else 0
        longest = options.max_strain / speed if speed > 0 else np.inf
        step = min(max(aim, self.stride), self.request.stop / self.request.steps, self.limit, longest)
        return max(step, unit * (1 - _ROUNDING if step <= 0 or self.was_rejected else options.min_step))

    def shorten(self, step: float) -> None:
        """Halve a rejected step, or quarter it if it follows another rejection."""
        self.limit, self.was_rejected = step / (4 if self.was_rejected else 2), True
        self.stride = min(self.stride, self.limit)

    def lengthen(self, step: float, before: PathPoint, after: PathPoint) -> None:
        """Double the limit after two good steps in a row, and the stride while predicted instabilities do not occur."""
        is_test = step > self.options.testing_step * before.buckling_step
        has_receded = step > before.buckling_step or after.buckling_step > before.buckling_step - step / 2
        self.false_alarms = self.false_alarms + 1 if is_test and has_receded else 0
        self.stride = 2 * step if self.false_alarms >= self.options.max_false_alarms else 0.0
        self.limit, self.was_rejected = max(self.limit, step) * (1 if self.was_rejected else 2), False


def follow(backend: Backend, earlier: Sequence[PathPoint], request: PathRequest) -> Iterator[Path]:
    """Continue from the last of the `earlier` points, and yield the path each time that it has grown.

    The last path has the critical point, if there is one before `request.stop`. Nothing is yielded if the start is
    unstable.
    """
    options, here = backend.options.continuation, backend.first_station(earlier[-1], request)
    if isinstance(here, Rejection):
        return
    control, points = _StepControl(options, request, request.resolution), [*earlier[:-1], here.point]
    resolution, zoom, search_within = request.resolution, 1.0, np.inf
    yield Path(points, [])
    for _ in range(options.max_attempts):
        if (t := here.point.t) >= request.stop:
            return
        resolution = max(resolution, request.relative_resolution * t)
        control.resolution = zoom * resolution
        forecast = make_forecast(points)
        distance = min(forecast.distance, here.point.buckling_step / 2)
        width = max(resolution, request.relative_resolution * (t + distance))
        furthest = min(search_within, request.stop - t, backend.options.fold.max_resolutions * width)
        is_near = resolution < distance < furthest and not backend.predicts_exactly  # exact steps get there faster
        if is_near and (guess := _guess_fold(backend, here, distance)):
            if (found := backend.locate_fold(guess, here.point, width)) and found[1].bracket[1] <= request.stop:
                yield Path([*points, found[0]], [])
                yield Path([*points, found[0]], [found[1]], has_new_point=False)
                return
            search_within = backend.options.fold.retry * distance
        step = control.choose_step(here.speed(backend.system), forecast)
        target = request.stop if t + step > request.stop - _ROUNDING * control.resolution else t + step
        there, is_shortest = backend.advance(here, target, forecast, request), target - t <= control.resolution
        if there is Rejection.NO_EQUILIBRIUM and is_shortest:
            if zoom == 1 and not (backend.predicts_exactly or has_softened(points)):
                zoom = options.closer_look
                control.shorten(step)
                continue
            if not is_foreseen(backend, points, control.resolution):
                there = _cross_kink(backend, here, min(t + resolution, request.stop), request)
                step, target = resolution, target if isinstance(there, Rejection) else there.point.t
        if isinstance(there, Rejection):
            if is_shortest:
                end = classify_end(backend, here, points, target, there, control.resolution, request.imperfection)
                yield Path([*points[:-1], _point_before(backend, here, end)], [end], has_new_point=False)
                return
            control.shorten(step)
        elif is_dip(points, there.point, request.imperfection):
            yield Path(points, [locate_imperfect_bifurcation(backend.system, here, points)], has_new_point=False)
            return
        else:
            control.lengthen(step, here.point, there.point)
            here, points, zoom = there, [*points, there.point], 1.0 if target - t > resolution else zoom
            yield Path(points, [])
    raise SolverError(
        f"continuation stalled at t = {here.point.t:.8g}. The potential may be too rough: run `acfem check`."
    )


def _guess_fold(backend: Backend, here: Station, distance: float) -> FoldGuess | None:
    """Return the guess for a fold at this distance, if the path moves along its mode."""
    norm, options, t = backend.system.norm, backend.options.fold, here.point.t
    if not 0 < distance < options.max_distance * t:
        return None
    mode = here.buckling_mode[:, 0] / norm(here.buckling_mode[:, 0])
    if abs(motion := mode @ (norm @ here.tangent)) < options.min_cosine * norm(here.tangent):
        return None
    # Along the mode, u moves like a square root, and so twice as far as its tangent says.
    return FoldGuess(t, here.point.u, t + distance, distance * (here.tangent + motion * mode), mode, True)


def _point_before(backend: Backend, here: Station, end: Critical) -> PathPoint:
    """Return the last point of a path, with what another model needs to go straight to its end."""
    guess = _guess_fold(backend, here, distance := end.t - here.point.t)
    return here.point if guess is None else replace(here.point, to_fold=guess.to_fold, buckling_step=2 * distance)


def _cross_kink(backend: Backend, here: Station, t: float, request: PathRequest) -> Station | Rejection:
    """Step to the load t by minimisation, which needs no smooth forces. Reject the step if the atoms jump."""
    for found in backend.descend(here.point.u, t):
        if backend.system.norm.strain(found.u - here.point.u) > backend.options.continuation.max_strain_at_kink:
            return Rejection.NO_EQUILIBRIUM
    return backend.first_station(replace(here.point, t=t, u=found.u), request)
