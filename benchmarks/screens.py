"""Screens potentials that come with LAMMPS, and prints a table of the states of their rows.

The results stay in results/screens, and an interrupted run resumes. The argument "lammps", "nep89" or "ace" runs one
part. The part "ace" runs only on request, and also prints the cost of each group. It needs the LAMMPS of conda-forge,
and LAMMPS_POTENTIALS must name the folder of the wheel's potentials.
"""

import os
import sys
from collections import Counter

from common import ROOT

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
STATES = ("ok", "approximate", "upper bound", "none", "failed")


def screen_lammps() -> acfem.Result:
    """They run as one screen, which keeps all cores busy."""
    OUT.mkdir(parents=True, exist_ok=True)
    for name, lines in LINES.items():
        (OUT / f"{name}.in").write_text(lines)
    potentials = [*(POTENTIALS / name for name in TABLES), *(OUT / f"{name}.in" for name in LINES)]
    return acfem.screen(potentials, OUT / "lammps", element="V")


def screen_nep89() -> acfem.Result:
    return acfem.screen(out=OUT / "nep89", calculator="foundation:nep89", element="W")


def screen_ace() -> acfem.Result:
    OUT.mkdir(parents=True, exist_ok=True)
    (OUT / "Cu-ace.in").write_text("pair_style pace\npair_coeff * * Cu-PBE-core-rep.ace Cu")
    print_costs(result := acfem.screen(OUT / "Cu-ace.in", OUT / "ace"))
    return result


PARTS = {"lammps": screen_lammps, "nep89": screen_nep89, "ace": screen_ace}


def print_costs(result: acfem.Result) -> None:
    """Print the atoms computed and the seconds of each group. The rows of one study repeat its cost."""
    studies = {(row["group"], row["atoms"], row["seconds"]): None for row in list_records(result.tables["details"])}
    for group in dict.fromkeys(study[0] for study in studies):
        atoms, seconds = zip(*(study[1:] for study in studies if study[0] == group), strict=True)
        print(f"| {group} | {len(atoms)} | {sum(atoms):,.0f} | {sum(seconds):.0f} |")


def print_counts(result: acfem.Result) -> None:
    rows = list_records(result.tables["screen"] | result.tables["details"])
    remarks = Counter(result.tables.get("remarks", {}).get("potential", ()))
    for name in result.potentials:
        own = [row for row in rows if row["potential"] == name]
        counts = Counter(read_screen_row(row)[0] for row in own)
        seconds = {row["folder"] or row["property"]: row["seconds"] for row in own}
        cells = [name, *(counts[state] for state in STATES), remarks[name], f"{sum(seconds.values()) / 60:.0f}"]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main(parts: list[str]) -> None:
    os.environ.setdefault("LAMMPS_POTENTIALS", str(POTENTIALS))
    print(f"| Potential | {' | '.join(STATES)} | Remarks | Minutes of computing |\n" + "|---" * 8 + "|")
    for part in parts or ("lammps", "nep89"):
        print_counts(PARTS[part]())


if __name__ == "__main__":
    main(sys.argv[1:])
