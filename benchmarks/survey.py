"""Failure loads of voids and slits in real metals, against fully atomistic LAMMPS on the same domain.

    python benchmarks/survey.py [--tuning] [SEED...]

The reported problems have the seeds below, fixed before they were first run. Tune on --tuning, whose seeds start at 0.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from common import count, in_workers, print_header
from references import kept_load
from stated import Measured, at_least, at_most, measures, run_seeded

# isort: split
from careful import Crystal
from peers import POTENTIALS

import acfem
from acfem.quantities import show

SEEDS = range(70_000, 70_033)  # the last is the 3D void
AGREES = 0.02
TABLES = [
    ("Cu_mishin1.eam.alloy", "Cu"), ("Ni_u3.eam", "Ni"), ("Fe_mm.eam.fs", "Fe"), ("Ag_u3.eam", "Ag"),
    ("Al_mm.eam.fs", "Al"), ("W_zhou.eam.alloy", "W"), ("Au_u3.eam", "Au"), ("NiAlH_jea.eam.alloy", "Ni"),
    ("Cu_u3.eam", "Cu"), ("Pt_u3.eam", "Pt"),
]  # fmt: skip
ORIENTATIONS = {
    acfem.fcc: [
        [[1, 1, -2], [1, 1, 1], [1, -1, 0]],
        [[0, 0, 1], [1, 1, 0], [-1, 1, 0]],
        [[1, 1, 0], [0, 0, 1], [1, -1, 0]],
    ],
    acfem.bcc: [
        [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
        [[0, 0, 1], [1, 1, 0], [-1, 1, 0]],
        [[1, -1, 0], [1, 1, 0], [0, 0, 1]],
    ],
}
LOADS = {
    "strain yy": acfem.Load(direction=np.diag([0, 1, 0]), stop=0.15),
    "biaxial": acfem.Load(direction=np.diag([1, 1, 0]), stop=0.1),
    "shear": acfem.Load(direction=[[0, 1, 0], [0, 0, 0], [0, 0, 0]], stop=0.15),
    "stress yy": acfem.Load(stress=np.diag([0, 1, 0]), stop=40),
}


@dataclass(frozen=True)
class Case:
    problem: acfem.Problem
    file: str
    spread: float
    label: str


def case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    file, element = TABLES[0 if seed == SEEDS[-1] else seed % len(TABLES)]
    potential, crystal = acfem.read_eam(POTENTIALS / file, element), acfem.bcc if element in ("Fe", "W") else acfem.fcc
    if seed == SEEDS[-1]:
        lattice, load = acfem.stress_free(crystal(), potential), acfem.Load(direction=np.diag([0, 1, 0]), stop=0.15)
        problem = acfem.Problem(
            lattice, potential, acfem.Domain(radius=9, core=3.5, centre="defects"), None, load, [acfem.Void(2)]
        )
        return Case(problem, file, 3.0, "3D void 2 | cube | strain yy")
    axes = ORIENTATIONS[crystal][rng.integers(3)]
    lattice = acfem.stress_free(crystal(1, axes, columns=True), potential)
    if rng.random() < 0.5:
        defect, name = acfem.Void(size := float(rng.choice([2, 2.5, 3, 4]))), "void"
    else:
        defect, name = acfem.Crack(size := int(rng.choice([6, 8, 10])), 3 if axes[1] == [1, 1, 1] else 5), "slit"
    load = list(LOADS)[rng.integers(4) if name == "void" else rng.choice([0, 1, 3])]
    domain = acfem.Domain(radius=24, core=10, centre="defects")
    plane = "".join(map(str, axes[1])) + " / " + "".join(map(str, axes[2]))
    return Case(
        acfem.Problem(lattice, potential, domain, None, LOADS[load], [defect]),
        file,
        5.0,
        f"{name} {size:g} | {plane} | {load}",
    )


def reference(seed: int, found: Case) -> float | None:
    """In steps of a strain of 0.1%, and then by bisection to 0.1% of the load."""

    def run_lammps() -> float | None:
        problem = found.problem
        step = 1e-3 / np.abs(problem.path.velocity.F).max()
        with Crystal(problem, found.file, problem.domain.radius).session() as crystal:
            return crystal.failure_load(step, 1e-3, found.spread)

    return kept_load(f"survey, seed {seed}", run_lammps)


def relative_shift(ours: float | None, theirs: float | None) -> float:
    return 0.0 if ours is theirs is None else (ours or np.inf) / (theirs or np.inf) - 1


def outcome(seed: int) -> tuple[str, str]:
    """Its name, and a row of the table."""
    found, began = case(seed), time.process_time()
    theirs, between = reference(seed, found), time.process_time()
    row = f"| {found.file} | {found.label} | {show(theirs, 4)} |"
    solve = partial(acfem.failure, found.problem, spread=found.spread, resolution=1e-3)
    try:
        result = solve(verdict=False)
        # The verdict doubles the time, so it is asked only about a load that disagrees. In 3D it would take too long.
        if abs(relative_shift(result.failure_load, theirs)) > AGREES and found.problem.lattice.dim < 3:
            result = solve(verdict=True)
    except acfem.AcfemError as error:
        print(f"{seed}: {error}", file=sys.stderr)
        return "ERROR", f"{row} {error} |"
    ours, verdict = result.failure_load, result.values.get("verdict", "")
    shift = relative_shift(ours, theirs)
    doubts = [verdict] * (verdict not in ("physical", "")) + ["chance"] * any("on chance" in w for w in result.warnings)
    name = "agrees" if abs(shift) <= AGREES else "warned" if doubts else "WRONG"
    span = f" to {relative_shift(result.failure_range[1], theirs):+.1%}" if "chance" in doubts else ""
    times = f"LAMMPS {between - began:.0f} s, acfem {time.process_time() - between:.0f} s"
    print(
        f"{seed}: {name} {shift:+.2%}; {times}; {result.headline}",
        file=sys.stderr,
    )
    return name, f"{row} {shift:+.1%}{span} | {result.values.get('mechanism', '')} | {', '.join(doubts)} |"


@measures(
    at_least("Voids and slits that fail within 2% of LAMMPS"),
    at_most("Voids and slits that miss it without a warning, or have no answer"),
)
def survey(seeds: Sequence[int]) -> Iterator[Measured]:
    names, rows = zip(*in_workers(outcome, seeds), strict=True)
    print_header("Table", "Defect", "Plane / front", "Load", "LAMMPS", "acfem", "Mechanism", "Warning")
    print(*rows, sep="\n")
    yield count([name == "agrees" for name in names])
    yield count([name in ("WRONG", "ERROR") for name in names])


if __name__ == "__main__":
    sys.exit(run_seeded(survey, SEEDS, 10, sys.argv[1:]))
