"""Whole studies against plain conjugate gradients in LAMMPS, on one domain. An expert does better: no targets."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import ROOT, Row, agree, ratio, timed
from peers import POTENTIALS, ClampedCrystal, cubic_cells, lammps_with

import acfem
from acfem.runs.run import read_problem

SHEET = ROOT / "benchmarks" / "copper_sheet.toml"
PLAIN = " for plain conjugate gradients"
COPPER, TUNGSTEN = "Cu_mishin1.eam.alloy", "W_zhou.eam.alloy"


def _lammps_sheet(problem: acfem.Problem, radius: int, enough: float, steps: int = 0) -> tuple[float, float, int]:
    """The seconds of the minimisation alone, the relaxation energy, and the steps.

    It takes `steps` steps, or without them stops as soon as the relaxation energy reaches `enough`.
    """
    crystal = ClampedCrystal(problem.lattice, COPPER, "Cu", radius, problem.defects[0].sites, 5.6)
    with crystal.session(problem.path.start.F):
        lmp, before = crystal.lmp, crystal.energy()
        if not steps:
            lmp.commands_list(["variable e equal pe", f"fix stop all halt 5 v_e < {before + enough!r} error continue"])
        seconds = timed(lambda: lmp.command(f"minimize 0 0 {steps or 10_000} 100000"))[0]
        taken = int(lmp.get_thermo("step"))
        lmp.commands_list([] if steps else ["unfix stop"])
        return seconds, crystal.energy() - before, taken


def sheet() -> Iterator[Row]:
    problem = read_problem(SHEET)
    limit = acfem.relax(problem, tolerance=1e-5).relaxation_energy
    ours = {tolerance: timed(lambda t=tolerance: acfem.relax(problem, tolerance=t), 3) for tolerance in (1e-3, 1e-4)}

    def peer(tolerance: float, area: float, steps: int = 0) -> tuple[float, float, int]:
        return _lammps_sheet(problem, int(np.ceil((area / tolerance) ** 0.5)), limit * (1 - 0.99 * tolerance), steps)

    # The boundary's error is 20.7 / N^2. A wider domain leaves more room to stop early: LAMMPS gets the fastest.
    best, area = min((peer(1e-3, area), area) for area in (22, 23.5, 26, 30))
    for tolerance in (1e-3, 1e-4):
        agree("acfem's sheet", ours[tolerance][1].relaxation_energy, limit, tolerance * abs(limit))
    agree("LAMMPS's sheet", best[1], limit, 1e-3 * abs(limit))
    yield ratio("Copper sheet to 0.001, solve time", ours[1e-3][0], best[0], None, PLAIN)
    with tempfile.TemporaryDirectory() as folder:
        for label, output in (
            ("with every picture", ""),
            ("numbers only", "[output]\npictures = false\nparaview = false\n"),
        ):
            (scenario := Path(folder, "sheet.toml")).write_text(SHEET.read_text() + output)
            command = [sys.executable, "-m", "acfem", "run", scenario, "--out", Path(folder, "out"), "--force"]
            seconds = timed(lambda c=command: subprocess.run(c, check=True, capture_output=True), 3)[0]
            yield ratio(f"Copper sheet to 0.001, whole process, {label}", seconds, best[0], None, PLAIN)
    # The steps grow in proportion to the radius. With 800,000 atoms, the rounding of the total energy ends
    # LAMMPS's line search before it has taken them all.
    steps = int(np.ceil(best[2] * 10**0.5))
    seconds, energy, taken = peer(1e-4, area, steps)
    note = (
        f", extrapolated to {steps} steps; it stalls after {taken}, "
        f"at {seconds:.0f} s and an error of {abs(energy / limit - 1):.0e}"
    )
    yield ratio(
        "Copper sheet to 0.0001, solve time",
        ours[1e-4][0],
        seconds * steps / taken,
        None,
        PLAIN + note * (taken < steps),
    )


def crack() -> Iterator[Row]:
    potential = acfem.read_eam(POTENTIALS / TUNGSTEN)
    lattice, slit = acfem.stress_free(acfem.bcc(columns=True), potential), acfem.Crack(8, 3)
    problem = acfem.Problem(
        lattice, potential, load=acfem.Load(direction=np.diag([0, 1, 0]), stop=0.15), defects=[slit]
    )
    ours, result = timed(lambda: acfem.critical_load(problem, tolerance=1e-3, modes=0, verdict=False))
    radii, seconds, loads = np.array([15, 22, 32]), [], []
    for radius in radii:
        with ClampedCrystal(lattice, TUNGSTEN, "W", radius, slit.where(lattice), potential.cutoff).session(
            np.eye(3)
        ) as crystal:
            took, load = timed(lambda c=crystal: c.critical_load(lambda t: problem.path(t).F, 0.005, 1e-3, 1e-4))
        seconds.append(took)
        loads.append(load)
    agree(
        "the crack at radius 15",
        acfem.critical_load(problem.sized(15, None), modes=0).critical_load,
        loads[0],
        2e-3 * loads[0],
    )
    needed = (
        radii[-1] * ((loads[-1] / result.critical_load - 1) / 1e-3) ** 0.5
    )  # the boundary's error goes as 1 / radius^2
    # Conjugate gradients cost radius^3 in the end; small radii show less, which favours LAMMPS.
    power = min(np.polyfit(np.log(radii), np.log(seconds), 1)[0], 3)
    note = f", extrapolated as radius^{power:.1f} from {seconds[-1]:.0f} s at radius {radii[-1]} to {needed:.0f}"
    yield ratio(
        "Critical load of a crack in tungsten to 0.001",
        ours,
        seconds[-1] * (needed / radii[-1]) ** power,
        None,
        PLAIN + note,
    )


def _lammps_void(lattice: acfem.Lattice, cells: int) -> tuple[float, float]:
    x = cubic_cells(cells)
    x = lattice.spacing * x[np.linalg.norm(x, axis=1) > 0.75]
    with lammps_with(
        COPPER, ["Cu"], x, np.eye(3) * cells * lattice.spacing, [True] * 3, suffix="/opt", skin=0.2
    ) as lmp:
        lmp.command("run 0")
        before = lmp.get_thermo("pe")
        return timed(lambda: lmp.command("minimize 0 2e-3 1000 2000"))[0], lmp.get_thermo("pe") - before


def void() -> Iterator[Row]:
    lattice = acfem.fcc(3.6149250659)
    problem = acfem.Problem(lattice, acfem.read_eam(POTENTIALS / COPPER), defects=[acfem.Void(0.75)])
    ours, result = timed(lambda: acfem.relax(problem, tolerance=1e-3))
    runs = {cells: _lammps_void(lattice, cells) for cells in range(8, 34, 2)}
    limit = np.polyfit(
        [cells**-3.0 for cells in list(runs)[-5:]], [energy for _, energy in list(runs.values())[-5:]], 1
    )[1]
    agree("the void", result.relaxation_energy, limit, 1e-3 * abs(limit))
    cells = next(cells for cells, (_, energy) in runs.items() if abs(energy / limit - 1) < 1e-3)
    yield ratio("3D void in copper to 0.001", ours, runs[cells][0], None, f"{PLAIN}, periodic cell of {cells}^3")
