"""Crack tips: acfem's coupled model against fully atomistic LAMMPS, on the same clamped domain."""

import os
from concurrent.futures import ProcessPoolExecutor

import common  # noqa: F401

# isort: split
from careful import Crystal
from peers import POTENTIALS

import acfem
from acfem import CrackTip, Load

DOMAIN = acfem.Domain(radius=24, core=7.5, order=2)
RESOLUTION = 1e-3
STEPS = 25  # of LAMMPS, up to about the answer
CLOSE_PACKED = ([1, 1, 1], [1, -1, 0])
PROBLEMS = [  # the table, its crystal, the defect and the load
    ("Cu_mishin1.eam.alloy", acfem.fcc, CrackTip(3, *CLOSE_PACKED), Load(stop=2)),
    ("Cu_mishin1.eam.alloy", acfem.fcc, CrackTip(3, *CLOSE_PACKED), Load(intensity=[0, 0.5, 1], stop=2)),
    ("Ni_u3.eam", acfem.fcc, CrackTip(3, *CLOSE_PACKED), Load(intensity=[1, 0.4], stop=2)),
    ("Al_mm.eam.fs", acfem.fcc, CrackTip(5, [0, 0, 1], [1, -1, 0]), Load(stop=2)),
    ("Fe_mm.eam.fs", acfem.bcc, CrackTip(0, [1, 1, 0], [0, 0, 1]), Load(stop=3)),
    ("Fe_mm.eam.fs", acfem.bcc, CrackTip(0, [0, 1, 0], [1, 0, 1]), Load(stop=3)),
    ("W_zhou.eam.alloy", acfem.bcc, CrackTip(0, [0, 1, 0], [0, 0, 1]), Load(stop=4)),
    ("W_zhou.eam.alloy", acfem.bcc, CrackTip(3, [1, 1, 0], [1, -1, 0]), Load(stop=4)),
]


def row(number: int) -> str:
    file, crystal, defect, load = PROBLEMS[number]
    problem = acfem.Problem(crystal(), acfem.read_eam(POTENTIALS / file), DOMAIN, None, load, [defect])
    ours, peer = acfem.failure(problem, resolution=RESOLUTION, verdict=False), Crystal(problem, file, DOMAIN.radius)
    with peer.session():
        start = problem.path.first_load
        theirs = peer.failure_load((ours.failure_load - start) / STEPS, RESOLUTION, start=start)
    name = f"{defect.describe(problem.lattice, '')}" + (f", K as {load.intensity}" if load.intensity else "")
    chance = "order" * any("chance" in warning for warning in ours.warnings)
    cells = (
        file.split(".")[0],
        name,
        f"{theirs:.4g}",
        f"{ours.failure_load / theirs - 1:+.1%}",
        ours.mechanism,
        chance,
    )
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| Table | Tip | LAMMPS | acfem | Mechanism | Warning |\n|---|---|---|---|---|---|")
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", 2))) as pool:
        for line in pool.map(row, range(len(PROBLEMS))):
            print(line, flush=True)
