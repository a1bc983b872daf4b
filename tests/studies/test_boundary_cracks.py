"""Cracks along grain boundaries, against fully atomistic LAMMPS."""

from dataclasses import replace

import numpy as np
import pytest
from careful_boundaries import Bicylinder, place_crack
from scipy.spatial import KDTree

import acfem
from acfem import CrackTip, Domain, GrainBoundary, Load, Problem
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.monitor import SILENT

IRON, SIGMA_3 = "Fe_mm.eam.fs", GrainBoundary([1, 1, 1], [1, -1, 0])
CLAMPED = Domain(radius=20, core=7, order=2)
QUICKLY = {"resolution": 2e-3, "courses": 1, "verdict": False}


def iron(*defects, **others):
    return Problem(acfem.bcc(), acfem.read_eam(IRON), defects=defects or [SIGMA_3, CrackTip()], **others)


@pytest.mark.parametrize(
    ("file", "lattice", "boundary", "intensity"),
    [
        ("Cu_mishin1.eam.alloy", acfem.fcc(), GrainBoundary([1, 1, 1], [1, -1, 0]), 0.4),
        pytest.param(
            "Mg_mm.eam.fs", acfem.hcp(), GrainBoundary([1, 0, -1, 1], [-1, 2, -1, 0]), 0.12, marks=pytest.mark.slow
        ),
    ],
)
def test_the_atoms_at_a_loaded_notch_lie_where_lammps_has_them(file, lattice, boundary, intensity):
    """Both grains are anisotropic in the plane, so the wrong frame for the elements of one would move the atoms."""
    domain, load = Domain(radius=16, core=8, order=2), Load(start=intensity)
    problem = place_crack(Problem(lattice, acfem.read_eam(file), domain, None, load, [boundary, CrackTip(3)]))
    state = find_equilibrium(problem, SILENT, certify=False, tolerance=None)
    geometry = state.model.geometry
    ours = (geometry.positions + state.model.displacement(state.point.u, intensity))[geometry.depth < 3, :2]
    with Bicylinder(problem, file, 16).session() as crystal:
        u = crystal.relax(intensity, np.zeros((crystal.free, 3)), 1e-5)[0]
        theirs = (crystal.rest(intensity)[: crystal.free] + u)[:, :2]
    distances = KDTree(theirs).query(ours)[0]
    assert distances.max() < 0.01 and np.abs(u).max() > 0.05


@pytest.mark.slow
def test_the_boundary_costs_no_atoms_far_from_the_tip():
    small, large = (
        replace(place_crack(iron()), domain=Domain(radius=radius, core=6, order=2)).model() for radius in (100, 1e5)
    )
    assert len(small.geometry.atoms) == len(large.geometry.atoms) and large.size < 2 * small.size


@pytest.mark.parametrize(
    ("defects", "load", "message"),
    [
        ([SIGMA_3], Load(), "with one 'crack-tip'"),
        ([SIGMA_3, CrackTip(), acfem.Void(0)], Load(), "and nothing else"),
        ([SIGMA_3, CrackTip(plane=[1, 1, 0], front=[1, -1, 0])], Load(), "must have the 'plane' of the boundary"),
        ([SIGMA_3, CrackTip(plane=[1, 1, 1], front=[1, 1, -2])], Load(), "must have the 'plane' of the boundary"),
        ([GrainBoundary([0, 0, 1], twist=36.87), CrackTip(0, [0, 0, 1], [1, 0, 0])], Load(), "symmetric tilt"),
        ([SIGMA_3, CrackTip(cut=0)], Load(), "its own cut"),
        ([SIGMA_3, CrackTip()], Load(intensity=[1, 0.5]), "only mode I"),
    ],
)
def test_a_crack_that_does_not_fit_its_boundary_is_refused(defects, load, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.failure(iron(*defects, load=load), tolerance=0.02)


@pytest.mark.parametrize("study", [acfem.relax, acfem.critical_load, acfem.trace, acfem.barrier])
def test_no_other_study_ignores_the_boundary_beside_a_tip(study):
    with pytest.raises(acfem.InputError, match="grain boundary"):
        study(iron(domain=CLAMPED))


@pytest.mark.slow
def test_iron_twins_at_the_load_of_lammps_in_whichever_grain_the_crack_leans_to():
    """LAMMPS gives 1.2426 at this radius. The mirror image of the crack must give the same in the other grain."""
    problem = place_crack(iron(domain=CLAMPED))
    cell, mirror = problem.line_defect.cell, np.array([1, -1, 1])
    image = replace(cell, y=cell.y * mirror, relaxation=cell.relaxation * mirror, origins=cell.origins[::-1] * mirror)
    one, other = (
        acfem.failure(replace(problem, defects=[replace(problem.line_defect, cell=c)]), **QUICKLY)
        for c in (cell, image)
    )
    assert one.failure_load == pytest.approx(1.2426, rel=0.01) == other.failure_load
    assert {one.damage_in, other.damage_in} == {"upper grain", "lower grain"}
    assert one.twin and other.twin and one.plane == other.plane and np.allclose(one.burgers, other.burgers)
    assert one.griffith == pytest.approx(0.819, abs=0.002) and one.stays_on_boundary


@pytest.mark.slow
def test_the_two_directions_of_a_crack_differ():
    """In copper, a crack along (221) holds one way, and emits below the first load the other way."""
    copper, boundary = acfem.read_eam("Cu_mishin1.eam.alloy"), GrainBoundary([2, 2, 1], [1, -1, 0])
    forward, backward = (
        Problem(acfem.fcc(), copper, CLAMPED, defects=[boundary, CrackTip(0, [2, 2, 1], front)])
        for front in ([1, -1, 0], [-1, 1, 0])
    )
    assert acfem.failure(forward, **QUICKLY).failure_load == pytest.approx(1.064, rel=0.02)  # from LAMMPS
    with pytest.raises(acfem.SolverError, match="it is ductile"):
        acfem.failure(backward, **QUICKLY)
