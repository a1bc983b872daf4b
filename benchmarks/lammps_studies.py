"""Whole studies against a careful user of LAMMPS, who preconditions, solves a few small domains and extrapolates.

Neither side's time includes reading the potential. acfem's includes its error estimate. For an energy, the peer's
estimate is that two successive extrapolations agree; for a load it has none, and its domains are fixed.
"""

import json
import resource
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import pairwise, takewhile
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from common import ROOT, agree, ratio, timed
from stated import Measured, atoms, cost, duration, measures, speed

# isort: split
from careful import Crystal, extrapolated
from careful_cells import relax_cell
from peers import POTENTIALS, SNAP

import acfem
from acfem.runs.run import read_problem

COPPER, IRON, TUNGSTEN = "Cu_mishin1.eam.alloy", "Fe_mm.eam.fs", "W_zhou.eam.alloy"
_SNAP_CUTOFF = 4.8
Table = str | list[str]  # a file's name, or LAMMPS's commands
CURVES = ROOT / "results" / "bench"  # for figures.py
_BELOW_LAST = 0.85  # share of the last domain's load at which the next starts; a larger domain fails earlier
_STEPS_LEFT = 4  # from there to that load
_NOTCH_RADII = (20, 30, 45, 68, 100, 150, 225)
_CRACK_RADII = (20, 40, 80)
_PATIENCE = 600  # seconds, after which the peer starts no further domain


class Run(NamedTuple):
    size: float  # in atoms
    seconds: float
    answer: float


def _keep(name: str, **curves: object) -> None:
    CURVES.mkdir(parents=True, exist_ok=True)
    (CURVES / f"{name}.json").write_text(json.dumps(curves))


def _clamped(problem: acfem.Problem, file: Table, radius: float, solve: Callable[[Crystal], float | None]) -> Run:
    setup, crystal = timed(lambda: Crystal(problem, file, radius, _SNAP_CUTOFF * (file == SNAP)))
    with crystal.session():
        seconds, answer = timed(lambda: solve(crystal))
    return Run(crystal.area, setup + seconds, answer)


def _loads(problem: acfem.Problem, file: Table, radii: Sequence[float], method: str, resolution: float) -> list[Run]:
    """Each domain starts near the last one's answer."""
    runs: list[Run] = []
    for radius in radii:
        start = _BELOW_LAST * runs[-1].answer if runs else 0.0
        step = (runs[-1].answer - start) / _STEPS_LEFT if runs else 0.004 if radius < 100 else 0.002
        solve = lambda crystal, a=step, b=start: getattr(crystal, method)(a, resolution, start=b)  # noqa: E731
        runs.append(_clamped(problem, file, radius, solve))
    return runs


def _combined(runs: Sequence[Run], limit: float) -> tuple[float, float]:
    """The seconds, and the relative error after extrapolation."""
    answer = extrapolated([run.size for run in runs], [run.answer for run in runs], (1, 2))
    return sum(run.seconds for run in runs), abs(answer / limit - 1)


def _cheapest(runs: Sequence[Run], limit: float, tolerance: float) -> tuple[float, float]:
    """Among one, two or three successive domains. They count only if all larger ones meet the tolerance too."""
    options = []
    for count in (1, 2, 3):
        found = [_combined(runs[k : k + count], limit) for k in range(len(runs) - count + 1)]
        options += takewhile(lambda option: option[1] <= tolerance, reversed(found))
    if not options:
        raise SystemExit(f"LAMMPS does not reach {limit} to {tolerance}: {runs}")
    return min(options)


def _self_checked(ours: float, runs: Sequence[Run], limit: float, tolerance: float) -> Measured:
    """The peer solves one domain after another, until two extrapolations from successive pairs agree."""
    limits = [extrapolated([a.size, b.size], [a.answer, b.answer]) for a, b in pairwise(runs)]
    last = next(k for k in range(1, len(limits)) if abs(limits[k] / limits[k - 1] - 1) <= tolerance)
    error, luckiest = abs(limits[last] / limit - 1), _cheapest(runs, limit, tolerance)[0]
    note = f", whose error is {error:.0e}; {luckiest:.2g} s in hindsight"
    return ratio(ours, sum(run.seconds for run in runs[: last + 2]), note)


def _pairs(runs: Sequence[Run], limit: float) -> list[tuple[float, float]]:
    return [_combined(runs[max(k - 1, 0) : k + 1], limit) for k in range(len(runs))]


def _curves(name: str, result: acfem.Result, peer: Sequence[Sequence[float]], limit: float) -> None:
    table = result.tables["refinement"]
    ours = np.column_stack([np.cumsum(table["seconds"]), np.abs(table["answer"] / limit - 1)]).tolist()
    _keep(name, acfem=ours, peer=peer)


def _against(ours: float, peer: tuple[float, float]) -> Measured:
    return ratio(ours, peer[0], f", whose error is {peer[1]:.0e}")


@cache
def _table(file: str) -> acfem.Potential:
    return acfem.read_eam(POTENTIALS / file)


