"""The two loads that mark a barrier: that at which it vanishes, and that at which it is the same in both directions."""

import math

from acfem.arrays import Array
from acfem.barriers.step import end_tolerance
from acfem.errors import SolverError
from acfem.paths.descent import descend
from acfem.paths.driver import drive
from acfem.paths.monitor import Monitor
from acfem.paths.options import FailureOptions, Stepping, TrackingOptions, load_stop
from acfem.paths.recorder import Recorder
from acfem.paths.solution import Solution
from acfem.solvers.strings import Landscape
from acfem.states import History
from acfem.states.state import InModel

_RESOLUTION, _EXPENSIVE_RESOLUTION = 1e-5, 1e-3  # of the critical load, as fractions of the last load and of itself
_MIN_COSINE = 0.5  # between the critical mode and the way to the saddle; another mode leaves the barrier standing
_FIRST_STEP = 0.01  # of the load, in the search for the balance
_ACCURACY = 1e-4  # of the balanced load, relatively
_MAX_STEPS = 8  # the difference of the two energies is nearly linear in the squared load, so three suffice
_SAME_WELL = 0.5  # if the two ends have come this much nearer to each other, one has fallen into the other's well


def find_vanishing_load(solution: Solution, monitor: Monitor) -> float:
    """Return the load at which the start crosses the highest saddle. Raise `SolverError` if it leaves another way.

    An earlier jump that stops short of that saddle, such as a change of a core within its valley, leaves a barrier.
    """
    path, relative = solution.history, _EXPENSIVE_RESOLUTION * solution.history.backend.is_expensive
    stepping = Stepping(_RESOLUTION * load_stop(path.problem), 0, exact=False, relative_resolution=relative)
    options = FailureOptions().suited_to(path.problem, TrackingOptions().clearance)
    history = History.starting_at(path.first_state)
    with Recorder(monitor) as recorder:
        while True:
            if not (history := drive(history, stepping, recorder)).critical:
                raise SolverError("the start stays stable up to load.stop. Raise it, or remove it.")
            critical, (start, way) = history.critical[0], _way_to_saddle(solution, history)
            # A fold may have a second soft mode, so the way along which the start has moved counts too.
            norm, moves = history.model.norm, (critical.mode, critical.u - start)
            cosine = max(abs(v @ (norm @ way)) / (norm(v) or 1) for v in moves) / norm(way)
            event, state, has_spread = descend(history, options, may_stop_gliding=True)
            start, way = _way_to_saddle(solution, state)
            if has_spread or state.model.norm.strain(state.point.u - start) > state.model.norm.strain(way):
                break
            recorder.remember(history := history.append(state, event))
    if cosine < _MIN_COSINE:
        raise SolverError(
            f"the start becomes unstable at t = {critical.t:.4g}, but does not cross the highest saddle there."
        )
    return critical.t


def _way_to_saddle(solution: Solution, other: InModel) -> tuple[Array, Array]:
    """Return the start of the path, and the way from there to its highest saddle, in the model of `other`."""
    points = solution.history.carry_to(other).points
    return points[0].u, points[solution.top].u - points[0].u


def find_balanced_load(solution: Solution) -> float:
    """Return the load at which the two ends have the same energy, by the secant method on its square."""
    path = solution.history
    backend, ends = path.backend, [path.points[0].u, path.last.u]
    distance, (t, rise) = path.model.norm.strain(ends[1] - ends[0]), (path.last.t, path.last.energy)
    following = t * (1 + math.copysign(_FIRST_STEP, rise))
    for _ in range(_MAX_STEPS):
        ends = [backend.minimise(u, following, end_tolerance(path.problem)).u for u in ends]
        if abs(path.model.norm.strain(ends[1] - ends[0]) / distance - 1) > _SAME_WELL:
            break
        new = Landscape(backend, following, ends[0]).at(ends[1]).energy
        if not (square := following**2 - new * (following**2 - t**2) / (new - rise)) > 0:
            break
        t, rise, following = following, new, math.sqrt(square)
        if abs(following - t) < _ACCURACY * t:
            return following
    raise SolverError("one of the two states ceases to exist before their energies become equal.")
