"""Validates kink pairs and binding energies against fully atomistic LAMMPS, and measures the line-tension model."""

import sys
from collections.abc import Iterator

from common import count, print_header, print_row
from stated import Measured, at_least, measures, run_named

# isort: split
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
AGREES = 0.01  # relatively, for a binding energy
KINKS = [("Fe_mm.eam.fs", "Fe", 120), ("VFe_mm.eam.fs", "V", 100), ("CuTa.eam.alloy", "Ta", 80)]
SOLUTES = [  # the name, the file and its host, the lattice, the defect, the load and the solute
    ("Screw", "FeP_mm.eam.fs", "Fe", acfem.bcc(), SCREW, None, "P"),
    ("Screw", "VFe_mm.eam.fs", "V", acfem.bcc(), SCREW, None, "Fe"),
    ("Screw", "Fe_mm.eam.fs", "Fe", acfem.bcc(), SCREW, None, "vacancy"),
    ("Notch at K = 0.3", "NiAlH_jea.eam.alloy", "Ni", acfem.fcc(), TIP, 0.3, "H"),
]


@measures(at_least("Kink pairs whose error bars meet the limit of LAMMPS"))
def kinks() -> Iterator[Measured]:
    print_header("Table", "acfem", "Radius 20", "Radius 40", "Their limit", "Line tension", "Its error")
    holds = []
    for file, host, periods in KINKS:
        problem = acfem.Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / file, host), defects=[SCREW])
        result, centred = (
            acfem.kink_pair(problem, tolerance=0.03),
            centred_between_valleys(place_line_defect(problem, SILENT)),
        )
        # The kinks attract each other like 1 / length, so the line grows together with the radius.
        found = [kink_pair_energy(centred, file, 20 * size, size * periods, enough=3e-4) for size in (1, 2)]
        ours = f"{result.kink_pair_energy:.3f} +- {result.error_estimate:.3f}"
        limit = extrapolated((20, 40), found)
        theirs = (f"{value:.3f}" for value in (*found, limit, result.line_tension_energy))
        error = result.line_tension_energy / result.kink_pair_energy - 1
        print_row(f"{host} in {file.split('.')[0]}", ours, *theirs, f"{error:+.0%}")
        holds.append(abs(result.kink_pair_energy - limit) <= result.error_estimate)
    yield count(holds)


@measures(at_least("Binding energies to a line within 1% of LAMMPS"))
def solutes() -> Iterator[Measured]:
    print_header("Defect", "Table", "Solute", "acfem", "LAMMPS, radius 14", "Warnings")
    agrees = []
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
        print_row(name, f"{host} in {file.split('.')[0]}", solute, ours, f"{theirs:.4f}", " ".join(result.warnings))
        agrees.append(abs(result.binding_energy / theirs - 1) <= AGREES)
    yield count(agrees)


if __name__ == "__main__":
    sys.exit(run_named({"kinks": kinks, "solutes": solutes}, sys.argv[1:]))
