"""Accuracy on request: grow the model until its answer is that of the infinite crystal, to a tolerance."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acfem.errors import InputError
from acfem.geometry.domain import defect_sites
from acfem.solvers import UnstableStart
from acfem.studies.limits import MOST_RADIUS, estimate, machine_memory
from acfem.studies.monitor import Monitor
from acfem.studies.problem import Problem
from acfem.studies.result import Table, table_of
from acfem.studies.solution import Solution

_GROWTH = (2.5, 1.45, 1.3)  # of the core from one model to the next, by dimension


@dataclass(frozen=True)
class Budget:
    """No model is started that is expected to exceed these. The first two always run."""

    seconds: float = 600.0
    gigabytes: float | None = None  # default: half the machine's memory


@dataclass(frozen=True, eq=False)
class Ladder:
    solutions: list[Solution]  # the last two
    table: Table
    error: float | None
    reached: bool

    def values(self, tolerance: float) -> dict[str, Any]:
        return {"error_estimate": self.error, "tolerance": tolerance, "tolerance_met": self.reached}

    def warnings(self) -> tuple[str, ...]:
        text = (
            "the budget, or the limit on size, ended before the tolerance was met; "
            "error_estimate is that of this answer. "
            "Raise study.seconds or study.gigabytes."
        )
        return () if self.reached else (text,)


def error_estimate(answers: Sequence[float], ratio: float) -> float:
    """The error of the last answer, if errors fall by about `ratio` each time.

    The remaining changes are summed as a geometric series. The ratio is the observed one where that is slower,
    and a change that is small by luck is replaced by what the one before it predicts.
    """
    changes = np.abs(np.diff(answers[-3:]))
    if len(changes) == 1:
        return float(2 * changes[0])
    observed = np.clip(changes[0] / max(changes[1], 1e-300), 1.4, ratio)
    return float(2 * max(changes[1], changes[0] / ratio**1.5) / (observed - 1))


def refine(
    problem: Problem,
    tolerance: float,
    budget: Budget,
    solve: Callable[[Problem, Solution | None], Solution],
    answer: Callable[[Solution], float | None],
    monitor: Monitor,
) -> Ladder:
    """Solve on growing models, each started from the last."""
    require_open(problem, tolerance)
    started, dim = time.perf_counter(), problem.lattice.dim
    problem = replace(problem, domain=replace(problem.domain, centre="defects"))
    core, memory = _first_core(problem), budget.gigabytes * 1e9 if budget.gigabytes else machine_memory() / 2
    solutions: list[Solution] = []
    rows: list[tuple[float, ...]] = []
    error, reached, last = None, False, 0.0
    for attempt in range(30):
        sized = _sized(problem, core)
        if len(rows) > 1:
            needed = estimate(
                problem.lattice, problem.bonds(), sized.domain, problem.defects, sized.chosen.has_interface
            )[1]
            expected = last * _GROWTH[dim - 1] ** (2, 2.7, 4.5)[dim - 1]
            if (
                needed > memory
                or time.perf_counter() - started + expected > budget.seconds
                or sized.domain.radius == MOST_RADIUS[dim]
            ):
                break
        began = time.perf_counter()
        core = _rounded(problem, core * _GROWTH[dim - 1])
        try:
            solution = solve(sized, solutions[-1] if solutions else None)
        except UnstableStart:
            if attempt >= 3:  # not the fault of a small core
                raise
            continue
        last, value = time.perf_counter() - began, answer(solution)
        solutions = [*solutions[-1:], solution]
        answers = [*(row[3] for row in rows), math.nan if value is None else value]
        ratio = ((sized.domain.core or 1) / rows[-1][0]) ** _order(problem) if rows else 1.0
        error = error_estimate(answers, ratio) if rows else math.nan
        error += sum(critical.bracket[1] - critical.bracket[0] for critical in solution.critical)
        rows.append((sized.domain.core or 0, sized.domain.radius or 0, solution.model.size, answers[-1], error, last))
        monitor.progress(f"core {sized.domain.core:g}: answer {answers[-1]:.8g}, estimated error {error:.1e}")
        wider = _widened(problem, solution)
        nothing = len(rows) > 2 and np.isnan(answers[-2:]).all()
        if reached := bool(nothing or (len(rows) > 2 and wider is problem and error <= tolerance * abs(answers[-1]))):
            break
        problem = wider
    names = ("core", "radius", "dofs", "answer", "error_estimate", "seconds")
    return Ladder(solutions, table_of(names, rows), None if error is None or math.isnan(error) else error, reached)


def first_model(problem: Problem) -> Problem:
    """The smallest model of the ladder."""
    return _sized(replace(problem, domain=replace(problem.domain, centre="defects")), _first_core(problem))


def require_open(problem: Problem, tolerance: float) -> None:
    domain = problem.domain
    if not 1e-9 <= tolerance < 1:
        raise InputError(
            f"study.tolerance: {tolerance:g} is out of range. Give a relative error from 1e-9 to 1, such as 0.001."
        )
    if (
        domain.radius is not None
        or domain.core is not None
        or domain.mesh != "graded"
        or domain.shape not in ("finite", "infinite")
    ):
        raise InputError("study.tolerance: it chooses the domain itself. Remove [domain], or remove the tolerance.")
    if problem.coupling is not None and problem.coupling.name in ("qce", "cauchy-born"):
        raise InputError(
            f"coupling.method: '{problem.coupling.name}' does not converge to the atomistic answer. Remove [coupling]."
        )


def _order(problem: Problem) -> float:
    """The power of the core size with which the error should fall."""
    if problem.lattice.dim == 1:
        return problem.load.force.alpha if problem.load.force else 2.0
    return (
        2.0 if problem.chosen.name in ("atomistic", "bqce") and problem.coupling else 3.0 + (problem.lattice.dim == 3)
    )


def _rounded(problem: Problem, core: float) -> float:
    return float(math.ceil(core)) if problem.lattice.counts_hops else round(core, 2)


def _first_core(problem: Problem) -> float:
    """Room for the bonds of the defect's neighbours, and in proportion to a large defect."""
    lattice, sites = problem.lattice, defect_sites(problem.lattice, problem.defects)
    reach = float(lattice.distance(problem.bonds().offsets).max())
    size = float(lattice.distance(sites - sites.mean(axis=0)).max()) if len(sites) else 0.0
    room = (4 * reach + 4, 2 * reach + 2, max(1.6 * reach, 2.2))[lattice.dim - 1]
    return _rounded(problem, room + min(size, 10) / 2)


