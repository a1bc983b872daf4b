"""Validates barriers against ASE's climbing-image band on LAMMPS's forces, and their error estimates.

The band runs in the same clamped domain. Each estimate at a tolerance of 2% is compared with the answer at 0.2%.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from common import count, print_header, print_row
from stated import Measured, at_least, measures, run_checks

# isort: split
from careful_barriers import band_barriers
from peers import POTENTIALS

import acfem
from acfem import CrackTip, Dislocation, Dumbbell, Impurity, Interstitial, Load, Vacancies

VACANCY, SCREW = Vacancies(at=[0, 0, 0]), Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1], plane=[1, 0, -1])
AGREES = 2e-3  # relatively, with the band
FCC, BCC, HCP = acfem.fcc(), acfem.bcc(), acfem.hcp()
CASES = [  # the name, the file and its host, the lattice, the defects, the load and the radius
    ("Vacancy", "Cu_mishin1.eam.alloy", "Cu", FCC, [VACANCY], None, 3),
    ("Vacancy", "Al_mm.eam.fs", "Al", FCC, [VACANCY], None, 3),
    ("Vacancy", "Fe_mm.eam.fs", "Fe", BCC, [VACANCY], None, 3.5),
    ("Vacancy", "W_zhou.eam.alloy", "W", BCC, [VACANCY], None, 3.5),
    ("Vacancy", "Mg_mm.eam.fs", "Mg", HCP, [VACANCY], None, 4),
    ("Vacancy", "Zr_mm.eam.fs", "Zr", HCP, [VACANCY], None, 4),
    ("Octahedral H", "NiAlH_jea.eam.alloy", "Ni", FCC, [Interstitial(at="octahedral", element="H")], None, 3),
    ("Vacancy beside P", "FeP_mm.eam.fs", "Fe", BCC, [VACANCY, Impurity(at=[0.5] * 3, element="P")], None, 3.5),
    ("[100] dumbbell", "Cu_mishin1.eam.alloy", "Cu", FCC, [Dumbbell([1, 0, 0])], None, 3),
    ("[110] dumbbell", "Fe_mm.eam.fs", "Fe", BCC, [Dumbbell([1, 1, 0])], None, 3.5),
    ("Screw", "Fe_mm.eam.fs", "Fe", BCC, [SCREW], None, 12),
    ("Screw at 0.8 GPa", "Fe_mm.eam.fs", "Fe", BCC, [SCREW], 0.8, 12),
    ("Degenerate screw", "W_zhou.eam.alloy", "W", BCC, [SCREW], None, 12),
    ("Screw", "VFe_mm.eam.fs", "V", BCC, [SCREW], None, 12),
    ("Crack on (110)[1-10] at K = 1", "Fe_mm.eam.fs", "Fe", BCC, [CrackTip(0, [1, 1, 0], [1, -1, 0])], 1.0, 12),
]


@measures(at_least("Barriers within 0.2% of a nudged elastic band"), at_least("Error estimates of barriers that hold"))
def bands() -> Iterator[Measured]:
    print_header("Defect", "Table", "Saddles", "acfem", "Band", "Infinite crystal", "Estimate over error")
    agrees, holds = [], []
    for name, file, host, lattice, defects, load, radius in CASES:
        potential = acfem.read_eam(POTENTIALS / file, host)
        problem = acfem.Problem(lattice, potential, load=Load(start=load), defects=defects)
        clamped = acfem.barrier(replace(problem, domain=acfem.Domain(radius=radius)), frequency=False)
        try:
            enough = 2e-3 if problem.line_defect is None else 3e-4
            band = band_barriers(clamped, file, list(potential.elements), 9, enough)[0]
        except Exception:  # LAMMPS raises no class of its own
            band = np.nan
        rough, fine = (acfem.barrier(problem, tolerance=tolerance, frequency=False) for tolerance in (2e-2, 2e-3))
        if fine.dofs == rough.dofs:  # the reference must be a larger model
            fine = acfem.barrier(problem, tolerance=rough.error_estimate / rough.barrier / 2, frequency=False)
        margin = rough.error_estimate / np.abs(rough.barrier - fine.barrier)
        barriers = ("diverges" if np.isnan(one) else f"{one:.4g}" for one in (clamped.barrier, band, fine.barrier))
        print_row(name, file.split(".")[0], clamped.saddles, *barriers, f"{margin:.2g}")
        agrees.append(abs(clamped.barrier / band - 1) <= AGREES)
        holds.append(margin >= 1)
    yield count(agrees)
    yield count(holds)


if __name__ == "__main__":
    sys.exit(run_checks([bands]))
