"""The error estimates of point defects in periodic cells, against far larger corrected cells in LAMMPS.

    python benchmarks/points.py [--tuning] [SEED...]

The reported problems have the seeds below, fixed before they were first run. Tune on --tuning, whose seeds start at 0.
"""

import sys
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from common import count, in_workers
from stated import Measured, at_least, at_most, measures, run_seeded

# isort: split
from careful_cells import relax_cell
from peers import POTENTIALS

import acfem
from acfem.lattice.miller import in_frame

SEEDS = range(120_000, 120_036)
ATOMS_RATIO = 8  # of the reference to acfem's last cell, which makes its error 32 times smaller
NO_DIPOLE = 1e-3  # eV; a smaller one is that of a defect that does not relax, and is only rounding
ALLOY = "NiAlH_jea.eam.alloy"
HOSTS = [  # the name, the table or LAMMPS's commands, the element, the crystal, and the solutes
    ("fcc Cu", "Cu_mishin1.eam.alloy", "Cu", acfem.fcc, []),
    ("fcc Ni", ALLOY, "Ni", acfem.fcc, ["Al", "H"]),
    ("bcc Fe", "VFe_mm.eam.fs", "Fe", acfem.bcc, ["V"]),
    ("bcc W", "W_zhou.eam.alloy", "W", acfem.bcc, []),
    ("hcp Mg", "Mg_mm.eam.fs", "Mg", acfem.hcp, []),
    ("B2 NiAl", ALLOY, "Ni", partial(acfem.b2, ["Ni", "Al"]), ["H"]),
    ("L12 Ni3Al", ALLOY, "Ni", partial(acfem.l12, ["Ni", "Al"]), ["H"]),
    ("diamond Si, SW", ["pair_style sw", f"pair_coeff * * {POTENTIALS}/Si.sw Si"], "Si", acfem.diamond, []),
    ("fcc Ni, ADP", ["pair_style adp", f"pair_coeff * * {POTENTIALS}/Ni.adp Ni"], "Ni", acfem.fcc, []),
]


def random_defects(rng: np.random.Generator, lattice: acfem.Lattice, solutes: list[str]) -> list:
    solute = str(rng.choice(solutes)) if solutes else None
    neighbour = in_frame(lattice, lattice.bonds(1.5 * lattice.nearest.reach).by_site[0].vectors)
    neighbour = neighbour[rng.integers(len(neighbour))].tolist()
    site = str(rng.choice([name for name, _ in lattice.prototype.interstices]))
    choices = [
        [acfem.Vacancies(at=[neighbour])],
        [acfem.Vacancies(at=[[0, 0, 0], neighbour])],
        [acfem.Void(rng.uniform(0.75, 1.3))],
        [acfem.Dumbbell([[1, 0, 0], [1, 1, 0], [1, 1, 1]][rng.integers(3)], None if solute == "H" else solute)],
        [acfem.Interstitial(at=site, element=solute)],
    ]
    if solute not in (None, "H"):
        choices.append([acfem.Impurity(element=solute), acfem.Vacancies(at=[neighbour])])
    return choices[rng.integers(len(choices))]


def outcome(seed: int) -> tuple[float, float]:
    """Return the estimate over the true error, and the error of the dipole relative to its largest entry."""
    rng, (name, file, element, crystal, solutes) = np.random.default_rng(seed), HOSTS[seed % len(HOSTS)]
    potential = (
        acfem.from_lammps(file, element) if isinstance(file, list) else acfem.read_eam(POTENTIALS / file, element)
    )
    lattice, strain = acfem.stress_free(crystal(), potential), rng.uniform(-0.01, 0.02, 3) * rng.integers(2)
    load, defects = acfem.Load(base=np.diag(1 + strain)), random_defects(rng, lattice, solutes)
    problem = acfem.Problem(lattice, potential, load=load, defects=defects)
    result = acfem.relax(problem, tolerance=float(10 ** rng.uniform(-3, -1.7)))
    width = int(np.ceil((ATOMS_RATIO * result.cell_atoms * lattice.volume) ** (1 / 3) / lattice.spacing))
    reference = relax_cell(problem, file, width, 1e-4, result.fields)
    error, dipole = result.relaxation_energy - reference.energy, np.array(result.dipole)
    misfit = np.abs(dipole - reference.dipole).max() / max(np.abs(reference.dipole).max(), NO_DIPOLE)
    print(
        f"{seed} {name}: {result.cell_atoms} atoms against {reference.atoms}; error {error:+.1e}, estimate "
        f"{result.error_estimate:.1e}, met {result.tolerance_met}; dipole {misfit:.1%}. {result.headline}",
        file=sys.stderr,
    )
    return result.error_estimate / max(abs(error), 1e-12), misfit


@measures(at_least("Error estimates of point defects that hold"), at_most("The largest difference of their dipoles"))
def points(seeds: Sequence[int]) -> Iterator[Measured]:
    ratios, misfits = np.array(list(in_workers(outcome, seeds))).T
    print(f"The median overestimate is {np.median(ratios):.2g}.")
    yield count(ratios >= 1)
    yield Measured(round(100 * misfits.max(), 1), f"per cent; {np.median(misfits):.1%} in the median")


if __name__ == "__main__":
    sys.exit(run_seeded(points, SEEDS, 18, sys.argv[1:]))
