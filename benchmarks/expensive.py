"""The cost of studies with outside potentials, in atoms computed, which no other job on the machine can change."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from common import Row, agree, at_most, ratio, timed

# isort: split
import foundation
from lammps_studies import COPPER, IRON, TUNGSTEN
from peers import SNAP, pair_commands

import acfem

SCREW = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1])


def _rows(work: str, result: acfem.Result, atoms: int, calls: int | None = None) -> Iterator[Row]:
    if not (result.tolerance_met and result.verdict == "physical"):
        raise SystemExit(f"{work}: {result.headline} {result.warnings}")
    yield at_most(f"{work}: atoms computed", result.atoms_computed, atoms)
    yield (
        at_most("The same: calls", result.force_calls, calls)
        if calls
        else Row("The same: calls", f"{result.force_calls}", "report", None)
    )


def costs() -> Iterator[Row]:
    """Three EAM tables stand in for an expensive potential. Each answer must be that of the table read by acfem."""
    screw = acfem.Problem(acfem.bcc(), acfem.from_lammps(SNAP, "Ta"), load=acfem.Load(stop=6), defects=[SCREW])
    yield from _rows("Peierls stress in SNAP, to 0.5%", acfem.critical_load(screw, tolerance=5e-3), 200_000, 2000)
    tension = acfem.Load(direction=np.diag([0, 1, 0]), stop=0.15)
    slit = acfem.Problem(acfem.bcc(columns=True), acfem.read_eam(TUNGSTEN), load=tension, defects=[acfem.Crack(8, 3)])
    notch = acfem.Problem(acfem.fcc(), acfem.read_eam(COPPER), defects=[acfem.CrackTip(3, [1, 1, 1], [1, -1, 0])])
    crack = acfem.Problem(acfem.bcc(), acfem.read_eam(IRON), defects=[acfem.CrackTip(0, [1, 1, 0], [1, -1, 0])])
    for work, study, problem, file, tolerance, atoms in (
        ("Slit in W, to 0.2%", acfem.critical_load, slit, TUNGSTEN, 2e-3, 130_000),
        ("Notch in Cu, to 1%", acfem.failure, notch, COPPER, 1e-2, 260_000),
        ("Cleavage of Fe, to 1%", acfem.failure, crack, IRON, 1e-2, 600_000),
    ):
        element = problem.potential.elements[0]
        outside = replace(problem, potential=acfem.from_lammps(pair_commands(file, [element]), element))
        ours, native = (study(one, tolerance=tolerance) for one in (outside, problem))
        loads = (result.values.get("failure_load", result.critical_load) for result in (ours, native))
        agree(work, *loads, ours.error_estimate + native.error_estimate)
        yield from _rows(work, ours, atoms)


def _screw(model: str) -> Row:
    problem, screw = foundation.screw_problem(model), foundation.SCREWS[model]
    ours, result = timed(lambda: foundation.peierls_stress(problem, model))
    theirs, (loads, atoms) = timed(lambda: foundation.stresses_of_cylinders(problem, model, result))
    agree(f"the screw in {model}", result.critical_load, loads[-1], screw.agreement * loads[-1])
    note = f"; {result.atoms_computed:,} atoms against {atoms:,}; {result.critical_load:.4g} GPa against {loads}"
    return ratio(f"Peierls stress of {screw.element} in {model}, to {screw.tolerance:.0%}", ours, theirs, None, note)


def nep89() -> Iterator[Row]:
    yield _screw("nep89")
    tip = acfem.CrackTip(0, [1, 1, 0], [0, 0, 1])
    crack = acfem.Problem(acfem.bcc(), acfem.from_ase(foundation.nep89(), "W"), defects=[tip])
    yield from _rows("Crack in W in nep89, to 2%", acfem.failure(crack, tolerance=2e-2), 1_000_000, 8100)


def chgnet() -> Iterator[Row]:
    yield _screw("chgnet")