def _slit(length: float) -> acfem.Problem:
    load = acfem.Load(direction=np.diag([0, 1, 0]), stop=0.15)
    return acfem.Problem(acfem.bcc(columns=True), _table(TUNGSTEN), load=load, defects=[acfem.Crack(length, 3)])


def _critical(length: float, tolerance: float) -> acfem.Result:
    result = acfem.critical_load(_slit(length), tolerance=tolerance, modes=0, verdict=False)
    if not result.tolerance_met:
        raise SystemExit(f"the slit of length {length} misses its tolerance")
    return result


@measures(speed("W slit of length 8, critical load to 1e-3"))
def short_slit() -> Iterator[Measured]:
    finest = _critical(8, 2e-5)
    ours, result = timed(lambda: _critical(8, 1e-3), 3)
    runs = _loads(_slit(8), TUNGSTEN, (15, 22, 32, 48), "critical_load", 2e-4)
    agree("the short slit", result.critical_load, extrapolated(*zip(*(r[::2] for r in runs[2:]), strict=True)), 3e-5)
    peer = _combined(runs[:3], finest.critical_load)
    _curves("short-slit", finest, _pairs(runs, finest.critical_load), finest.critical_load)
    _keep("length-8", acfem=ours, peer=peer[0])
    yield _against(ours, peer)


@measures(speed("W slit of length 64, to 1e-3"))
def long_slit() -> Iterator[Measured]:
    ours, result = timed(lambda: _critical(64, 1e-3))
    peer = _combined(_loads(_slit(64), TUNGSTEN, (120, 176), "critical_load", 5e-4), result.critical_load)
    agree("the long slit", peer[1], 0, 1e-2)
    _keep("length-64", acfem=ours, peer=peer[0])
    yield _against(ours, peer)


