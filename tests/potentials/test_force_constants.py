"""Force constants from few displacements, against the exact second derivatives of the same table."""

import copy

import numpy as np
import pytest
from peers import POTENTIALS

import acfem
from acfem.potentials import force_constants
from acfem.potentials.outside_crystal import outside_crystal

SHEAR = np.outer([1, 0, 0], [0, 1, 0])


@pytest.mark.parametrize(
    ("make", "file", "strain", "calls"),
    [
        (acfem.fcc, "Cu_mishin1.eam.alloy", np.diag([0, 0, 0.05]), 1),
        (acfem.fcc, "Cu_mishin1.eam.alloy", 0.03 * np.random.default_rng(0).normal(size=(3, 3)), 3),
        (acfem.hcp, "Cu_mishin1.eam.alloy", np.diag([0, 0, 0.03]), 2),
        (acfem.hcp, "Cu_mishin1.eam.alloy", 0.03 * SHEAR, 4),
        (lambda: acfem.l12(["Ni", "Al"]), "NiAlH_jea.eam.alloy", np.diag([0.02, 0, 0]), 4),
    ],
)
def test_the_phonons_of_a_deformed_crystal(make, file, strain, calls, monkeypatch):
    elements = list(dict.fromkeys(make().species)) or ["Cu"]
    table = acfem.read_eam(POTENTIALS / file, elements[0])
    outside = acfem.from_lammps(["pair_style eam/alloy", f"pair_coeff * * {file} {' '.join(elements)}"], elements[0])
    exact, found = (acfem.BlochAnalysis(make(), one, np.eye(3) + strain) for one in (table, outside))
    k = np.random.default_rng(1).uniform(-1, 1, (20, 3))
    assert outside_crystal(outside, found.lattice).range.distance > 4
    before = outside.calls.count
    branches = found.branches(k)
    assert outside.calls.count - before <= calls
    # The measured range leaves out the farthest bonds, which soften some waves by 2%.
    assert branches == pytest.approx(exact.branches(k), rel=0.03)
    monkeypatch.setattr(force_constants, "crystal_operations", lambda lattice: [(np.eye(3), np.zeros(3))])
    plain = acfem.BlochAnalysis(found.lattice, copy.copy(outside), found.F)
    assert branches == pytest.approx(plain.branches(k), rel=1e-3)
