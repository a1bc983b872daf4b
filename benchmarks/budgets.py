"""Times, counts and memory that have a fixed budget, and no peer."""

import json
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import ROOT, agree, timed, toy_crack
from peers import POTENTIALS
from stated import Measured, cost, duration, measures

import acfem
from acfem.runs.run import read_problem


@measures(
    duration("Critical load of the hexagon to 1e-8, with a verdict"),
    cost("Factorisations for the hexagon"),
    duration("The same load for the 2D crack with GRAC"),
    cost("Factorisations for that crack"),
    duration("The same load for the chain with N = 65,536"),
    duration("The stability constant of one flat interface"),
    duration("`acfem --help`"),
    duration("The assembly's share of a Newton step with a factorisation, on that crack"),
)
def studies() -> Iterator[Measured]:
    for problem in (read_problem(ROOT / "scenarios" / "hexagon.toml"), toy_crack()):
        took, result = timed(lambda p=problem: acfem.critical_load(p), 2)
        yield Measured(took)
        yield Measured(result.factorisations)
    chain = read_problem(ROOT / "scenarios" / "chain.toml")
    yield Measured(timed(lambda: acfem.critical_load(chain), 2)[0])
    strip = (acfem.triangular(components=1), acfem.Quadratic([1, -1, 0, 0]), acfem.Coupling("grac", 0.8))
    yield Measured(timed(lambda: acfem.FlatInterface(acfem.Strip(*strip)).mode, 2)[0])
    command = [sys.executable, "-m", "acfem", "--help"]
    yield Measured(timed(lambda: subprocess.run(command, check=True, capture_output=True), 5)[0])
    model = toy_crack().model()
    u = np.zeros(model.size)
    assembly, state = timed(lambda: model.evaluate(u, hessian=True), 10)
    solve = timed(lambda: model.factoriser.cholesky(state.hessian).solve(state.gradient), 10)[0]
    yield Measured(assembly / (assembly + solve))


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


@measures(
    duration("Growth of the time of a relaxation in 2D, for ten times the unknowns"),
    cost("Growth of its peak memory"),
    duration("The 3D vacancy in copper"),
    cost("Peak memory of that vacancy"),
    cost("Peak memory of a large relaxation in 3D"),
)
def scaling() -> Iterator[Measured]:
    small, large = _relax("plane", 31), _relax("plane", 102)
    yield Measured(large["seconds"] / small["seconds"], f"from {small['dofs']:,} to {large['dofs']:,} unknowns")
    yield Measured(large["gb"] / small["gb"])
    vacancy = _relax("space", 5)
    agree("the vacancy's formation energy", vacancy["energy"], 1.27225, 2e-4)
    yield Measured(vacancy["seconds"], f"{vacancy['energy']:.5f} eV")
    yield Measured(vacancy["gb"])
    large = _relax("space", 8.4)
    yield Measured(large["gb"], f"{large['dofs']:,} unknowns in {large['seconds']:.0f} s")


if __name__ == "__main__":
    print(json.dumps(_relax_here(sys.argv[1], float(sys.argv[2]))))
