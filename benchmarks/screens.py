"""Screens potentials that come with LAMMPS, and prints a table of the states of their rows.

The results stay in results/screens, and an interrupted run resumes. Arguments choose some of the potentials.
"""

import os
import sys
from collections import Counter

from common import ROOT

# isort: split
from peers import POTENTIALS

import acfem
from acfem.results.tables import list_records

OUT = ROOT / "results" / "screens"
TABLES = ("Fe_mm.eam.fs", "W_zhou.eam.alloy", "VFe_mm.eam.fs", "Cu_mishin1.eam.alloy", "Al_mm.eam.fs", "Ni_u3.eam")
TABLES += ("Au_u3.eam", "Mg_mm.eam.fs", "Zr_mm.eam.fs")
LINES = {
    "Si-sw": "pair_style sw\npair_coeff * * Si.sw Si",
    "Ni-adp": "pair_style adp\npair_coeff * * Ni.adp Ni",
    "Ni-meam": "pair_style meam\npair_coeff * * library.meam Ni4 Ni.meam Ni4",
}
STATES = ("ok", "approximate", "upper bound", "none", "failed")


def list_screens() -> dict[str, dict[str, object]]:
    """Return the arguments of each screen by its name."""
    screens: dict[str, dict[str, object]] = {name.split(".")[0]: {"potentials": POTENTIALS / name} for name in TABLES}
    screens["VFe_mm"]["element"] = "V"
    OUT.mkdir(parents=True, exist_ok=True)
    for name, lines in LINES.items():
        (OUT / f"{name}.in").write_text(lines)
        screens[name] = {"potentials": OUT / f"{name}.in"}
    return screens | {"NEP89": {"calculator": "foundation:nep89", "element": "W"}}


def main(names: list[str]) -> None:
    os.environ["LAMMPS_POTENTIALS"] = str(POTENTIALS)
    screens = list_screens()
    print(f"| Potential | {' | '.join(STATES)} | Remarks | Minutes of computing |\n" + "|---" * 8 + "|")
    for name in names or screens:
        result = acfem.screen(out=OUT / name, **screens[name])
        counts = Counter(status.partition(":")[0] for status in result.tables["screen"]["status"])
        seconds = {row["folder"] or row["property"]: row["seconds"] for row in list_records(result.tables["details"])}
        remarks = len(result.tables.get("remarks", {}).get("remark", ()))
        cells = [name, *(counts[state] for state in STATES), remarks, f"{sum(seconds.values()) / 60:.0f}"]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
