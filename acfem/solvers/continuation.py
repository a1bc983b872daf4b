"""Load continuation up to the first loss of stability.

Each round forecasts the critical load, steps to a little short of it, and certifies the new equilibrium by one
Cholesky factorisation. A refused step is halved. The path ends when a step within the resolution is refused.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from acfem.errors import SolverError
from acfem.solvers.critical import end_of_path, has_softened, imperfect_bifurcation, is_dip
from acfem.solvers.forecast import Forecast, forecast
from acfem.solvers.path import Path, PathPoint
from acfem.solvers.probing import advance_probed, first_probed
from acfem.solvers.stations import MOST_STRAIN, Refusal, advance, first_station
from acfem.solvers.system import EXACT, System, forces_only

SYMMETRIC = 1e-8  # the imperfection of a model that is as symmetric as its crystal, up to rounding
_MOST_ATTEMPTS = 2000  # a smooth path takes some tens
_TESTED = 0.2  # a step over this share of the buckling step shows whether the forecast is true
_FALSE_ALARMS = 3  # in a row; a smooth path has one or two where another mode takes over
# Steps near the end, in units of the resolution. Together they put the critical load inside the last one.
_LEAST_STEP = 0.3  # also the least safety margin
_CLOSE = 0.7  # a forecast within this distance is stepped over
_CROSSING = 0.999  # the step over it, which rounding must not carry beyond the resolution
_CLOSER = 1 / 16  # on forces alone, a step that fails for no visible reason is cut to this; a bond may soften abruptly
_AT_STOP = 1e-3  # a step that ends this near to the end of the path goes all the way


@dataclass
class _StepControl:
    """The length of the next load step."""

    stop: float
    steps: int
    resolution: float  # at the present load
    limit: float = np.inf  # set by the last steps
    refused: bool = False  # whether the last one was
    false_alarms: int = 0  # forecasts in a row that did not come nearer
    stride: float = 0.0  # the step to take in spite of such forecasts

    def step(self, speed: float, ahead: Forecast) -> float:
        unit = self.resolution
        aim = ahead.distance - max(ahead.safety_margin, _LEAST_STEP * unit) if ahead.distance > _CLOSE * unit else 0
        step = min(
            max(aim, self.stride), self.stop / self.steps, self.limit, MOST_STRAIN / speed if speed > 0 else np.inf
        )
        return max(step, unit * (_CROSSING if step <= 0 or self.refused else _LEAST_STEP))

    def target(self, t: float, step: float) -> float:
        return self.stop if t + step > self.stop - _AT_STOP * self.resolution else t + step

    def shorten(self, step: float) -> None:
        """Halve a refused step, and quarter one that follows another refusal."""
        self.limit, self.refused = step / (4 if self.refused else 2), True
        self.stride = min(self.stride, self.limit)

    def lengthen(self, step: float, before: PathPoint, after: PathPoint) -> None:
        """Double the limit after two good steps in a row, and the stride while the forecasts cry wolf.

        The Hessian of a rough table wobbles, so that an instability always seems a short step away.
        """
        tested = step > _TESTED * before.buckling_step
        if tested and (step > before.buckling_step or after.buckling_step > before.buckling_step - step / 2):
            self.false_alarms += 1
        else:
            self.false_alarms = 0
        self.stride = 2 * step if self.false_alarms >= _FALSE_ALARMS else 0.0
        self.limit, self.refused = max(self.limit, step) * (1 if self.refused else 2), False


def follow(
    system: System,
    history: Sequence[PathPoint],
    stop: float,
    resolution: float = 1e-8,
    modes: int = 3,
    steps: int = 8,
    on_point: Callable[[Sequence[PathPoint]], None] = lambda points: None,
    imperfection: float = SYMMETRIC,
    balance: float = EXACT,
    share: float = 0.0,
) -> Path:
    """Continue from the last point of `history`, a stable equilibrium, in at least `steps` steps up to `stop`.

    The critical load is bracketed to `resolution`, or to this `share` of itself if that is wider, and `modes`
    eigenpairs are tracked. `on_point` gets the path so far whenever it has grown. For `imperfection`, see the module
    `critical`. The equilibria have the residual strain `balance`.
    """
    dear, control = forces_only(system), _StepControl(stop, steps, resolution)
    here = first_station(system, history[-1], modes) if dear is None else first_probed(dear, history[-1])
    points = [*history[:-1], here.point]
    on_point(points)
    closer = 1.0
    for _ in range(_MOST_ATTEMPTS):
        if here.point.t >= stop:
            return Path(points, [])
        resolution = max(resolution, share * here.point.t)
        ahead, control.resolution = forecast(points), closer * resolution
        step = control.step(here.speed(system), ahead)
        target = control.target(here.point.t, step)
        there = (
            advance(system, here, target, ahead, modes, balance)
            if dear is None
            else advance_probed(dear, here, target, ahead)
        )
        if isinstance(there, Refusal):
            if target - here.point.t <= control.resolution:
                abrupt = dear is not None and there is Refusal.NO_EQUILIBRIUM and not has_softened(points)
                if not abrupt or closer < 1:
                    end = end_of_path(system, here, points, target, there, control.resolution, imperfection)
                    return Path(points, [end])
                closer = _CLOSER
            control.shorten(step)
        elif is_dip(points, there.point, imperfection):
            return Path(points, [imperfect_bifurcation(system, here, points)])
        else:
            control.lengthen(step, here.point, there.point)
            here, closer = there, 1.0 if there.point.t - here.point.t > resolution else closer
            points.append(here.point)
            on_point(points)
    raise SolverError(
        f"continuation stalled at t = {here.point.t:.8g}. The potential may be too rough: run `acfem check`."
    )
