"""Defects in 2D. Expected energies and loads come from separate, fully atomistic code."""

from dataclasses import replace

import numpy as np
import pytest
from models import SCALAR, TOY_EAM, crack, vacancy

import acfem
from acfem import Coupling, Domain, Load, Problem

VACANCY_LIMIT, CRACK_LIMIT = -0.0278821, 0.06139


def test_the_atomistic_vacancy_and_crack(backend):
    assert acfem.relax(vacancy("atomistic", 8)).relaxation_energy == pytest.approx(-0.02717411, abs=2e-8)
    assert acfem.critical_load(crack("atomistic", 12)).critical_load == pytest.approx(0.0748683, abs=1e-6)


@pytest.mark.parametrize("method", ["grac", "bgfc"])
def test_a_radius_of_100000_costs_only_its_nodes(method):
    result = acfem.relax(vacancy(method, 100_000, 24), modes=0)
    assert result.relaxation_energy == pytest.approx(VACANCY_LIMIT, abs=1e-6)
    assert result.dofs < 13_000 and result.ghost_force < 1e-10


def test_convergence_rates_of_the_vacancy():
    result = acfem.convergence(vacancy(), ["atomistic", "qce", "bqce", "grac", "bgfc"], [8, 12, 16])
    slopes = {method: found["h1_error"] for method, found in result.slopes.items()}
    assert slopes["atomistic"] == pytest.approx(-0.5, abs=0.1) and slopes["bqce"] == pytest.approx(-0.5, abs=0.15)
    assert abs(slopes["qce"]) < 0.05 and slopes["grac"] < -0.9 and slopes["bgfc"] < -0.9


def test_we_beat_the_stored_result_of_ac2d():
    table = acfem.convergence(vacancy(), ["grac"], [8, 20], reference=60).tables["convergence"]
    nodes = len(vacancy("grac", 800, 20).model().geometry.positions)
    assert table["h1_error"][-1] < 0.0053 and nodes < 5004


@pytest.mark.parametrize("method", ["grac", "bgfc"])
def test_the_critical_load_of_the_crack_converges(method):
    results = [acfem.critical_load(crack(method, 4 * core**2, core), modes=0, verdict=False) for core in (8, 12, 20)]
    errors = [abs(result.critical_load - CRACK_LIMIT) for result in results]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 5e-5
    assert {result.instability for result in results} == {"bifurcation"}


@pytest.mark.parametrize(
    "defects",
    [
        [acfem.Void(1.8)],
        [acfem.Impurity([0, 0], size=1.15, strength=1.2)],
        [acfem.Interstitial([1 / 3, 1 / 3])],
        [acfem.Vacancies([[-9, 0], [9, 1]]), acfem.Impurity([0, 3], size=0.9)],
    ],
    ids=["void", "impurity", "interstitial", "several"],
)
def test_coupled_energies_match_the_atomistic_ones(defects):
    problem = Problem(
        acfem.triangular(),
        TOY_EAM,
        Domain(radius=45, core=14, centre="defects"),
        load=Load(base=0.98380467),
        defects=defects,
    )
    exact = acfem.relax(replace(problem, coupling=Coupling("atomistic")), modes=0).relaxation_energy
    for method in ("grac", "bgfc"):
        assert acfem.relax(replace(problem, coupling=Coupling(method)), modes=0).relaxation_energy == pytest.approx(
            exact, rel=3e-3
        )


@pytest.mark.parametrize("shells", [2, 3])
def test_long_range_grac_matches_the_atomistic_energy(shells):
    potential = replace(TOY_EAM, shells=shells)
    problem = replace(vacancy("atomistic", 40, 14), potential=potential)
    coupled = acfem.relax(replace(problem, coupling=Coupling("grac", "auto")), modes=0)
    assert coupled.relaxation_energy == pytest.approx(acfem.relax(problem, modes=0).relaxation_energy, rel=2e-3)


def test_a_screw_keeps_its_burgers_vector_and_converges():
    problem = Problem(SCALAR, acfem.AntiPlaneEAM(), Domain(radius=60), defects=[acfem.Screw()])
    exact = acfem.relax(problem, modes=0)
    small, large = (
        abs(
            acfem.relax(replace(problem, coupling=Coupling("grac")).sized(60, core)).relaxation_energy
            - exact.relaxation_energy
        )
        for core in (6, 24)
    )
    assert large < small / 4 and large < 0.02 * abs(exact.relaxation_energy)
    wide, wider = (
        acfem.relax(replace(problem, coupling=Coupling("grac")).sized(radius, 16)) for radius in (1000, 100_000)
    )
    assert wide.relaxation_energy == pytest.approx(wider.relaxation_energy, rel=1e-5)
    fields = exact.fields
    r = np.linalg.norm(fields.positions[fields.cells].mean(axis=1) - [0.5, 3**0.5 / 6], axis=1)
    far = (r > 15) & (r < 30)
    assert far.any()
    assert np.linalg.norm(fields.strain()[far, 0], axis=1) * 2 * np.pi * r[far] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("limited_by", ["interface", "defect"])
def test_far_from_the_defect_the_constant_is_the_smaller_of_the_two(limited_by):
    """The paper's last proposition."""
    potential = acfem.MorseEAM(a=3, b=3, c=1, d=-0.5, rho0=0.34706592524903074)
    impurity = acfem.Impurity([0, 0], size=1.003 if limited_by == "interface" else 1.02)
    problem = Problem(
        acfem.triangular(), potential, coupling=Coupling("grac"), load=Load(base=1.145), defects=[impurity]
    )
    defect = acfem.relax(replace(problem, coupling=None).sized(50, None), modes=1).gamma
    interface = acfem.stability_constant(replace(problem, defects=[], domain=Domain(shape="half-space"))).gamma
    assert (interface < defect) == (limited_by == "interface") and abs(interface - defect) > 0.1
    near, far = (abs(acfem.relax(problem.sized(100, core), modes=1).gamma - min(defect, interface)) for core in (3, 24))
    assert far < near / 3 and far < 0.1 * abs(interface - defect)


@pytest.mark.parametrize("direction", [[[0, 1], [0, 0]], 1], ids=["shear", "biaxial"])
def test_other_load_paths(direction):
    problem = replace(crack("bgfc", 30, 16), load=Load(base=0.98380467, direction=direction, stop=0.3))
    exact = acfem.critical_load(replace(problem, coupling=Coupling("atomistic")), modes=0).critical_load
    assert 0 < acfem.critical_load(problem, modes=0, verdict=False).critical_load == pytest.approx(exact, rel=0.01)


def test_a_near_miss_of_the_real_crystal_is_not_taken_for_a_bifurcation():
    """The lowest eigenvalue falls to 0.2% of its first value near t = 0.097, and recovers."""
    potential = acfem.MorseEAM(a=3.4627, b=3, c=0.3815, d=0.1161, rho0=0.34706592524903074)
    problem = Problem(
        acfem.triangular(), potential, Domain(radius=24, core=9), None, Load(direction=1, stop=0.6), [acfem.Void(1)]
    )
    exact = acfem.critical_load(replace(problem, coupling=Coupling("atomistic")), modes=0).critical_load
    coupled = acfem.critical_load(replace(problem, coupling=Coupling("grac", 0.5)), modes=0, verdict=False)
    assert 0 < coupled.critical_load == pytest.approx(exact, rel=0.02)
