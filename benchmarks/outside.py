"""Loads with an outside potential: the error estimate, the verdict and the predicted time.

    python benchmarks/outside.py [--tuning] [SEED...]

Each EAM table is computed by LAMMPS. The reference is the same table read by acfem, at a third of the tolerance. That
blends energies and certifies every step, so it shares neither the coupling nor the solvers.
The reported problems have the seeds below, fixed before they were first run. Tune on --tuning, whose seeds start at 0.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from common import count, in_workers
from stated import Measured, at_least, measures, run_seeded

# isort: split
from peers import POTENTIALS, pair_commands

import acfem

SEEDS = range(160_000, 160_020)
FCC = [("Cu_mishin1.eam.alloy", "Cu"), ("NiAlH_jea.eam.alloy", "Ni"), ("Al_zhou.eam.alloy", "Al")]
BCC = [("Fe_mm.eam.fs", "Fe"), ("W_zhou.eam.alloy", "W"), ("CuTa.eam.alloy", "Ta"), ("VFe_mm.eam.fs", "V")]
CLOSE_PACKED = [[1, 1, -2], [1, 1, 1], [1, -1, 0]]


class Outcome(NamedTuple):
    holds: bool
    verdict: str
    atoms: int
    clocks: list[float]  # the time left that is predicted after the first model, over the true one; for both readers
    first_clock: float  # the same before the first model, through LAMMPS


class Clock(acfem.Monitor):
    """Keeps the predictions of the remaining time."""

    def __init__(self) -> None:
        self.predictions: list[tuple[float, float]] = []

    def expect(self, seconds: float) -> None:
        self.predictions.append((time.monotonic(), seconds))

    def ratios(self) -> list[float]:
        return [seconds / (time.monotonic() - moment) for moment, seconds in self.predictions]


def draw(rng: np.random.Generator, kind: int) -> tuple[tuple[str, str], acfem.Lattice, acfem.Load, object]:
    """Return a void, a slit, a notch, a screw dislocation or a sharp crack, with its table, crystal and load."""
    fcc, bcc = FCC[rng.integers(len(FCC))], BCC[rng.integers(len(BCC))]
    tension = acfem.Load(direction=np.diag([rng.uniform(0, 1), 1, 0]), stop=0.15)
    mixed = acfem.Load(intensity=[1, rng.uniform(0, 0.3)])
    return [
        (fcc, acfem.fcc(orientation=CLOSE_PACKED, columns=True), tension, acfem.Void(rng.uniform(1.5, 3))),
        (bcc, acfem.bcc(columns=True), tension, acfem.Crack(int(rng.choice([4, 6, 8])), 5)),
        (fcc, acfem.fcc(), mixed, acfem.CrackTip(3, [1, 1, 1], [1, -1, 0])),
        (bcc, acfem.bcc(), acfem.Load(stop=6), acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1])),
        (bcc, acfem.bcc(), acfem.Load(), acfem.CrackTip(0, [1, 1, 0], [1, -1, 0])),
    ][kind]


def outcome(seed: int) -> Outcome:
    rng = np.random.default_rng(seed)
    ((file, element), lattice, load, defect), tolerance = draw(rng, seed % 5), float(10 ** rng.uniform(-2.3, -1.7))
    outside, native = (
        acfem.from_lammps(pair_commands(file, [element]), element),
        acfem.read_eam(POTENTIALS / file, element),
    )
    results, ratios = [], []
    for potential, fraction in ((outside, 1), (native, 1 / 3)):
        problem, clock = acfem.Problem(lattice, potential, load=load, defects=[defect]), Clock()
        results.append(
            acfem.critical_load(problem, tolerance=fraction * tolerance, verdict=fraction == 1, monitor=clock)
        )
        ratios.append(clock.ratios())
    ours, theirs = results
    error = ours.critical_load - theirs.critical_load
    print(
        f"{seed} {file}: load {theirs.critical_load:.5g}, error {error:+.1e}, estimates {ours.error_estimate:.1e} "
        f"and {theirs.error_estimate:.1e}; {ours.verdict}; {ours.atoms_computed:,} atoms; "
        f"clocks {ratios[0][0]:.2f}, {ratios[0][1]:.2f}, {ratios[1][0]:.2f}. {ours.headline}",
        file=sys.stderr,
    )
    holds = abs(error) <= ours.error_estimate + theirs.error_estimate
    return Outcome(holds, ours.verdict, ours.atoms_computed, [ratios[0][1], ratios[1][0]], ratios[0][0])


@measures(
    at_least("Loads with an outside potential that agree within the two estimates"),
    at_least("Their verdicts that are `physical`"),
)
def outside_loads(seeds: Sequence[int]) -> Iterator[Measured]:
    holds, verdicts, atoms, clocks, first = map(np.array, zip(*in_workers(outcome, seeds), strict=True))
    print(f"The atoms computed have the median {np.median(atoms):,.0f}, and the maximum {atoms.max():,}.")
    for name, ratios in (("at the start", first), ("through LAMMPS", clocks[:, 0]), ("natively", clocks[:, 1])):
        within = np.sum(np.abs(np.log2(ratios)) <= 1)
        print(
            f"The predicted time {name} is within a factor of 2 in {within}: {ratios.min():.2f} to {ratios.max():.2f}."
        )
    yield count(holds)
    yield count(verdicts == "physical")


if __name__ == "__main__":
    sys.exit(run_seeded(outside_loads, SEEDS, 10, sys.argv[1:]))
