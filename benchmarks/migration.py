"""Barriers and kinks against a careful user of LAMMPS, who drags a reaction coordinate over half of the way."""

from collections.abc import Iterator

from common import agree, ratio, timed
from stated import Measured, atoms, measures, speed

# isort: split
import foundation
from careful import Crystal, Cylinder, extrapolated
from careful_barriers import centred_between_valleys, migration_barrier, peierls_barrier
from careful_lines import kink_pair_energy
from lammps_studies import COPPER, IRON
from peers import POTENTIALS

import acfem
from acfem.paths.equilibrium import place_line_defect
from acfem.paths.monitor import SILENT

SCREW = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1], plane=[1, 0, -1])


@measures(speed("Migration of a vacancy in Cu, to 1e-2"), speed("Migration of a vacancy in Fe, to 1e-2"))
def vacancies() -> Iterator[Measured]:
    """The peer solves two cells, so that it has an error estimate too. Neither side computes an attempt frequency."""
    for name, lattice, file, widths in (("Cu", acfem.fcc(), COPPER, (4, 5)), ("Fe", acfem.bcc(), IRON, (5, 7))):
        problem = acfem.Problem(lattice, acfem.read_eam(POTENTIALS / file), defects=[acfem.Vacancies([[0, 0, 0]])])
        ours, result = timed(lambda p=problem: acfem.barrier(p, tolerance=1e-2, frequency=False), 3)
        theirs, found = timed(lambda p=problem, f=file, w=widths: [migration_barrier(p, f, n) for n in w], 3)
        agree(f"the vacancy in {name}", result.barrier, found[-1], 2e-3)
        yield ratio(ours, theirs)


@measures(speed("Peierls barrier of Fe, to 1e-2"))
def screw() -> Iterator[Measured]:
    """The peer is told where the core lies. It extrapolates from three radii."""
    problem = acfem.Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / IRON), defects=[SCREW])
    ours, result = timed(lambda: acfem.barrier(problem, tolerance=1e-2), 2)
    centred = centred_between_valleys(place_line_defect(problem, SILENT))

    def solve(radius: float) -> tuple[float, float]:
        with Crystal(centred, IRON, radius).session() as crystal:
            return crystal.area, peierls_barrier(crystal)

    theirs, runs = timed(lambda: [solve(radius) for radius in (14, 20, 30)], 2)
    agree("the screw in iron", result.barrier, extrapolated(*zip(*runs, strict=True)), 1e-2 * result.barrier)
    yield ratio(ours, theirs)


@measures(speed("Kink pair in Fe, to 3e-2"))
def kinks() -> Iterator[Measured]:
    """The peer extrapolates in 1 / radius, from two cylinders of 120 periods."""
    problem = acfem.Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / IRON), defects=[SCREW])
    ours, result = timed(lambda: acfem.kink_pair(problem, tolerance=3e-2))
    centred = centred_between_valleys(place_line_defect(problem, SILENT))
    theirs, found = timed(lambda: [kink_pair_energy(centred, IRON, radius, 120) for radius in (14, 20)])
    agree("the kinks in iron", result.kink_pair_energy, limit := extrapolated((14, 20), found), 3e-2 * limit)
    yield ratio(ours, theirs, f"; {result.kink_pair_energy:.3f} eV against {limit:.3f}")


@measures(atoms("Peierls barrier of W in NEP89, to 1%"))
def nep89() -> Iterator[Measured]:
    problem = acfem.Problem(acfem.bcc(), acfem.from_ase(foundation.nep89(), "W"), defects=[SCREW])
    result, centred = (
        acfem.barrier(problem, tolerance=1e-2),
        centred_between_valleys(place_line_defect(problem, SILENT)),
    )
    cylinders = [
        Cylinder(centred, foundation.nep89(), radius, foundation.SCREWS["nep89"].ring) for radius in (8, 12, 18)
    ]
    limit = extrapolated([one.area for one in cylinders], [peierls_barrier(one) for one in cylinders])
    agree("the screw in nep89", result.barrier, limit, 1e-2 * limit)
    theirs = sum(one.calls * len(one.x) for one in cylinders)
    note = f"the peer computes {theirs:,}; {result.barrier:.5f} eV/angstrom against {limit:.5f}"
    yield Measured(result.atoms_computed, note)
