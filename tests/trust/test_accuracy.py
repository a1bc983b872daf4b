import numpy as np
import pytest
from models import CHAIN_EAM, TOY_EAM, chain, crack, vacancy

import acfem
from acfem import Coupling, Domain, Load, Problem
from acfem.paths.following import follow_path
from acfem.paths.options import Stepping
from acfem.trust.refinement import error_estimate
from acfem.trust.sizes import enlarge_core_at_peaks


@pytest.mark.parametrize(
    ("study", "problem", "tolerance", "limit", "known_to"),
    [
        (acfem.critical_load, Problem(acfem.chain(), CHAIN_EAM, load=chain("qnl").load), 1e-4, 0.182998026, 1e-9),
        (acfem.critical_load, crack(), 1e-3, 0.06139, 5e-6),
        (acfem.relax, vacancy(), 1e-4, -0.0278821, 5e-8),
        (acfem.relax, vacancy("grac"), 1e-2, -0.0278821, 5e-8),
    ],
)
def test_a_tolerance_is_met_and_the_estimate_holds(study, problem, tolerance, limit, known_to):
    result = study(problem, tolerance=tolerance)
    error = abs(result.values.get("critical_load", result.values.get("relaxation_energy")) - limit)
    assert result.tolerance_met and error - known_to <= result.error_estimate <= tolerance * abs(
        result.tables["refinement"]["answer"][-1]
    )


@pytest.mark.slow
def test_a_tolerance_in_3d():
    copper = acfem.read_eam("Cu_mishin1.eam.alloy")
    result = acfem.relax(Problem(acfem.fcc(3.6149250659), copper, defects=[acfem.Void(0.75)]), tolerance=0.005)
    assert (
        abs(result.relaxation_energy + 0.22298) <= result.error_estimate < 0.0012
    )  # the limit of periodic LAMMPS cells


@pytest.mark.parametrize("budget", [acfem.Budget(seconds=1e-3), acfem.Budget(gigabytes=1e-3)])
def test_a_spent_budget_gives_an_honest_error(budget):
    result = acfem.relax(vacancy(), tolerance=1e-8, budget=budget)
    assert not result.tolerance_met and "budget" in result.warnings[0]
    assert 1e-8 < abs(result.relaxation_energy + 0.0278821) < result.error_estimate


def test_a_perfect_crystal_with_a_tolerance_is_the_infinite_lattice():
    result = acfem.critical_load(Problem(acfem.chain(), CHAIN_EAM, load=Load(direction=1, stop=0.3)), tolerance=1e-3)
    assert result.critical_load == pytest.approx(0.196355092, abs=result.error_estimate)


def test_the_core_grows_where_the_mode_is():
    """The tips of this crack are three hops from the interface."""

    problem = Problem(
        acfem.triangular(), TOY_EAM, Domain(radius=200, core=7), Coupling("grac"), crack().load, [acfem.Crack(8)]
    )
    wider = enlarge_core_at_peaks(problem, follow_path(problem, acfem.Monitor(), Stepping(1e-5, 0)))
    assert {np.sign(site[0]) for site in wider.domain.seeds} == {-1, 1} and min(
        abs(site[0]) for site in wider.domain.seeds
    ) >= 3


def test_a_lucky_small_change_does_not_shrink_the_estimate():
    assert error_estimate([1.0, 1.1, 1.1000001], ratio=3) > 0.01


def test_the_estimate_holds_just_after_the_answers_have_turned():
    """The limit is zero. The last change is the difference between those of a slow error and of a fast one."""
    answers = [2.5**-k - 1.3 * 9.0**-k for k in range(3)]
    assert answers[0] < answers[1] > answers[2] and answers[2] < error_estimate(answers, ratio=3) < 3 * answers[2]


@pytest.mark.parametrize(
    ("answers", "ratio", "limit"),
    [([0.019694, 0.019340, 0.019424], 2.12, 0.0199), ([0.508385, 0.508800, 0.508842], 3.51, 0.50893)],
    ids=["the Peierls stress of an edge in Nb", "the barrier of a vacancy in V"],
)
def test_the_estimate_holds_where_the_last_two_models_agree_by_chance(answers, ratio, limit):
    """The limits are the lower end of the range of LAMMPS, and its mean."""
    assert abs(answers[-1] - limit) < error_estimate(answers, ratio) < 2 * abs(answers[-1] - limit)


def test_the_estimate_holds_where_the_errors_of_the_mesh_and_the_blend_cancel_in_the_last_change():
    potential = acfem.MorseEAM(a=3.69, b=3, c=3.39, rho0=0.4032, pair_weight=0.5, shells=1)
    load = Load(base=[[0.993, -0.006], [0.009, 0.988]])
    problem = Problem(acfem.triangular("relaxed"), potential, load=load, defects=[acfem.Void(1)])
    result = acfem.relax(problem, tolerance=1e-4, modes=0)
    error = abs(result.relaxation_energy + 0.07840102)  # from fully atomistic hexagons of radius 56 to 160
    assert len(result.tables["refinement"]["answer"]) == 3 and error < result.error_estimate < 3 * error


def test_a_bifurcation_that_the_first_model_rounds_off_is_found_in_the_later_ones():
    potential = acfem.MorseEAM(a=4.444528, b=3, c=3.913569, rho0=0.40323307643849854, pair_weight=0.5, shells=1)
    load = acfem.Load(direction=[[0.464098, 0], [0, 1]], stop=0.3)
    problem = acfem.Problem(acfem.triangular("relaxed"), potential, load=load, defects=[acfem.Crack(4)])
    result = acfem.critical_load(problem, tolerance=3e-3, modes=0, verdict=False)
    assert result.tables["refinement"]["answer"][0] > 0.052  # the fold after it
    assert abs(result.critical_load - 0.050612) <= result.error_estimate  # from fully atomistic hexagons
