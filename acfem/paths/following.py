"""Following a problem along its load path: warm starts, growing bond lists and checkpoints."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from acfem.errors import InputError, SolverError
from acfem.model import Growth, Model, Problem, Transfer, missing_bonds
from acfem.paths.checkpoints import pack, unpack
from acfem.paths.equilibrium import equilibrium
from acfem.paths.monitor import Monitor
from acfem.paths.solution import Solution
from acfem.solvers import Path, PathPoint, UnstableStart, follow, minimise, trace
from acfem.solvers.continuation import SYMMETRIC

_COUPLED_IMPERFECTION = 2e-3  # dips that the asymmetry of a coupled mesh leaves are deeper than this share
_WARM_LOAD = 0.98  # share of another model's critical load up to which its path serves; the models differ by less
_WARM_STIFFNESS = 0.02  # share of its first eigenvalue; where softer, it may have slipped past a bifurcation
_NEARBY = 0.1  # strain; a carried point that relaxes further has left its branch


@dataclass(frozen=True)
class Stepping:
    """Its `repr` is part of the key of a stored checkpoint, so a new field needs `repr=False`."""

    resolution: float = 1e-8  # the width of the bracket on a critical load
    modes: int = 3
    steps: int = 8  # the least number of load steps; with `arclength`, the most points
    arclength: bool = False
    stop: float | None = None  # in place of the load's own

    def __post_init__(self) -> None:
        if not 1e-12 <= self.resolution <= 0.1:
            raise InputError(f"study.resolution: {self.resolution:g} is out of range. Use 1e-12 to 0.1.")
        if not 0 <= self.modes <= 50:
            raise InputError(f"study.modes: {self.modes} is out of range. Use 0 to 50.")
        if not 1 <= self.steps <= (10_000 if self.arclength else 1000):
            raise InputError(f"study.steps: {self.steps} is out of range. Use 1 to 1000.")


class _Outgrown(Exception):
    """The last point has a pair within the cutoff that is not a bond."""

    def __init__(self, growth: Growth, before: Path) -> None:
        self.growth, self.before = growth, before


def load_stop(problem: Problem) -> float:
    if problem.load.stop is None or not problem.path.velocity.F.any():
        key = "stop" if problem.load.stop is None else "direction"
        raise InputError(
            f"load.{key}: missing or zero. This study follows F = base + t direction for t from 0 to stop."
        )
    return problem.load.stop


def followed(problem: Problem, monitor: Monitor, stepping: Stepping, warm: Solution | None = None) -> Solution:
    """The path up to the first critical load, or with `arclength` beyond it.

    `warm` is the path of the same problem in another model. It serves up to a little before its critical load.
    """
    stop = stepping.stop or load_stop(problem)
    coupling, domain = problem.chosen, problem.domain
    key = repr((coupling.name, coupling.kappa, domain.radius, domain.core, domain.seeds, stepping))
    if (stored := monitor.recall(key)) is not None:
        points, critical, growth, notes = unpack(stored)
        start = Solution(problem, problem.model(growth), points, growth, critical, notes)
        monitor.progress(f"resuming from t = {points[-1].t:.8g}")
    elif warm is not None:
        growth = None if warm.growth is None else Growth(reach=warm.growth.reach)
        reached, soft = warm.points[-1].t, _WARM_STIFFNESS * warm.points[0].buckling_gamma
        early = list(takewhile(lambda p: p.t <= _WARM_LOAD * reached and p.buckling_gamma >= soft, warm.points))
        start = _carried(warm, problem, growth, early, monitor)
    else:
        start = equilibrium(problem, monitor, certify=False)
    factorisers = set()
    for _ in range(60):
        factorisers.add(start.model.factoriser)
        try:
            path = _run(start, monitor, stepping, stop, key)
            count = sum(factoriser.count for factoriser in factorisers)
            return replace(start, points=path.points, critical=path.critical, certified=True, factorisations=count)
        except _Outgrown as outgrown:
            start = _carried(start, problem, outgrown.growth.after(start.growth), outgrown.before.points, monitor)
            start = replace(start, critical=outgrown.before.critical)
        except UnstableStart:
            if len(start.points) > 1:  # this model fails before the one that the start came from
                start = _carried(start, problem, start.growth, start.points[:-1], monitor)
            elif start.certified:
                raise
            else:
                start = replace(equilibrium(problem, monitor), certified=True)
    raise SolverError("the bond lists keep growing along the path. The crystal is collapsing: reduce load.stop.")


def _run(start: Solution, monitor: Monitor, stepping: Stepping, stop: float, key: str) -> Path:
    model, critical = start.model, list(start.critical)
    passed = len(critical)  # before the last point

    def on_point(points: Sequence[PathPoint]) -> None:
        nonlocal passed
        last = points[-1]
        if (growth := missing_bonds(model, last.u, last.t)) is not None:
            raise _Outgrown(growth, Path(list(points[:-1]), critical[:passed]))
        passed = len(critical)
        gamma = last.gammas.min(initial=last.buckling_gamma)
        monitor.progress(f"{model.size:,} unknowns, t = {last.t:.8f}, gamma = {gamma:.3g}")
        monitor.store(key, lambda: pack(points, critical, start.growth, start.notes))

    if stepping.arclength:
        return trace(model, start.points, stop, stepping.resolution, stepping.modes, stepping.steps, on_point, critical)
    # Only an exactly symmetric model keeps its bifurcations sharp; coarse meshes and fitted interfaces need not be.
    rough = model.geometry.lattice.dim > 1 and model.has_defects and model.coupling.has_interface
    imperfection = _COUPLED_IMPERFECTION if rough else SYMMETRIC
    return follow(
        model, start.points, stop, stepping.resolution, stepping.modes, stepping.steps, on_point, imperfection
    )


def _carried(
    old: Solution, problem: Problem, growth: Growth | None, points: Sequence[PathPoint], monitor: Monitor
) -> Solution:
    """A start for the model of `problem`: `points`, up to the last that has an equilibrium close by in it."""
    model = old.model if problem is old.problem and growth is old.growth else problem.model(growth)
    carry = Transfer(old.model, model)
    carried = [replace(p, u=carry(p.u), modes=carry(p.modes)) for p in points]
    if any(p.unstable for p in carried):  # arclength corrects its own start
        return replace(old, model=model, points=carried, growth=growth)
    while carried:
        if (point := _nearby(model, carried.pop())) is not None:
            return Solution(problem, model, [*carried, point], growth, notes=old.notes, certified=False)
    return equilibrium(problem, monitor, certify=False)


def _nearby(model: Model, guess: PathPoint) -> PathPoint | None:
    def give_up() -> None:
        raise UnstableStart

    try:
        found = minimise(model, guess.u, guess.t, on_indefinite=give_up)
    except SolverError:
        return None
    close = np.isfinite(found.state.energy) and model.norm.strain(found.u - guess.u) < _NEARBY
    return replace(guess, u=found.u, energy=found.state.energy) if close else None