def _time_and_memory(length: float, tolerance: float) -> tuple[float, float]:
    _table(TUNGSTEN)
    return timed(lambda: _critical(length, tolerance))[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9


@measures(duration("W slit of length 1,000 (0.3 micrometres), to 1e-2"), cost("Peak memory of that slit"))
def huge_slit() -> Iterator[Measured]:
    _keep("length-250", acfem=timed(lambda: _critical(250, 1e-2))[0])
    with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
        seconds, gigabytes = fresh.submit(_time_and_memory, 1000, 1e-2).result()
    _keep("length-1000", acfem=seconds)
    yield Measured(seconds)
    yield Measured(gigabytes)


@measures(speed("Ta06A SNAP slit of length 16, critical load to 1e-2"))
def snap_slit() -> Iterator[Measured]:
    """The peer needs these three radii. With 23, 32 and 45, its extrapolation is 2% off."""
    problem = replace(_slit(16), lattice=acfem.bcc(columns=True), potential=acfem.from_lammps(SNAP, "Ta"))
    ours, result = timed(lambda: acfem.critical_load(problem, tolerance=1e-2, verdict=False, budget=acfem.Budget(1800)))
    runs = _loads(problem, SNAP, (32, 45, 64), "critical_load", 3e-3)
    _keep("snap-slit", acfem=[result.critical_load, result.error_estimate, ours], peer=runs)
    peer = _combined(runs, result.critical_load)
    agree("the slit in SNAP", peer[1], 0, 2e-2)
    yield _against(ours, peer)


@measures(speed("Void in Cu under shear, failure to 1e-2"))
def sheared_void() -> Iterator[Measured]:
    lattice = acfem.fcc(orientation=[[1, 1, -2], [1, 1, 1], [1, -1, 0]], columns=True)
    load = acfem.Load(direction=[[0, 1, 0], [0, 0, 0], [0, 0, 0]], stop=0.12)
    problem = acfem.Problem(lattice, _table(COPPER), load=load, defects=[acfem.Void(2)])
    ours, result = timed(lambda: acfem.failure(problem, tolerance=1e-2, verdict=False))
    peer = _combined(_loads(problem, COPPER, (20, 30), "failure_load", 2e-3), result.failure_load)
    agree("the sheared void", peer[1], 0, 1e-2)
    yield _against(ours, peer)


@measures(speed("Notch in Cu, K to 3e-3"))
def notch() -> Iterator[Measured]:
    """The peer fits a / sqrt(radius) + b / radius to its last three domains, until two fits agree or its time is up."""
    tip, tolerance = acfem.CrackTip(3, plane=[1, 1, 1], front=[1, -1, 0]), 3e-3
    problem = acfem.Problem(acfem.fcc(), _table(COPPER), load=acfem.Load(stop=2), defects=[tip])
    limit = acfem.critical_load(problem, tolerance=8e-4, modes=0, verdict=False).critical_load
    ours, result = timed(lambda: acfem.failure(problem, tolerance=tolerance, verdict=False))
    agree("the notch", result.failure_load, limit, tolerance * limit)
    runs, fits = list[Run](), list[float]()
    for radius in _NOTCH_RADII:
        start, step = (0.97 * runs[-1].answer, 0.01 * runs[-1].answer) if runs else (0.0, 0.05)
        runs.append(_clamped(problem, COPPER, radius, lambda c, a=step, b=start: c.failure_load(a, 1e-4, start=b)))
        if len(runs) > 2:
            fits.append(extrapolated([r.size for r in runs[-3:]], [r.answer for r in runs[-3:]], (1 / 4, 1 / 2)))
        seconds = sum(run.seconds for run in runs)
        if (len(fits) > 1 and abs(fits[-1] / fits[-2] - 1) <= tolerance) or seconds > _PATIENCE:
            break
    _keep("notch", limit=limit, runs=runs, fits=fits)
    errors = ", ".join(f"{fit / limit - 1:+.1e}" for fit in fits)
    note = f", up to radius {radius}; its fits are off by {errors}"
    yield ratio(ours, seconds, note)


@measures(speed("Sharp crack in Fe, K to 1e-2"))
def iron_crack() -> Iterator[Measured]:
    """The peer fits the powers 1 and 3/2 of 1 / radius. Each of its domains starts a fifth below the last answer.

    Its load step is 2% of Griffith's value, as in the validation. A step of 2.2% blunts the tip at radius 80.
    """
    tip = acfem.CrackTip(0, plane=[1, 1, 0], front=[1, -1, 0])
    problem = acfem.Problem(acfem.bcc(), _table(IRON), load=acfem.Load(stop=5), defects=[tip])
    ours, result = timed(lambda: acfem.failure(problem, tolerance=1e-2, verdict=False))
    griffith, runs = problem.path.first_load, list[Run]()
    for radius in _CRACK_RADII:
        start = 0.8 * runs[-1].answer if runs else griffith
        runs.append(_clamped(problem, IRON, radius, lambda c, t=start: c.failure_load(0.02 * griffith, 2e-3, start=t)))
    error = abs(extrapolated(_CRACK_RADII, [run.answer for run in runs]) / result.failure_load - 1)
    _keep("iron-crack", acfem=[result.failure_load, result.error_estimate, ours], peer=runs)
    agree("the crack in iron", error, 0, 2e-2)
    yield _against(ours, (sum(run.seconds for run in runs), error))


@measures(speed("Cu sheet, energy to 1e-4"))
def sheet() -> Iterator[Measured]:
    problem = read_problem(ROOT / "benchmarks" / "copper_sheet.toml")
    finest = acfem.relax(problem, tolerance=2e-6)
    limit, (ours, result) = finest.relaxation_energy, timed(lambda: acfem.relax(problem, tolerance=1e-4), 3)
    agree("the sheet", result.relaxation_energy, limit, 1e-4 * abs(limit))
    runs = [_clamped(problem, COPPER, r, lambda c: c.relaxation_energy(1e-4)) for r in (14, 20, 28, 40, 56, 80, 112)]
    _curves("sheet", finest, _pairs(runs, limit), limit)
    yield _self_checked(ours, runs, limit, 1e-4)


def _void(radius: float, widths: Sequence[int], repeats: int) -> Measured:
    """The peer knows the two cheapest cells that agree within the tolerance, and of which the larger meets it."""
    problem = acfem.Problem(acfem.fcc(), _table(COPPER), defects=[acfem.Void(radius)])
    ours, result = timed(lambda: acfem.relax(problem, tolerance=1e-3), repeats)
    cells = [[relax_cell(problem, COPPER, width, 2e-3) for _ in range(repeats)] for width in widths]
    runs = [Run(same[0].atoms, min(cell.seconds for cell in same), same[0].energy) for same in cells]
    limit = runs[-1].answer
    agree(f"the void of radius {radius}", result.relaxation_energy, limit, 1e-3 * abs(limit))
    errors = [run.answer / limit - 1 for run in runs]
    last = next(k for k in range(1, len(runs)) if np.abs([errors[k] - errors[k - 1], *errors[k:]]).max() <= 1e-3)
    _curves(f"void-{radius:g}", result, [[run.seconds, abs(run.answer / limit - 1)] for run in runs[:-1]], limit)
    note = f", in cells of {runs[last - 1].size} and {runs[last].size} atoms, whose error is {abs(errors[last]):.0e}"
    return ratio(ours, runs[last - 1].seconds + runs[last].seconds, note)


@measures(speed("3D void of 13 atoms in Cu, energy to 1e-3"))
def small_void() -> Iterator[Measured]:
    yield _void(0.75, (6, 8, 10, 13, 16), 3)


@measures(speed("3D void of radius 4 in Cu, energy to 1e-3"))
def large_void() -> Iterator[Measured]:
    yield _void(4, (16, 20, 25, 32, 40), 1)


@measures(atoms("A vacancy in Ta06A, to 1%"))
def snap_vacancy() -> Iterator[Measured]:
    problem = acfem.Problem(acfem.bcc(), acfem.from_lammps(SNAP, "Ta"), defects=[acfem.Vacancies([[0, 0, 0]])])
    result = acfem.relax(problem, tolerance=1e-2)
    agree("the vacancy in SNAP", result.relaxation_energy, relax_cell(problem, SNAP, 10, 1e-4).energy, 3e-3)
    yield Measured(result.atoms_computed)
