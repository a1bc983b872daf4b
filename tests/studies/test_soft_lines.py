"""Dislocations whose valleys are shallower than the error of a small model, against LAMMPS."""

from dataclasses import replace

import numpy as np
import pytest
from careful import Crystal
from models import COPPER, IRON
from peers import POTENTIALS

import acfem
from acfem.lattice.planes import Rows
from acfem.lines.drag import drag_line
from acfem.paths.equilibrium import find_equilibrium, place_line_defect
from acfem.paths.monitor import SILENT
from acfem.trust.sizes import first_model

SPLIT_SCREW = acfem.Dislocation([0.5, -0.5, 0], line=[1, -1, 0], plane=[1, 1, 1])
BCC_EDGE = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, -2, 1], plane=[1, 0, -1])


def bounds_of(study, problem, words, **keys):
    with pytest.raises(acfem.SolverError, match=words) as caught:
        study(problem, tolerance=0.02, **keys)
    assert caught.value.finding == "upper bound"
    return caught.value.bounds


def periods_glided(problem, file, radius, stresses):
    """Return how far each stress moves the placed dislocation in a clamped cylinder, from the slip of its plane."""
    lattice, line = problem.lattice, problem.defects[0]
    crystal, b = Crystal(replace(problem, load=acfem.Load(stop=1.0)), file, radius), line.vector(lattice)
    x, y = (crystal.x[: crystal.free, :2] - line.branch_cut(lattice).centre).T
    half = radius * lattice.spacing / 2
    above, below = (np.isclose(y, level) & (np.abs(x) < half) for level in (y[y > 0].min(), y[y < 0].max()))
    with crystal.session():
        start = crystal.relax(0.0, np.zeros((crystal.free, 3)), 1e-7)[0]
        moves = [crystal.relax(t, start, 1e-7)[0] - start for t in stresses]
    slips = [(u[above].mean(axis=0) - u[below].mean(axis=0)) @ b / (b @ b) for u in moves]
    return 2 * half * np.array(slips) / Rows.of(lattice).pitch


def test_a_drag_in_the_smallest_model_gives_the_peierls_stress_of_the_infinite_crystal():
    """The first jumps in the cores of 5.5, 7.5, 10 and 13.6 lattice constants are at 57.5, 52.7, 51.6 and 51.4 MPa."""
    edge = replace(BCC_EDGE, position=[0.1173, 0.3536])
    problem = acfem.Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / "W_zhou.eam.alloy"), defects=[edge])
    drag = drag_line(find_equilibrium(first_model(problem), SILENT, certify=False, tolerance=1e-3), 1)
    assert 0.049 < drag.stress < 0.0514 < drag.stress + drag.step_error
    assert drag.height == pytest.approx(2.56e-4, rel=0.02)  # the barrier in a core of 18, and 3.5e-4 in this one


@pytest.mark.slow
def test_lammps_moves_a_soft_screw_at_its_bound_but_not_at_half_of_it():
    problem = acfem.Problem(acfem.fcc(), acfem.read_eam(COPPER), defects=[SPLIT_SCREW])
    bound = bounds_of(acfem.critical_load, problem, "glides freely", negligible=0.01)["resolved_shear_stress"]
    held, free = periods_glided(place_line_defect(problem, SILENT), COPPER, 60, [bound / 2, bound])
    assert 0 < held < 0.25 and free > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("study", [acfem.critical_load, acfem.barrier])
def test_an_edge_that_no_model_holds_is_bounded_by_default(study):
    edge = replace(SPLIT_SCREW, line=[1, 1, -2])
    bounds = bounds_of(study, acfem.Problem(acfem.fcc(), acfem.read_eam(COPPER), defects=[edge]), "glides freely")
    assert bounds["resolved_shear_stress"] < 1e-3 and bounds["barrier_per_b"] < 0.01


@pytest.mark.slow
def test_a_barrier_without_a_smooth_saddle_is_bounded():
    problem = acfem.Problem(acfem.fcc(), acfem.read_eam(POTENTIALS / "Ni_u3.eam"), defects=[SPLIT_SCREW])
    bounds = bounds_of(acfem.barrier, problem, r"no saddle that converges.*jump by 0\.005 eV/angstrom")
    assert 0.1 < bounds["barrier_per_b"] < 0.5
    assert bounds["resolved_shear_stress"] > 0.012  # its first jump


@pytest.mark.slow
def test_the_pull_of_the_model_is_no_part_of_a_barrier():
    """A finite model exerts a spurious force on the dislocation, whose work acfem subtracts.

    Without that correction, the barrier of the smallest model is 0.4% too high, and the two minima differ in energy.
    """
    screw = acfem.Dislocation([0.5] * 3, line=[1, 1, 1], plane=[1, 0, -1])
    result = acfem.barrier(acfem.Problem(acfem.bcc(), acfem.read_eam(IRON), defects=[screw]), tolerance=0.01)
    assert result.backward_barrier == pytest.approx(result.barrier, rel=1e-6)
    assert result.tables["refinement"]["answer"] == pytest.approx([result.barrier] * 3, rel=1.5e-3)
