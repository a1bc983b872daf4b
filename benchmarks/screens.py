"""Screens potentials that come with LAMMPS, and prints a table of the states of their rows.

The results stay in results/screens, and an interrupted run resumes. The argument "lammps", "nep89" or "ace" runs one
part. The part "ace" runs only on request, and also prints the cost of each group. It needs the LAMMPS of conda-forge,
and LAMMPS_POTENTIALS must name the folder of the wheel's potentials.
"""

import os
import sys
from collections import Counter
from collections.abc import Iterator

from common import ROOT, count, print_header, print_row
from stated import Measured, at_least, measures, run_named

# isort: split
from peers import POTENTIALS

import acfem
from acfem.results.screens import read_screen_row
from acfem.tables import list_records

OUT = ROOT / "results" / "screens"
TABLES = ("Fe_mm.eam.fs", "W_zhou.eam.alloy", "VFe_mm.eam.fs", "Cu_mishin1.eam.alloy", "Al_mm.eam.fs", "Ni_u3.eam")
TABLES += ("Au_u3.eam", "Mg_mm.eam.fs", "Zr_mm.eam.fs")
LINES = {
    "Si-sw": "pair_style sw\npair_coeff * * Si.sw Si",
    "Ni-adp": "pair_style adp\npair_coeff * * Ni.adp Ni",
    "Ni-meam": "pair_style meam\npair_coeff * * library.meam Ni4 Ni.meam Ni4",
}
ANSWERED = ("ok", "approximate", "upper bound")
STATES = (*ANSWERED, "none", "failed")


@measures(at_least("Rows with a value or a bound, in the screens of LAMMPS's potentials"))
def screen_lammps() -> Iterator[Measured]:
    """They run as one screen, which keeps all cores busy."""
    OUT.mkdir(parents=True, exist_ok=True)
    for name, lines in LINES.items():
        (OUT / f"{name}.in").write_text(lines)
    potentials = [*(POTENTIALS / name for name in TABLES), *(OUT / f"{name}.in" for name in LINES)]
    yield count_answers(acfem.screen(potentials, OUT / "lammps", element="V"))


@measures(at_least("Rows with a value or a bound, in the screen of NEP89"))
def screen_nep89() -> Iterator[Measured]:
    yield count_answers(acfem.screen(out=OUT / "nep89", calculator="foundation:nep89", element="W"))


def screen_ace() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    (OUT / "Cu-ace.in").write_text("pair_style pace\npair_coeff * * Cu-PBE-core-rep.ace Cu")
    print_costs(result := acfem.screen(OUT / "Cu-ace.in", OUT / "ace"))
    count_answers(result)


def print_costs(result: acfem.Result) -> None:
    """Print the atoms computed and the seconds of each group. The rows of one study repeat its cost."""
    studies = {(row["group"], row["atoms"], row["seconds"]): None for row in list_records(result.tables["details"])}
    for group in dict.fromkeys(study[0] for study in studies):
        atoms, seconds = zip(*(study[1:] for study in studies if study[0] == group), strict=True)
        print_row(group, len(atoms), f"{sum(atoms):,.0f}", f"{sum(seconds):.0f}")


def count_answers(result: acfem.Result) -> Measured:
    """Print the states of each potential's rows, and return the count of those with a value or a bound."""
    print_header("Potential", *STATES, "Remarks", "Minutes of computing")
    rows = list_records(result.tables["screen"] | result.tables["details"])
    remarks = Counter(result.tables.get("remarks", {}).get("potential", ()))
    for name in result.potentials:
        own = [row for row in rows if row["potential"] == name]
        counts = Counter(read_screen_row(row)[0] for row in own)
        seconds = {row["folder"] or row["property"]: row["seconds"] for row in own}
        print_row(name, *(counts[state] for state in STATES), remarks[name], f"{sum(seconds.values()) / 60:.0f}")
    return count([read_screen_row(row)[0] in ANSWERED for row in rows])


if __name__ == "__main__":
    os.environ.setdefault("LAMMPS_POTENTIALS", str(POTENTIALS))
    if sys.argv[1:] == ["ace"]:
        screen_ace()
    else:
        sys.exit(run_named({"lammps": screen_lammps, "nep89": screen_nep89}, sys.argv[1:]))
