"""Times, counts and memory that have a fixed budget, and no peer."""

import json
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import ROOT, Row, agree, at_most, timed, toy_crack
from peers import POTENTIALS

import acfem
from acfem.runs.run import read_problem


def studies() -> Iterator[Row]:
    for name, problem, seconds, factorisations in (
        ("hexagon", read_problem(ROOT / "scenarios" / "hexagon.toml"), 2, 25),
        ("chain with N = 65,536", read_problem(ROOT / "scenarios" / "chain.toml"), 2, None),
        ("crack, GRAC, 20,728 unknowns", toy_crack(), 20, 60),
    ):
        took, result = timed(lambda p=problem: acfem.critical_load(p), 2)
        yield at_most(f"Critical load with verdict: {name}", took, seconds, " s")
        if factorisations:
            yield at_most(f"Factorisations for a load to 1e-8: {name}", result.factorisations, factorisations)
    strip = (acfem.triangular(components=1), acfem.Quadratic([1, -1, 0, 0]), acfem.Coupling("grac", 0.8))
    yield at_most(
        "One flat-interface constant", timed(lambda: acfem.FlatInterface(acfem.Strip(*strip)).mode, 2)[0], 0.5, " s"
    )
    command = [sys.executable, "-m", "acfem", "--help"]
    yield at_most(
        "acfem --help", timed(lambda: subprocess.run(command, check=True, capture_output=True), 5)[0], 0.3, " s"
    )
    model = toy_crack().model()
    u = np.zeros(model.size)
    assembly, state = timed(lambda: model.evaluate(u, hessian=True), 10)
    solve = timed(lambda: model.factoriser.cholesky(state.hessian).solve(state.gradient), 10)[0]
    yield at_most("Assembly's share of a Newton step with a factorisation, crack", assembly / (assembly + solve), 0.333)


def _relax_here(name: str, size: float) -> dict[str, float]:
    if name == "plane":
        problem = replace(toy_crack(2 * size**2, size), defects=[acfem.Vacancies([[0, 0]])])
    else:
        copper = acfem.read_eam(POTENTIALS / "Cu_mishin1.eam.alloy")
        problem = acfem.Problem(
            acfem.stress_free(acfem.fcc(), copper),
            copper,
            acfem.Domain(radius=12 * size, core=size),
            defects=[acfem.Void(0)],
        )
    acfem.relax(problem.sized(8, 3), modes=0)  # loads the kernels
    seconds, result = timed(lambda: acfem.relax(problem, modes=0))
    # Not getrusage, whose peak is inherited from the parent process.
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024
    return {"seconds": seconds, "gb": peak / 1e9, "dofs": result.dofs, "energy": result.formation_energy}


def _relax(name: str, size: float) -> dict[str, float]:
    """In a process of its own, for its peak memory."""
    return json.loads(
        subprocess.run([sys.executable, __file__, name, str(size)], check=True, capture_output=True).stdout
    )


def scaling() -> Iterator[Row]:
    small, large = _relax("plane", 31), _relax("plane", 102)
    sizes = f"from {small['dofs']:,} to {large['dofs']:,} unknowns in 2D"
    yield at_most(f"Growth of time {sizes}", large["seconds"] / small["seconds"], 30, "x")
    yield at_most(f"Growth of peak memory {sizes}", large["gb"] / small["gb"], 15, "x")
    vacancy = _relax("space", 5)
    agree("the vacancy's formation energy", vacancy["energy"], 1.27225, 2e-4)
    yield at_most(f"3D vacancy in copper, {vacancy['energy']:.5f} eV: time", vacancy["seconds"], 60, " s")
    yield at_most("The same: memory", vacancy["gb"], 4, " GB")
    large = _relax("space", 8.4)
    yield at_most(
        f"Relaxing {large['dofs']:,} unknowns in 3D, in {large['seconds']:.0f} s: memory", large["gb"], 8, " GB"
    )


if __name__ == "__main__":
    print(json.dumps(_relax_here(sys.argv[1], float(sys.argv[2]))))
