"""Crack tips: acfem against fully atomistic LAMMPS, on the same clamped domain and in the infinite crystal.

    python benchmarks/tips.py [clamped | infinite]

Exits 1 if more than one clamped tip in 30 disagrees, or if an error bar does not hold.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "ACFEM_THREADS": "1"}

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


TABLES = {  # the function for a row, its tips, the header, and the misses that are allowed
    "clamped": (clamped_row, TIPS, ["LAMMPS", "acfem", "Mechanism", "Experiments"], len(TIPS) // 30),
    "infinite": (infinite_row, LIMIT_TIPS, ["LAMMPS", "Its limit", "acfem", "Mechanism", "Experiments"], 0),
}


def main(names: list[str]) -> int:
    has_failed = False
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", 2))) as pool:
        for row, tips, header, allowed in (TABLES[name] for name in names or TABLES):
            print(f"| Table | Tip | {' | '.join(header)} |\n{'|---' * (len(header) + 2)}|")
            misses = 0
            for agrees, line in pool.map(row, tips):
                misses += not agrees
                print(line, flush=True)
            print(f"\n{len(tips) - misses} of {len(tips)} agree.\n")
            has_failed |= misses > allowed
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
