"""Foundation models, against the same calculators on plain cylinders of atoms."""

from dataclasses import replace

import foundation
import numpy as np
import pytest
from careful import Cylinder
from scipy.spatial import KDTree

import acfem

pytestmark = pytest.mark.slow
CUTOFF = 6.0  # angstrom, of both models


@pytest.mark.parametrize("model", foundation.SCREWS)
def test_the_buffer_is_wide_enough_although_the_range_exceeds_the_cutoff(model):
    problem = foundation.screw_problem(model)
    screw = replace(problem.defects[0], position=[0.4, 0.25])
    problem = replace(problem, domain=acfem.Domain(radius=60, core=5.5, order=2), defects=[screw])
    coupled, wide = problem.model(), Cylinder(problem, foundation.CALCULATORS[model](), 5.5, 21.0)
    wide._stretch_period(np.eye(3))
    exact, forces = wide._compute(wide.rest(0.0))[1], coupled._compute_cluster(np.zeros(coupled.size), 0.0).forces
    x, geometry = coupled.geometry.positions[coupled.cluster], coupled.geometry
    weights = 1 - coupled.scheme.blend[coupled.cluster]
    errors = weights * np.linalg.norm(forces - exact[KDTree(wide.x[:, :2]).query(x[:, :2])[1]], axis=1)
    buffer = (geometry.depth[coupled.cluster].max() - geometry.core) * problem.lattice.spacing
    assert buffer > 1.5 * CUTOFF and errors.max() < 2e-4 and np.abs(forces[weights == 1]).max() > 0.1


@pytest.mark.parametrize("model", foundation.SCREWS)
def test_the_peierls_stress_is_that_of_a_plain_cylinder(model):
    problem = foundation.screw_problem(model)
    result = foundation.peierls_stress(problem, model)
    loads, _ = foundation.stresses_of_cylinders(problem, model, result)
    assert result.critical_load == pytest.approx(loads[-1], rel=foundation.SCREWS[model].agreement)
    assert result.tolerance_met and (not foundation.SCREWS[model].verdict or result.verdict == "physical")
