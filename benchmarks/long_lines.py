"""Validates kink pairs and binding energies against fully atomistic LAMMPS, and measures the line-tension model."""

import sys

import common  # noqa: F401
from careful import extrapolated
from careful_barriers import centred_between_valleys
from careful_lines import binding_energy, kink_pair_energy
from peers import POTENTIALS

import acfem
from acfem.lattice.places import interstice
from acfem.paths.equilibrium import place_line_defect
from acfem.paths.monitor import SILENT

SCREW = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1], plane=[1, 0, -1])
TIP = acfem.CrackTip(3, [1, 1, 1], [1, -1, 0])
KINKS = [("Fe_mm.eam.fs", "Fe", 120), ("VFe_mm.eam.fs", "V", 100), ("CuTa.eam.alloy", "Ta", 80)]
SOLUTES = [  # the name, the file and its host, the lattice, the defect, the load and the solute
    ("Screw", "FeP_mm.eam.fs", "Fe", acfem.bcc(), SCREW, None, "P"),
    ("Screw", "VFe_mm.eam.fs", "V", acfem.bcc(), SCREW, None, "Fe"),
    ("Screw", "Fe_mm.eam.fs", "Fe", acfem.bcc(), SCREW, None, "vacancy"),
    ("Notch at K = 0.3", "NiAlH_jea.eam.alloy", "Ni", acfem.fcc(), TIP, 0.3, "H"),
]


def kinks() -> None:
    print("| Table | acfem | Radius 20 | Radius 40 | Their limit | Line tension | Its error |\n" + "|---" * 7 + "|")
    for file, host, periods in KINKS:
        problem = acfem.Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / file, host), defects=[SCREW])
        result, centred = (
            acfem.kink_pair(problem, tolerance=0.03),
            centred_between_valleys(place_line_defect(problem, SILENT)),
        )
        # The kinks attract each other like 1 / length, so the line grows together with the radius.
        found = [kink_pair_energy(centred, file, 20 * size, size * periods, enough=3e-4) for size in (1, 2)]
        ours = f"{result.kink_pair_energy:.3f} +- {result.error_estimate:.3f}"
        theirs = " | ".join(
            f"{value:.3f}" for value in (*found, extrapolated((20, 40), found), result.line_tension_energy)
        )
        error = result.line_tension_energy / result.kink_pair_energy - 1
        print(f"| {host} in {file.split('.')[0]} | {ours} | {theirs} | {error:+.0%} |", flush=True)


def solutes() -> None:
    print("| Defect | Table | Solute | acfem | LAMMPS, radius 14 |\n" + "|---" * 5 + "|")
    for name, file, host, lattice, defect, load, solute in SOLUTES:
        potential = acfem.read_eam(POTENTIALS / file, host)
        problem = acfem.Problem(lattice, potential, load=acfem.Load(start=load), defects=[defect])
        result = acfem.binding(problem, solute, tolerance=0.02, reach=2)
        sites, problem = result.tables["sites"], place_line_defect(problem, SILENT)
        best = ((sites["x"] - result.strongest_site[0]) ** 2 + (sites["y"] - result.strongest_site[1]) ** 2).argmin()
        place = None if result.solute_site == "substitutional" else interstice(problem.lattice, "", result.solute_site)
        element, position = None if solute == "vacancy" else solute, [sites[axis][best] for axis in "xyz"]
        theirs = binding_energy(problem, file, 14, 15, element, position, place)
        ours = f"{result.binding_energy:.4f} +- {result.error_estimate:.4f}"
        print(
            f"| {name} | {host} in {file.split('.')[0]} | {solute} | {ours} | {theirs:.4f} |",
            *result.warnings,
            flush=True,
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("kinks", "solutes"):
        {"kinks": kinks, "solutes": solutes}[part]()
