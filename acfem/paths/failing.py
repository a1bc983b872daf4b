"""Following the load through harmless events, until damage spreads.

Only the first event and the last need a fine bracket. So the resolution widens after each harmless event. When a
descent from a wide bracket spreads, the path is taken up again before it, with the fine one.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from acfem.arrays import Array
from acfem.clock import OutOfTime
from acfem.errors import SolverError
from acfem.geometry import Mesh
from acfem.model import Problem
from acfem.paths.checkpoints import pack, unpack
from acfem.paths.damage import Gauge
from acfem.paths.descent import SPREAD, Landing, descend, has_spread, with_room
from acfem.paths.equilibrium import equilibrium
from acfem.paths.following import WARM_LOAD, WIDEST_RESOLUTION, Stepping, checkpoint_key, continued, end_of, warm_start
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Event, Solution
from acfem.solvers import Critical, UnstableStart

_WIDENING = 4  # of the resolution after a harmless event
_WIDEST = 0.03  # share of the load; closer events merge into one
SLIGHT = 0.03  # change of a bond, as a share of its length, below which an event leaves no trace on the later path
_SMALL_LOAD = 0.1  # share of the path's end that stands in for the load at the start
_FINEST = 1e-12  # as for any bracket
_MOST_EVENTS = 1000  # a very rough table has some tens


class _Crept(Exception):
    """Damage has spread at the last point, without an instability."""

    def __init__(self, so_far: Solution) -> None:
        self.so_far = so_far


def failed(
    problem: Problem,
    monitor: Monitor,
    stepping: Stepping,
    warm: Solution | None = None,
    spread: float = SPREAD,
    afresh: bool = False,
) -> Solution:
    """The path up to the instability from which damage spreads, with every event on the way.

    `stepping.resolution` is relative to the load. `warm` is the same in another model. Its events are taken over,
    up to a little before it fails; with `afresh`, only those that leave no trace.
    """
    key = f"failure {checkpoint_key(problem, stepping)} {warm is None or afresh}"
    stop = end_of(problem, stepping)
    solution = _start(problem, monitor, key, warm, spread, afresh)
    if has_spread(solution, spread)(solution.points[0].u):
        raise UnstableStart("damage has spread already at t = 0. Reduce load.base, or raise study.spread.")
    widening, ceiling, factorisations = 1.0, math.inf, 0  # damage is known to spread by the load `ceiling`
    for _ in range(_MOST_EVENTS):
        t = solution.points[-1].t
        fine = max(stepping.resolution * (t or _SMALL_LOAD * stop), _FINEST)
        ceiling = math.inf if t >= ceiling else ceiling
        resolution = max(fine, min(widening * fine, _WIDEST * t, (ceiling - t) / 2))
        try:
            solution = _to_next_instability(solution, monitor, replace(stepping, stop=stop), resolution, spread, key)
        except _Crept as crept:
            return _bisected(crept.so_far, monitor, stepping, spread, key)
        factorisations += solution.factorisations
        if not solution.critical:
            return replace(solution, factorisations=factorisations)
        critical = solution.critical[0]
        monitor.progress(f"{solution.model.size:,} unknowns, descending at t = {critical.t:.6g}")
        try:
            landing = descend(solution, critical, spread)
        except (SolverError, OutOfTime) as error:
            error.partial = solution
            raise
        if not landing.has_spread:
            solution, widening = _landed(solution, landing), widening * _WIDENING
        elif resolution > max(fine, stepping.resolution * critical.t):
            solution, widening, ceiling = replace(solution, critical=[]), 1.0, critical.bracket[1]
        else:
            events = (*solution.events, landing.event)
            return replace(solution, events=events, after=landing.state, factorisations=factorisations)
    raise SolverError(
        f"{_MOST_EVENTS} events have passed without failure. The potential is too rough: run `acfem check`."
    )


def _start(
    problem: Problem, monitor: Monitor, key: str, warm: Solution | None, spread: float, afresh: bool
) -> Solution:
    if (stored := monitor.recall(key)) is not None:
        start = unpack(problem, stored)
        monitor.progress(f"resuming from t = {start.points[-1].t:.8g}")
        return start
    if warm is None:
        return equilibrium(problem, monitor, certify=False)
    until = next((event.load for event in warm.events if afresh and event.jump > SLIGHT), warm.points[-1].t)
    earlier = replace(warm, points=[p for p in warm.points if p.t <= WARM_LOAD * until])
    return warm_start(earlier, with_room(problem, earlier, spread), monitor)


def rearrangements(solution: Solution) -> int:
    """How many harmless events have left a trace."""
    return sum(event.jump > SLIGHT for event in solution.events[: len(solution.events) - len(solution.critical)])


def _to_next_instability(
    start: Solution, monitor: Monitor, stepping: Stepping, resolution: float, spread: float, key: str
) -> Solution:
    tests: dict[Mesh, Callable[[Array], bool]] = {}

    def on_point(so_far: Solution) -> None:
        if (mesh := so_far.model.geometry.mesh) not in tests:
            tests[mesh] = has_spread(so_far, spread)
        if so_far.problem.lattice.dim > 1 and tests[mesh](so_far.points[-1].u):  # a chain's weak bond may just stretch
            raise _Crept(so_far)
        monitor.store(key, lambda: pack(so_far))

    return continued(start, monitor, replace(stepping, resolution=min(resolution, WIDEST_RESOLUTION)), on_point)


def _landed(solution: Solution, landing: Landing) -> Solution:
    """The path so far with the state after a harmless event, in the model that holds that state."""
    state = landing.state
    path = replace(solution, critical=[]).carried(state.problem, state.model, state.growth)
    return replace(path, points=[*path.points, state.points[0]], events=(*solution.events, landing.event))


def _bisected(crept: Solution, monitor: Monitor, stepping: Stepping, spread: float, key: str) -> Solution:
    """The load between the last two points at which the damage passes the threshold."""
    safe, over = replace(crept, points=crept.points[:-1]), crept
    while (high := over.points[-1].t) - (low := safe.points[-1].t) > stepping.resolution * high:
        halfway = replace(stepping, stop=(low + high) / 2, steps=1)
        try:
            safe = _to_next_instability(safe, monitor, halfway, stepping.resolution * high, spread, key)
        except _Crept as again:
            over = again.so_far
        if safe.critical:  # the long step had passed over one, so the bracket stays as it is
            break
    last, after = safe.points[-1], over.carried(safe.problem, safe.model, safe.growth).points[-1]
    gauge, change, bracket = Gauge(safe.problem, safe.model), after.u - last.u, (last.t, after.t)
    critical = Critical(sum(bracket) / 2, bracket, "gradual", last.u, change / safe.model.norm(change))
    jump, place = gauge.largest_change(change)
    event = Event(critical.t, bracket, "gradual", 0.0, place, jump, gauge(after.u).extent)
    state = Solution(over.problem, over.model, over.points[-1:], over.growth)
    return replace(safe, critical=[critical], events=(*safe.events, event), after=state)
