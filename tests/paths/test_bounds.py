"""A path whose last load is missing, or far beyond the answer."""

from dataclasses import replace

import pytest
from models import crack, iron
from weak_chains import FOLD, one_weak_bond

import acfem
from acfem import Load


def with_stop(problem, stop):
    return replace(problem, load=replace(problem.load, stop=stop))


@pytest.mark.parametrize("study", [acfem.critical_load, acfem.failure])
@pytest.mark.parametrize("stop", [None, 900])
def test_the_stop_does_not_change_a_fold(study, stop):
    result = study(with_stop(one_weak_bond(), stop), verdict=False)
    assert result.bracket[0] <= -FOLD.fun <= result.bracket[1] <= result.bracket[0] * 1.0004


def test_a_generous_stop_does_not_spoil_the_first_model():
    usual, generous = (
        acfem.critical_load(with_stop(crack(), stop), tolerance=0.03, verdict=False, modes=0) for stop in (0.15, 500)
    )
    assert generous.tables["refinement"]["answer"] == pytest.approx(usual.tables["refinement"]["answer"], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [None, 20])
def test_the_peierls_stress_of_an_edge_needs_no_stop(stop):
    """LAMMPS gives 0.084 GPa."""
    problem = iron(acfem.Dislocation([0.5, 0.5, 0.5], line=[1, -2, 1], plane=[1, 0, -1]), Load(stop=stop))
    assert acfem.critical_load(problem, tolerance=0.05, verdict=False).critical_load == pytest.approx(0.084, abs=0.002)


def test_a_load_under_which_the_crystal_never_fails_needs_a_stop():
    with pytest.raises(acfem.InputError, match=r"load\.stop: missing"):
        acfem.critical_load(replace(one_weak_bond(), load=Load(direction=-1)))
