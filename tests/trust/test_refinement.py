"""The loop of refinement, on a series whose limit is known."""

import itertools
import math

import pytest

import acfem
from acfem.trust.budget import Allowance
from acfem.trust.refinement import Refinement, estimate_last


def trapezoids(tolerance, lasting=0.0, levels=None, failing=None):
    """The trapezoidal rule for the integral of sin from 0 to pi, which is 2. Its error falls fourfold."""

    def solve(level, before):
        if level == failing:
            raise acfem.SolverError("too fine")
        return math.pi / 2**level * sum(math.sin(math.pi * k / 2**level) for k in range(2**level))

    def estimate(found):
        return {"area": estimate_last(found, "", 4).plus(rounding=lasting)}

    return Refinement(itertools.islice(itertools.count(1), levels), solve, estimate, 3).refine(
        Allowance.of(None, tolerance)
    )


@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-6])
def test_it_stops_at_the_first_model_that_meets_the_tolerance(tolerance):
    series = trapezoids(tolerance)
    area = series.answers["area"]
    assert abs(area.value - 2) < area.error <= tolerance * area.value and not series.is_cut_short
    assert len(series.found) == 3 or estimate_last(series.found[:-1], "", 4).error > tolerance * series.found[-2]


def test_it_does_not_chase_an_error_that_no_model_reduces():
    series = trapezoids(1e-3, lasting=0.01)
    assert len(series.found) == len(trapezoids(1e-3).found) and not series.answers["area"].meets(1e-3)


def test_it_keeps_the_answer_if_the_models_end_or_a_later_one_fails():
    short, failed = trapezoids(1e-9, levels=4), trapezoids(1e-9, failing=5)
    assert short.is_cut_short and failed.is_cut_short and short.answers == failed.answers
    assert short.setback is None and failed.setback == ("solver", "too fine")
    with pytest.raises(acfem.SolverError, match="too fine"):
        trapezoids(1e-9, failing=1)


def test_the_perfect_crystal_meets_a_tolerance_or_names_the_part_that_it_cannot_reduce():
    copper = acfem.read_eam("Cu_mishin1.eam.alloy")
    loose, tight = (acfem.bulk(acfem.fcc(), copper, tolerance=tolerance) for tolerance in (1e-2, 1e-5))
    assert loose.tolerance_met and not loose.warnings and loose.error_estimate == loose.precision["lattice_constant"]
    assert not tight.tolerance_met and tight.notices[0].figures["part"] == "elasticity"


def test_a_slab_that_is_too_thin_grows_until_its_energies_meet_the_tolerance(no_reconstruction, monkeypatch):
    def fault(tolerance):
        result = acfem.stacking_fault(acfem.bcc(), acfem.metal("Fe"), plane=[1, 1, 1], steps=4, tolerance=tolerance)
        return result.quantity("unstable_fault_energy")

    exact = fault(None).value
    monkeypatch.setattr("acfem.loading.slip._FREE_RANGES", 0.6)
    thin, grown = fault(None), fault(1e-4)
    assert abs(grown.value - exact) < grown.error < 1e-4 * exact < abs(thin.value - exact) < thin.error


@pytest.mark.parametrize("study", [acfem.bulk, acfem.stacking_fault, acfem.phonons])
def test_a_study_of_the_perfect_crystal_keeps_to_its_budget(study, monkeypatch):
    potential = acfem.from_lammps(["pair_style eam/alloy", "pair_coeff * * Cu_mishin1.eam.alloy Cu"], "Cu")
    monkeypatch.setattr("acfem.trust.budget._MIN_SECONDS", 0.0)
    with pytest.raises(acfem.SolverError, match="budget of 1e-09 s ended"):
        study(acfem.fcc(), potential, budget=acfem.Budget(1e-9))
