from dataclasses import replace

import pytest
from models import ANGLES, PLANE, sheet, vacancy

import acfem
from acfem import Domain, Problem
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.monitor import SILENT
from acfem.trust.correction import blend_correction

MIXED = [acfem.Impurity([0, 0], size=1.1), acfem.Vacancies([[2, 0]])]


@pytest.mark.parametrize(
    "problem",
    [sheet([[1, 0], [0, 1.02]]), vacancy(), Problem(acfem.stress_free(PLANE, ANGLES), ANGLES, defects=MIXED)],
    ids=["copper", "vacancy", "impurity"],
)
def test_the_correction_brings_the_energy_to_the_atomistic_one(problem):
    exact = find_equilibrium(problem.sized(36, None), SILENT).point.energy
    coupled = find_equilibrium(
        replace(problem, domain=Domain(radius=36, core=9, centre="defects", mesh="lattice")), SILENT
    )
    error = coupled.point.energy - exact
    assert abs(error + blend_correction(coupled)) < 0.3 * abs(error)


def test_an_interstitial_is_not_counted_twice():
    problem = replace(sheet([[1, 0], [0, 1]]), defects=[acfem.Interstitial([1 / 3, 1 / 3])])
    coupled = find_equilibrium(replace(problem, domain=Domain(radius=30, core=10, centre="defects")), SILENT)
    assert abs(blend_correction(coupled)) < 1e-3 * abs(coupled.point.energy)
