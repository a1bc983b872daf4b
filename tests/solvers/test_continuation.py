from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from models import chain, crack, dense_eigenvalues
from scipy.optimize import brentq, minimize_scalar
from weak_chains import FOLD, morse_tension, one_weak_bond, series_load, weak_link

import acfem
from acfem import Coupling, Domain, Load
from acfem.paper.hexagon import hexagon
from acfem.solvers import PathPoint, PathRequest, backend_of, follow
from acfem.solvers.backends import Rejection
from acfem.solvers.direct import DirectBackend


def test_tracked_eigenvalues_are_the_lowest():
    model = crack("atomistic", 8).model()
    backend = backend_of(model)
    *_, (points, *_) = follow(
        backend, [PathPoint(0.0, backend.minimise(np.zeros(model.size)).u)], PathRequest(0.15, modes=4, steps=60)
    )
    late = [point for point in points if point.t > 0.06]
    assert late
    for point in late:
        found, exact = np.sort(point.gammas), dense_eigenvalues(model, point.u, point.t)[:4]
        assert found[:2] == pytest.approx(exact[:2], rel=1e-3, abs=1e-8)  # the two tips' modes, apart from the rest
        assert np.all((exact - 1e-8 <= found) & (found <= 1.05 * exact + 1e-8))


def test_modes_are_tracked_through_crossings_and_degenerate_pairs():
    """Every mode of a tiny hexagon, so that none enters or leaves the set."""
    model = replace(hexagon(1, -0.5, Coupling("atomistic")), domain=Domain(radius=2)).model()
    *_, (points, *_) = follow(
        backend_of(model), [PathPoint(0.0, np.zeros(model.size))], PathRequest(0.3, modes=model.size, steps=100)
    )
    assert np.abs(np.diff(np.sort(points[0].gammas))).min() < 1e-10
    assert np.any(
        (np.subtract.outer(*[points[0].gammas] * 2) > 0.1) & (np.subtract.outer(*[points[-1].gammas] * 2) < -0.1)
    )
    for before, after in pairwise(points):
        overlap = before.modes.T @ (model.norm @ after.modes)
        assert np.array_equal(overlap.argmax(axis=1), np.arange(model.size))


def test_a_bifurcation_has_its_closed_form(backend):
    peak = 1 + np.log(2) / 3  # where the two weak bonds start to differ
    others = brentq(lambda r: morse_tension(r) - 0.75 * morse_tension(peak), 1, peak)
    result = acfem.critical_load(weak_link())
    assert result.bracket[0] <= (2 * peak + 6 * others) / 8 - 1 <= result.bracket[1] < result.bracket[0] + 1.0001e-8
    assert result.instability == "bifurcation"


@pytest.mark.parametrize("steps", [1, 8])
def test_a_fold_has_its_closed_form_and_is_not_jumped(steps):
    result = acfem.critical_load(one_weak_bond(), steps=steps, descend=True)
    assert result.instability == "fold"
    assert result.bracket[0] <= -FOLD.fun <= result.bracket[1] < result.bracket[0] + 1.0001e-8
    assert result.descent["energy_released"] > 0 and result.descent["largest_change_of_strain"] > 0.1


def test_arclength_passes_both_folds_of_the_snap_back():
    result = acfem.trace(one_weak_bond(), steps=50)
    back = minimize_scalar(series_load, bounds=(FOLD.x, 2.5), options={"xatol": 1e-10})
    assert [point["kind"] for point in result.critical_points] == ["fold", "fold"]
    assert [point["t"] for point in result.critical_points] == pytest.approx([-FOLD.fun, back.fun], abs=1e-8)
    path = result.tables["path"]
    assert np.all((path["gamma"] < 0) == (path["unstable_modes"] == 1)) and (path["gamma"] < 0).any()


def test_arclength_passes_a_bifurcation_once():
    result = acfem.trace(crack("atomistic", 12), steps=14, modes=0)
    assert result.critical_points[0]["kind"] == "bifurcation"
    assert result.critical_load == pytest.approx(0.0748683, abs=1e-6)


def test_no_critical_load_is_none():
    result = acfem.critical_load(replace(chain("reflection"), load=Load(direction=1, stop=0.1)))
    assert result.critical_load is None and result.tables["path"]["t"][-1] == 0.1


@pytest.mark.parametrize(("longest", "predicts"), [(2.5e-7, False), (1e-8, False), (0, True)])
def test_a_kink_of_the_forces_does_not_end_the_path(longest, predicts):
    """A shorter step crosses the first kink, and only a minimisation crosses the others."""

    class Abrupt(DirectBackend):
        """Its corrector loses the equilibrium in any longer step across one load."""

        predicts_exactly = predicts

        def advance(self, here, t, forecast, request):
            is_lost = here.point.t < 0.01 <= t and t - here.point.t > longest
            return Rejection.NO_EQUILIBRIUM if is_lost else super().advance(here, t, forecast, request)

    backend = Abrupt(one_weak_bond().model())
    paths = follow(backend, [PathPoint(0.0, np.zeros(backend.system.size))], PathRequest(0.5, resolution=1e-6))
    assert list(paths)[-1].critical[0].t == pytest.approx(-FOLD.fun, abs=1e-6)
