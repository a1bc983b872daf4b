"""Validates the verdicts against fully atomistic solutions.

    python benchmarks/verdicts.py [--tuning] [SEED...]

The reported problems have the seeds below, fixed before they were first run. Tune on --tuning, whose seeds
start at 0. If a reported problem leads to a change of the code, report on new seeds.
"""

import math
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from common import count, in_workers, print_header, print_row, random_defect
from stated import Measured, at_least, at_most, measures, run_seeded

import acfem
from acfem.catalogue.guard import study_conditions
from acfem.paths.comparison import overlap
from acfem.paths.following import follow_path
from acfem.paths.monitor import SILENT
from acfem.paths.options import Stepping
from acfem.trust.rules import ARTEFACT, PHYSICAL, UNDECIDED
from acfem.trust.verdict import judge

VERDICT_SEEDS = range(60_000, 60_200)


def _chain(rng: np.random.Generator) -> acfem.Problem:
    b = rng.uniform(2.5, 3.5)
    rho0 = 2 * math.exp(-0.95 * b) + 2 * math.exp(-1.9 * b)
    potential = acfem.MorseEAM(
        a=rng.uniform(2.5, 4), b=b, c=rng.uniform(1, 10), rho0=rho0, shells=int(rng.choice([2, 2, 3]))
    )
    coupling = acfem.Coupling(
        *[("qnl", 0), ("qnl", 0), ("qnl", 0.5), ("reflection", 0), ("qce", 0), ("bgfc", 0)][rng.integers(6)]
    )
    force = acfem.DeadLoad(1.5, rng.uniform(0.005, 0.07)) if rng.random() < 0.7 else None
    domain = acfem.Domain(
        radius=int(rng.integers(100, 400)), core=int(rng.integers(10, 30)), mesh=str(rng.choice(["graded", "lattice"]))
    )
    return acfem.Problem(acfem.chain(), potential, domain, coupling, acfem.Load(direction=1, stop=0.5, force=force))


def _plane(rng: np.random.Generator, with_defect: bool) -> acfem.Problem:
    if rng.random() < (0.4 if with_defect else 0.9):
        potential = acfem.MorseEAM(
            a=rng.uniform(2.8, 3.5), b=3, c=rng.uniform(0, 1), d=rng.uniform(-0.6, 0.2), rho0=6 * math.exp(-2.85)
        )
    else:
        potential = acfem.MorseEAM(
            a=rng.uniform(3.5, 4.5), b=3, c=rng.uniform(3, 10), rho0=6 * math.exp(-2.7), pair_weight=0.5
        )
    direction = [[[1, 0], [0, 1]], [[1, 0], [0, 1]], [[0, 0], [0, 1]], [[0.5, 0], [0, 1]], [[0.3, 0.6], [0, 1]]][
        rng.integers(5)
    ]
    coupling = acfem.Coupling(
        *[("grac", 0), ("grac", 0), ("grac", 0.5), ("bgfc", 0), ("bqce", 0), ("qce", 0)][rng.integers(6)]
    )
    domain = acfem.Domain(
        radius=int(rng.integers(20, 30)), core=int(rng.integers(7, 12)), mesh=str(rng.choice(["graded", "lattice"]))
    )
    load = acfem.Load(direction=direction, stop=0.6)
    return acfem.Problem(
        acfem.triangular(), potential, domain, coupling, load, random_defect(rng) if with_defect else []
    )


def truth(shift: float, same_mode: bool) -> str:
    """From the coupled load relative to the atomistic one on the same domain, and the two modes."""
    if abs(shift) <= 1e-3 or (same_mode and abs(shift) <= 0.05):
        return PHYSICAL
    if not same_mode and (shift < -2e-3 or shift > 0.03):
        return ARTEFACT
    return "neither"  # too near for an artefact, too far or too different for the same instability


@study_conditions()
def one_verdict(seed: int) -> tuple[str, str, str] | None:
    """None if the problem has no critical load: it starts unstable, or never fails."""
    rng = np.random.default_rng(seed)
    problem = _chain(rng) if seed % 3 == 0 else _plane(rng, with_defect=seed % 3 == 1)
    try:
        coupled = follow_path(problem, SILENT, Stepping(1e-7, modes=0))
        exact = follow_path(replace(problem, coupling=acfem.Coupling("atomistic")), SILENT, Stepping(1e-7, modes=0))
    except acfem.SolverError as error:
        print(f"{seed}: left out: {error}", file=sys.stderr)
        return None
    if not (coupled.critical and exact.critical):
        return None
    shift, cosine, found = (
        coupled.critical_load / exact.critical_load - 1,
        overlap(coupled, exact),
        judge(coupled, SILENT),
    )
    detail = (
        f"{seed} {problem.lattice.kind} {problem.coupling.label} {problem.domain.mesh} {problem.defects} shift "
        f"{shift:.5f} overlap {cosine:.2f}: {found}"
    )
    return truth(shift, cosine > 0.7), found.verdict, detail


@measures(
    at_least("Verdicts that name a physical instability or an artefact rightly"),
    at_most("Verdicts that confuse the two"),
    at_most("Verdicts that are undecided"),
)
def verdicts(seeds: Sequence[int]) -> Iterator[Measured]:
    found = [row for row in in_workers(one_verdict, seeds) if row is not None]
    counts = Counter((true, said) for true, said, _ in found)
    for true, said, detail in found:
        if said != true:
            print(f"{true} called {said}: {detail}", file=sys.stderr)
    print_header("Truth", "Called physical", "Called coupling-artefact", "Undecided")
    for true in (PHYSICAL, ARTEFACT, "neither"):
        print_row(true, *(counts[true, said] for said in (PHYSICAL, ARTEFACT, UNDECIDED)))
    yield count([said == true for true, said, _ in found if true != "neither"])
    yield count([{true, said} == {PHYSICAL, ARTEFACT} for true, said, _ in found])
    yield count([said == UNDECIDED for _, said, _ in found])


if __name__ == "__main__":
    sys.exit(run_seeded(verdicts, VERDICT_SEEDS, len(VERDICT_SEEDS), sys.argv[1:]))
