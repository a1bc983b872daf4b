"""Runs the benchmarks, or those named, and prints a Markdown table. Exits 1 if a target is missed."""

import os
import sys

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "ACFEM_THREADS": "1"}

import budgets
import expensive
import kernels
import lammps_studies
import long_paths
import migration
from peers import POTENTIALS

BENCHMARKS = {
    "studies": budgets.studies,
    "forces": kernels.forces,
    "hessian": kernels.hessian,
    "scaling": budgets.scaling,
    "short-slit": lammps_studies.short_slit,
    "long-slit": lammps_studies.long_slit,
    "huge-slit": lammps_studies.huge_slit,
    "snap-slit": lammps_studies.snap_slit,
    "sheared-void": lammps_studies.sheared_void,
    "notch": lammps_studies.notch,
    "iron-crack": lammps_studies.iron_crack,
    "clamped-tip": long_paths.clamped_tip,
    "sheet": lammps_studies.sheet,
    "small-void": lammps_studies.small_void,
    "large-void": lammps_studies.large_void,
    "snap-vacancy": lammps_studies.snap_vacancy,
    "migration": migration.vacancies,
    "peierls-barrier": migration.screw,
    "kink-pair": migration.kinks,
    "nep89-barrier": migration.nep89,
    "costs": expensive.costs,
    "nep89": expensive.nep89,
    "chgnet": expensive.chgnet,
}


def main(names: list[str]) -> int:
    os.environ["LAMMPS_POTENTIALS"] = str(POTENTIALS)
    if unknown := set(names) - set(BENCHMARKS):
        raise SystemExit(f"unknown benchmark {unknown.pop()}; choose from: {', '.join(BENCHMARKS)}")
    missed = 0
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    for name in names or BENCHMARKS:
        for row in BENCHMARKS[name]():
            missed += row.met is not None and not row.met
            print(
                f"| {row.work} | {row.figure} | {row.target} | "
                f"{'' if row.met is None else 'yes' if row.met else 'NO'} |",
                flush=True,
            )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
