"""Following a problem along its load path: warm starts, growing bond lists and checkpoints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile

import numpy as np

from acfem.clock import OutOfTime
from acfem.errors import InputError, SolverError
from acfem.linalg import Factoriser
from acfem.model import Growth, Model, Problem, missing_bonds
from acfem.paths.checkpoints import pack, recall
from acfem.paths.equilibrium import equilibrium
from acfem.paths.lines import has_left_trap
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.paths.watch import has_glided
from acfem.solvers import Path, PathPoint, UnstableStart, follow, minimise, trace
from acfem.solvers.continuation import SYMMETRIC
from acfem.solvers.system import EXACT, reporting_breakdown

_COUPLED_IMPERFECTION = 2e-3  # dips that the asymmetry of a coupled mesh leaves are deeper than this share
_SEEDED_IMPERFECTION = 4e-3  # a core that has followed the damage is lopsided too
FINEST_RESOLUTION, WIDEST_RESOLUTION = 1e-12, 0.1
_BEFORE_LIMIT = 0.999  # of the largest stress that the crystal carries; at it, F moves infinitely fast
_MOST_RESTARTS = 200  # each adds bonds or steps back; a path through a table takes some tens
_WARM_LOAD = 0.98  # share of another model's critical load up to which its path serves; the models differ by less
_WARM_STIFFNESS = 0.02  # share of its first eigenvalue; where softer, it may have slipped past a bifurcation
_DISTINCT = 3  # times as far from the fold as the start: nearer points of another model would mislead the forecast
_FINE = 1e-8  # the strain across a bracket up to which equilibria are exact; a wider bracket needs less
_ROUGHEST = 1e-8  # their residual strain at most
_NEGLIGIBLE = 1e-5  # strain; about 1 MPa in a metal
_NEARBY = 0.1  # strain; a carried point that relaxes further has left its branch


@dataclass(frozen=True)
class Stepping:
    """Its `repr` is part of the key of a stored checkpoint, so a new field needs `repr=False`."""

    resolution: float = 1e-8  # the width of the bracket on a critical load
    modes: int = 3
    steps: int = 8  # the least number of load steps; with `arclength`, the most points
    arclength: bool = False
    stop: float | None = None  # in place of the load's own
    exact: bool = field(default=True, repr=False)  # equilibria; the course of a descent depends on their last digits
    share: float = field(default=0.0, repr=False)  # of the critical load, a bracket that is narrow enough too

    def __post_init__(self) -> None:
        if not FINEST_RESOLUTION <= self.resolution <= WIDEST_RESOLUTION:
            raise InputError(f"study.resolution: {self.resolution:g} is out of range. Use 1e-12 to 0.1.")
        if not 0 <= self.modes <= 50:
            raise InputError(f"study.modes: {self.modes} is out of range. Use 0 to 50.")
        if not 1 <= self.steps <= (10_000 if self.arclength else 1000):
            raise InputError(f"study.steps: {self.steps} is out of range. Use 1 to 1000.")

    def balance(self, model: Model) -> float:
        """The residual strain of the equilibria. The Newton step after each factorisation squares it."""
        loosened = EXACT * (self.resolution * model.load_speed(model.path.first_load) / _FINE) ** 2
        return EXACT if self.exact else float(np.clip(loosened, EXACT, _ROUGHEST))


class _Outgrown(Exception):
    """The last point has a pair within the cutoff that is not a bond."""

    def __init__(self, growth: Growth, before: Path) -> None:
        self.growth, self.before = growth, before


def load_stop(problem: Problem) -> float:
    if problem.load.stop is None or not (problem.path.velocity.F.any() or problem.path.velocity.amplitudes.any()):
        key = "stop" if problem.load.stop is None else "direction"
        raise InputError(
            f"load.{key}: missing or zero. This study follows load.direction or load.stress for t from 0 to stop."
        )
    return problem.load.stop


def end_of(problem: Problem, stepping: Stepping) -> float:
    """The load up to which a finite model is followed."""
    return min(stepping.stop or load_stop(problem), _BEFORE_LIMIT * problem.path.limit)


def checkpoint_key(problem: Problem, stepping: Stepping) -> str:
    coupling, domain = problem.chosen, problem.domain
    key = repr((coupling.name, coupling.kappa, domain.radius, domain.core, domain.seeds, stepping))
    return key if (domain.order, domain.fineness) == (1, 1) else f"{key} {domain.order, domain.fineness, domain.centre}"


def followed(
    problem: Problem, monitor: Monitor, stepping: Stepping, warm: Solution | None = None, within: float | None = None
) -> Solution:
    """The path up to the first critical load, or with `arclength` beyond it.

    `warm` is the path of the same problem in another model. It serves up to a little before its critical load.
    If that is a fold, and this model's is expected `within` a share of it, the path starts right there.
    """
    key = checkpoint_key(problem, stepping)
    if (stored := recall(problem, monitor, key)) is not None:
        start = stored
    elif warm is not None and within is not None and within < 1 - _WARM_LOAD and _ends_in_fold(warm):
        start = warm_start(replace(warm, points=_up_to_fold(warm, within), events=()), problem, monitor)
    elif warm is not None:
        reached, soft = warm.points[-1].t, _WARM_STIFFNESS * warm.points[0].buckling_gamma
        early = list(takewhile(lambda p: p.t <= _WARM_LOAD * reached and p.buckling_gamma >= soft, warm.points))
        start = warm_start(replace(warm, points=early, events=()), problem, monitor)
    else:
        start = equilibrium(problem, monitor, certify=False)
    return continued(start, monitor, stepping, lambda so_far: monitor.store(key, lambda: pack(so_far)))


def _ends_in_fold(solution: Solution) -> bool:
    """With no soft spot before it, which in a finer model may turn out to be a bifurcation."""
    gammas = np.array([p.buckling_gamma for p in solution.points])
    recovers = (gammas[:-1] < _WARM_STIFFNESS * gammas[0]) & (gammas[1:] > gammas[:-1])
    return [c.kind for c in solution.critical] == ["fold"] and len(gammas) > 1 and not recovers.any()


def _up_to_fold(solution: Solution, margin: float) -> list[PathPoint]:
    """The points up to a share `margin` before the fold, with a new one there. Near it, u moves like a square root."""
    fold = solution.critical[0].t
    t = (1 - margin) * fold
    early = [p for p in solution.points if fold - p.t > _DISTINCT * (fold - t)] or solution.points[:1]
    before, after = early[-1], next((p for p in solution.points if p.t >= t), solution.points[-1])
    roots = np.sqrt(fold - np.array([before.t, t, after.t]))
    share = (roots[0] - roots[1]) / (roots[0] - roots[2])
    return [*early, replace(after, t=t, u=before.u + share * (after.u - before.u))]


def warm_start(earlier: Solution, problem: Problem, monitor: Monitor) -> Solution:
    """A start for the model of `problem`: the earlier points, up to the last that has an equilibrium close by in it."""
    return relaxed(replace(earlier, critical=[], after=None).moved_to(problem), monitor)


def continued(start: Solution, monitor: Monitor, stepping: Stepping, on_point: Callable[[Solution], None]) -> Solution:
    """Go on from the last point of `start`, growing the bond lists as needed. `on_point` gets the solution so far."""
    counted: dict[Factoriser, int] = {}
    for _ in range(_MOST_RESTARTS):
        counted.setdefault(start.model.factoriser, start.model.factoriser.count)
        try:
            path = _run(start, monitor, stepping, on_point)
            count = sum(factoriser.count - before for factoriser, before in counted.items())
            return replace(start, points=path.points, critical=path.critical, certified=True, factorisations=count)
        except _Outgrown as outgrown:
            before = replace(start, points=outgrown.before.points, critical=outgrown.before.critical)
            grown = before.grown(outgrown.growth)
            start = relaxed(grown.with_all_bonds(), monitor) if outgrown.growth.reach or not grown.points else grown
        except UnstableStart:
            if len(start.points) > 1:  # this model fails before the one that the start came from
                start = relaxed(replace(start, points=start.points[:-1]), monitor)
            elif start.certified:
                raise
            else:
                start = replace(equilibrium(start.problem, monitor), certified=True)
    raise SolverError("the bond lists keep growing along the path. The crystal is collapsing: reduce load.stop.")


def _run(start: Solution, monitor: Monitor, stepping: Stepping, report: Callable[[Solution], None]) -> Path:
    model, critical, stop = start.model, list(start.critical), end_of(start.problem, stepping)
    # The forecast must not look back across a jump.
    landed = start.events[-1].bracket[1] if start.events else -np.inf
    earlier = [p for p in start.points[:-1] if p.t < landed]
    so_far, history = start, start.points[len(earlier) :]

    def on_point(points: Sequence[PathPoint]) -> None:
        nonlocal so_far
        last = points[-1]
        if (growth := missing_bonds(model, last.u, last.t)) is not None:
            raise _Outgrown(growth, Path([*earlier, *points[:-1]], so_far.critical))
        gamma = last.gammas.min(initial=last.buckling_gamma)
        monitor.progress(f"{model.size:,} unknowns, t = {last.t:.8f}, gamma = {gamma:.3g}")
        report(so_far := replace(start, points=[*earlier, *points], critical=list(critical)))
        if not stepping.arclength and not start.events and has_glided(so_far):
            raise _unpinned(so_far)

    # Only an exactly symmetric model keeps its bifurcations sharp; coarse meshes and fitted interfaces need not be.
    asymmetric = model.geometry.lattice.dim > 1 and model.has_defects and model.coupling.has_interface
    coupled = _SEEDED_IMPERFECTION if len(start.problem.domain.seeds) else _COUPLED_IMPERFECTION
    imperfection = coupled if asymmetric else SYMMETRIC
    options = (stop, stepping.resolution, stepping.modes, stepping.steps, on_point)
    try:
        with reporting_breakdown():
            if stepping.arclength:
                path = trace(model, history, *options, critical, partial(has_left_trap, model))
            else:
                path = follow(model, history, *options, imperfection, stepping.balance(model), stepping.share)
    except (SolverError, OutOfTime) as error:
        error.partial = so_far
        raise
    return Path([*earlier, *path.points], path.critical)


def _unpinned(solution: Solution) -> SolverError:
    """A larger core pushes back less, and may find a valley. That is worth trying only above a negligible strain."""
    path, t = solution.problem.path, solution.points[-1].t
    return (UnstableStart if np.abs(path(t).F - path.start.F).max() > _NEGLIGIBLE else SolverError)(
        f"the dislocation glides without a jump, so its Peierls stress is below t = {t:.2g}. There it had crossed two "
        "periods of its plane, against the model's own push. Only a larger domain could resolve a stress so small."
    )


def relaxed(carried: Solution, monitor: Monitor) -> Solution:
    """Up to the last point that has an equilibrium close by; from the beginning if none has."""
    points = list(carried.points)
    if any(p.unstable for p in points):  # arclength corrects its own start
        return carried
    while points:
        if (point := _nearby(carried.model, points.pop())) is not None:
            events = tuple(event for event in carried.events if event.bracket[1] <= point.t)
            return replace(carried, points=[*points, point], events=events, certified=False)
    return equilibrium(carried.problem, monitor, certify=False)


def _nearby(model: Model, guess: PathPoint) -> PathPoint | None:
    def give_up() -> None:
        raise UnstableStart

    try:
        found = minimise(model, guess.u, guess.t, on_indefinite=give_up)
    except SolverError:
        return None
    close = np.isfinite(found.state.energy) and model.norm.strain(found.u - guess.u) < _NEARBY
    return replace(guess, u=found.u, energy=found.state.energy) if close else None