def _sized(problem: Problem, core: float) -> Problem:
    """The radius grows faster than the core, so that the boundary's error falls faster than the coupling's."""
    lattice = problem.lattice
    extent = float(lattice.distance(problem.domain.region(lattice, problem.defects).seeds).max())
    if lattice.dim == 1:
        radius = extent + (
            core ** (1 + 1 / max(problem.load.force.alpha - 0.5, 0.5)) if problem.load.force else 4 * core**2
        )
    else:
        radius = (core + extent) * (4 * core if lattice.dim == 2 else 3 * core ** (2 / 3))
    if problem.coupling is not None and not problem.coupling.has_interface:
        radius = extent + 2 * core
    domain = replace(problem.domain, shape="finite", radius=min(math.ceil(radius), MOST_RADIUS[lattice.dim]), core=core)
    return replace(problem, domain=domain)


def _widened(problem: Problem, solution: Solution) -> Problem:
    """With more seeds for the core wherever broken bonds or a localised mode come near the interface."""
    model, geometry = solution.model, solution.model.geometry
    if geometry.lattice.dim == 1 or not model.coupling.has_interface:
        return problem
    free, hot = geometry.free, np.zeros(len(geometry.free), bool)
    volumes = abs(model.norm.rows).T.sign() @ model.norm.weights
    for field in (solution.points[-1].u, *(critical.mode for critical in solution.critical)):
        shares = model.norm.shares(field)
        density = shares / volumes
        strong = density > 0.25 * density.max()
        if shares[geometry.in_core[free]].sum() > 0.6 * shares.sum() and strong.sum() < 0.05 * geometry.in_core.sum():
            hot |= strong
    nodes = free[hot & (free < len(geometry.mesh.nodes)) & geometry.in_core[free]]
    nodes = nodes[geometry.depth[nodes] > geometry.core / 2]
    if not len(nodes):
        return problem
    return replace(
        problem,
        domain=replace(problem.domain, seeds=[*problem.domain.seeds, *geometry.sites(nodes).tolist()]),
    )
