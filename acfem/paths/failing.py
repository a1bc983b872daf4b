"""Following the load through harmless events, until damage spreads.

Only the first event and the large ones need a fine bracket, and Newton continuation gives them one. Between them the
load marches in plain steps, on forces alone. When a step meets a large event, the continuation takes over before it.
"""

import math
from dataclasses import replace

import numpy as np

from acfem.clock import OutOfTime
from acfem.errors import SolverError
from acfem.geometry import Mesh
from acfem.model import Problem
from acfem.paths.checkpoints import pack, recall
from acfem.paths.damage import Gauge
from acfem.paths.descent import SPREAD, descend
from acfem.paths.equilibrium import equilibrium, unstable_start
from acfem.paths.following import (
    FINEST_RESOLUTION,
    WIDEST_RESOLUTION,
    Stepping,
    checkpoint_key,
    continued,
    end_of,
    relaxed,
    warm_start,
)
from acfem.paths.marching import LARGE, landed, march
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Event, Solution
from acfem.paths.watch import Watch, with_room, with_seeds
from acfem.solvers import Critical

_TAKEN_OVER = 0.995  # of another model's failure load; where this model fails earlier, it steps back
_SMALL_LOAD = 0.1  # share of the path's end that stands in for the load at the start
_MOST_EVENTS = 1000  # a very rough table has some tens


class _Crept(Exception):
    """Damage has spread at the last point, without an instability."""

    def __init__(self, so_far: Solution) -> None:
        self.so_far = so_far


class _Crowded(Exception):
    """Slip that is under way has come near the elements at the last point."""

    def __init__(self, so_far: Solution, seeds: list[list[int]]) -> None:
        self.so_far, self.seeds = so_far, seeds


def failed(
    problem: Problem, monitor: Monitor, stepping: Stepping, warm: Solution | None = None, spread: float = SPREAD
) -> Solution:
    """The path up to the instability from which damage spreads, with every event on the way.

    `stepping.resolution` is relative to the load. `warm` is the same in another model, whose events are taken over up
    to a little before it fails.
    """
    key = f"failure {checkpoint_key(problem, stepping)}"
    stop, rng = end_of(problem, stepping), np.random.default_rng(0)
    solution = _start(problem, monitor, key, warm, spread)
    if Watch(solution, spread).has_spread(solution.points[0].u):
        raise unstable_start(problem, "damage has spread already beyond study.spread")
    ceiling, factorisations = math.inf, 0  # a large event is known to come by the load `ceiling`
    marching = bool(solution.events) and warm is None
    for _ in range(_MOST_EVENTS):
        try:
            if marching:
                solution, ceiling = march(solution, ceiling, stop, spread, rng, monitor, key)
            resolution = max(stepping.resolution * (solution.points[-1].t or _SMALL_LOAD * stop), FINEST_RESOLUTION)
            solution = _to_next_instability(solution, monitor, replace(stepping, stop=stop), resolution, spread, key)
            factorisations += solution.factorisations
            if not solution.critical:
                return replace(solution, factorisations=factorisations)
            monitor.progress(f"{solution.model.size:,} unknowns, descending at t = {solution.critical[0].t:.6g}")
            landing = descend(solution, solution.critical[0], spread)
        except _Crept as crept:
            return _bisected(crept.so_far, monitor, stepping, spread, key)
        except (SolverError, OutOfTime) as error:
            error.partial = error.partial or solution
            raise
        if landing.has_spread:
            events = (*solution.events, landing.event)
            return replace(solution, events=events, after=landing.state, factorisations=factorisations)
        solution, marching = landed(solution, landing.state, landing.event), True
        ceiling = math.inf if landing.event.jump > LARGE else ceiling
    raise SolverError(
        f"{_MOST_EVENTS} events have passed without failure. The potential is too rough: run `acfem check`."
    )


def _start(problem: Problem, monitor: Monitor, key: str, warm: Solution | None, spread: float) -> Solution:
    if (stored := recall(problem, monitor, key)) is not None:
        return relaxed(stored, monitor)
    if warm is None:
        return equilibrium(problem, monitor, certify=False)
    return _taken_over(problem, monitor, warm, spread)


def _taken_over(problem: Problem, monitor: Monitor, warm: Solution, spread: float) -> Solution:
    earlier = replace(
        warm, points=[p for p in warm.points if p.t <= _TAKEN_OVER * warm.points[-1].t] or warm.points[:1]
    )
    return warm_start(earlier, with_room(problem, earlier, spread), monitor)


def last_instability(problem: Problem, monitor: Monitor, stepping: Stepping, warm: Solution, spread: float) -> Solution:
    """In the model of `problem`, the instability at which `warm` failed, without the descent from it."""
    start = _taken_over(problem, monitor, warm, spread)
    resolution = min(stepping.resolution * warm.points[-1].t, WIDEST_RESOLUTION)
    return continued(start, monitor, replace(stepping, resolution=resolution), lambda so_far: None)


def _to_next_instability(
    start: Solution, monitor: Monitor, stepping: Stepping, resolution: float, spread: float, key: str
) -> Solution:
    watches: dict[Mesh, Watch] = {}

    def on_point(so_far: Solution) -> None:
        if (mesh := so_far.model.geometry.mesh) not in watches:
            watches[mesh] = Watch(so_far, spread)
        if so_far.problem.lattice.dim > 1:  # a chain's weak bond may just stretch
            if watches[mesh].has_spread(so_far.points[-1].u):
                raise _Crept(so_far)
            if seeds := watches[mesh].needs_atoms(so_far.points[-1].u):
                raise _Crowded(so_far, seeds)
        monitor.store(key, lambda: pack(so_far))

    while True:  # each round adds sites within the spread, of which there are only so many
        try:
            return continued(start, monitor, replace(stepping, resolution=min(resolution, WIDEST_RESOLUTION)), on_point)
        except _Crowded as crowded:
            start = warm_start(crowded.so_far, with_seeds(crowded.so_far.problem, crowded.seeds), monitor)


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
