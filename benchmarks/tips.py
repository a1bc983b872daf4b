"""Crack tips: acfem against fully atomistic LAMMPS, on the same clamped domain and in the infinite crystal.

The argument "clamped" or "infinite" runs one part.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace

from common import count, in_workers, print_header
from stated import Measured, at_least, measures, run_named
from tip_systems import LIMIT_TIPS, RESOLUTION, STEPS, TIPS, Tip

# isort: split
from careful import extrapolated

import acfem

DOMAIN = acfem.Domain(radius=20, core=7.5, order=2)
AGREES = 0.02  # the fraction by which a load may lie outside the range of LAMMPS's seeds
RADII = (20, 40, 80)
LARGER_RADII = (80, 320, 5000)  # at which acfem follows the load beyond the reach of LAMMPS, to explain a miss
TOLERANCE = 0.01


def describe(result: acfem.Result) -> str:
    name = "twin" if result.values.get("twin") else result.mechanism
    return f"{name} to {result.structure}" if "structure" in result.values else name


def is_near(load: float, references: list[float]) -> bool:
    """Return whether the load is near the least of the references, or within their range."""
    return (1 - AGREES) * min(references) <= load <= max((1 + AGREES) * min(references), *references)


def clamped_row(tip: Tip) -> tuple[bool, str]:
    """Return whether acfem agrees with LAMMPS, and the row of the table."""
    loads = sorted(tip.lammps_load(DOMAIN.radius, seed) for seed in range(len(STEPS)))
    row = f"| {tip.table} | {tip.name} | {loads[0]:#.4g} to {loads[-1]:#.4g} |"
    try:
        ours = acfem.failure(tip.problem(DOMAIN), resolution=RESOLUTION, verdict=False)
    except acfem.AcfemError as error:
        return False, f"{row} {error} |"
    low, high = ours.failure_range
    agrees = is_near(low, loads)
    found = f"{low:#.4g}" + f" to {high:#.4g}" * (high > (1 + TOLERANCE) * low)
    return agrees, f"{row} {found} | {describe(ours)} | {'' if agrees else examine_miss(tip, ours)} |"


def examine_miss(tip: Tip, ours: acfem.Result) -> str:
    """Return the loads of three experiments, which test the coupling, the peer's load steps, and the minimisers."""
    atoms = tip.problem(acfem.Domain(radius=DOMAIN.radius))
    loads = (
        acfem.failure(atoms, resolution=RESOLUTION, verdict=False, courses=1).failure_load,
        tip.lammps_load(DOMAIN.radius, 0, is_fine=True),
        tip.lammps_load_from(ours),
    )
    return "; ".join(f"{load:#.4g}" for load in loads)


def clamped_load(tip: Tip, radius: float) -> float:
    problem = tip.problem(replace(DOMAIN, radius=radius))
    return acfem.failure(problem, resolution=RESOLUTION, verdict=False, courses=1).failure_load


def infinite_row(tip: Tip) -> tuple[bool, str]:
    """Return whether acfem's error bar meets the limit of LAMMPS's loads, and the row of the table.

    That limit is itself uncertain. It is fitted with the powers 1 and 3/2 of 1 / radius, and its uncertainty is the
    difference from a fit of the last two radii with the first power alone, plus the effect of the loads' resolution.
    """
    loads = [tip.lammps_load(radius, 0) for radius in RADII]
    limit = extrapolated(RADII, loads)
    uncertainty = abs(limit - extrapolated(RADII[1:], loads[1:])) + 2 * RESOLUTION * limit
    ours = acfem.failure(tip.problem(), tolerance=TOLERANCE)
    holds = abs(ours.failure_load - limit) <= ours.error_estimate + uncertainty
    cells = (
        tip.table,
        tip.name,
        ", ".join(f"{load:.4g}" for load in loads),
        f"{limit:.4g} +- {uncertainty:.3f}",
        f"{ours.failure_load:.4g} +- {ours.error_estimate:.3f}{' (miss)' * (not holds)}",
        describe(ours),
        "" if holds else "; ".join(f"{clamped_load(tip, radius):#.4g}" for radius in LARGER_RADII),
    )
    return holds, f"| {' | '.join(cells)} |"


def compare(row: Callable[[Tip], tuple[bool, str]], tips: list[Tip], *titles: str) -> Measured:
    """Print the table of these tips, and return the count of those that agree."""
    print_header("Table", "Tip", "LAMMPS", *titles, "acfem", "Mechanism", "Experiments")
    findings = []
    for agrees, line in in_workers(row, tips):
        findings.append(agrees)
        print(line, flush=True)
    return count(findings)


@measures(at_least("Clamped crack tips that agree with LAMMPS"))
def clamped() -> Iterator[Measured]:
    yield compare(clamped_row, TIPS)


@measures(at_least("Tips in the infinite crystal whose error bars meet the limit of LAMMPS"))
def infinite() -> Iterator[Measured]:
    yield compare(infinite_row, LIMIT_TIPS, "Its limit")


if __name__ == "__main__":
    sys.exit(run_named({"clamped": clamped, "infinite": infinite}, sys.argv[1:]))
