from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import scipy.linalg
from models import CHAIN_EAM, TOY_EAM, chain, crack, hessian_of, vacancy
from scipy import sparse
from scipy.optimize import brentq, minimize_scalar

import acfem
from acfem import Coupling, Domain, Load, Problem
from acfem.linalg import Factoriser, Pattern, SymmetricMatrix, lowest_modes
from acfem.paper.hexagon import hexagon
from acfem.solvers import PathPoint, UnstableStart, follow, minimise


def dense_eigenvalues(model, u=None, t=0.0):
    return scipy.linalg.eigh(
        hessian_of(model, u, t).to_scipy().toarray(), model.norm_matrix.to_scipy().toarray(), eigvals_only=True
    )


def test_factorisations_solve_and_count_negative_eigenvalues(backend):
    model = vacancy("grac", 12, 5).model()
    hessian, values = hessian_of(model), dense_eigenvalues(model)
    b = np.random.default_rng(0).normal(size=(model.size, 2))
    first, second = (model.factoriser.cholesky(hessian.plus(shift, model.norm_matrix)) for shift in (0, 1))
    assert model.factoriser.backend == backend
    assert np.allclose(hessian @ first.solve(b), b) and not np.allclose(hessian @ second.solve(b), b)
    shifted = hessian.plus(-(values[4] + values[5]) / 2, model.norm_matrix)
    assert model.factoriser.cholesky(shifted) is None
    assert model.factoriser.indefinite(shifted).negatives == 5


def test_a_very_negative_eigenvalue_is_not_hidden_by_ones_near_zero(backend):
    pattern = Pattern.of_cliques(sparse.eye_array(50, format="csr"), 1)
    spectrum = np.append(np.linspace(0.1, 3, 49), -5.0)
    found = lowest_modes(
        SymmetricMatrix(pattern, spectrum),
        SymmetricMatrix(pattern, np.ones(50)),
        Factoriser(pattern, np.ones((50, 1))),
        2,
    )
    assert found.values == pytest.approx([-5, 0.1])


def test_a_zero_pivot_is_not_taken_for_stability(backend):
    pattern = Pattern.of_cliques(sparse.csr_array(np.ones((1, 2))), 1)
    assert Factoriser(pattern, np.ones((2, 1))).cholesky(SymmetricMatrix(pattern, np.array([0.0, 1, 0]))) is None


@pytest.mark.parametrize("stretch", [1.0, 1.155])
def test_the_lowest_modes_match_a_dense_solver_with_degenerate_pairs(stretch):
    problem = replace(hexagon(1, -0.5, Coupling("grac"), 9), load=Load(base=stretch))
    expected = dense_eigenvalues(problem.model())[:6]
    assert np.abs(np.diff(expected)).min() < 1e-9
    assert acfem.stability_constant(problem, modes=6).gammas == pytest.approx(expected, abs=1e-7)


def test_tracked_eigenvalues_are_the_lowest():
    model = crack("atomistic", 8).model()
    points = follow(
        model, [PathPoint(0.0, minimise(model, np.zeros(model.size)).u, 0.0)], 0.15, modes=4, steps=60
    ).points
    late = [point for point in points if point.t > 0.06]
    for point in late:
        found, exact = np.sort(point.gammas), dense_eigenvalues(model, point.u, point.t)[:4]
        assert found[:2] == pytest.approx(exact[:2], rel=1e-3, abs=1e-8)  # the two tips' modes, apart from the rest
        assert np.all((exact - 1e-8 <= found) & (found <= 1.05 * exact + 1e-8))


def test_modes_are_tracked_through_crossings_and_degenerate_pairs():
    """Every mode of a tiny hexagon, so that none enters or leaves the set."""
    model = replace(hexagon(1, -0.5, Coupling("atomistic")), domain=Domain(radius=2)).model()
    points = follow(model, [PathPoint(0.0, np.zeros(model.size), 0.0)], 0.3, modes=model.size, steps=100).points
    assert np.abs(np.diff(np.sort(points[0].gammas))).min() < 1e-10
    assert np.any(
        (np.subtract.outer(*[points[0].gammas] * 2) > 0.1) & (np.subtract.outer(*[points[-1].gammas] * 2) < -0.1)
    )
    for before, after in pairwise(points):
        overlap = before.modes.T @ (model.norm @ after.modes)
        assert np.array_equal(overlap.argmax(axis=1), np.arange(model.size))


def morse_tension(r):
    return 12 * (np.exp(-3 * (r - 1)) - np.exp(-6 * (r - 1)))  # of a bond shared by two sites


def weak_link():
    """Eight Morse bonds in series. The two at the impurity have 3/4 of the strength."""
    defects = [acfem.Impurity([0], strength=0.5)]
    return Problem(acfem.chain(), acfem.Morse(a=3), Domain(radius=4), load=Load(direction=1, stop=0.5), defects=defects)


def test_a_bifurcation_has_its_closed_form(backend):
    peak = 1 + np.log(2) / 3  # where the two weak bonds start to differ
    others = brentq(lambda r: morse_tension(r) - 0.75 * morse_tension(peak), 1, peak)
    result = acfem.critical_load(weak_link())
    assert result.bracket[0] <= (2 * peak + 6 * others) / 8 - 1 <= result.bracket[1] < result.bracket[0] + 1.0001e-8
    assert result.instability == "bifurcation"


def one_weak_bond():
    """Of twenty bonds in series, one has half the strength, and its two neighbours 3/4."""
    return replace(
        weak_link(),
        domain=Domain(radius=10),
        defects=[acfem.Impurity([0], strength=0.5), acfem.Impurity([1], strength=0.5)],
    )


def series_load(weakest):
    tension, peak = 0.5 * morse_tension(weakest), 1 + np.log(2) / 3
    beside, rest = (brentq(lambda r, s=s: s * morse_tension(r) - tension, 1, peak) for s in (0.75, 1))
    return (weakest + 2 * beside + 17 * rest) / 20 - 1


FOLD = minimize_scalar(lambda r: -series_load(r), bounds=(1.2, 1.7), options={"xatol": 1e-10})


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
    assert np.all((path["gamma"] < 0) == (path["unstable_modes"] == 1))


def test_arclength_passes_a_bifurcation_once():
    result = acfem.trace(crack("atomistic", 12), steps=14, modes=0)
    assert result.critical_points[0]["kind"] == "bifurcation"
    assert result.critical_load == pytest.approx(0.0748683, abs=1e-6)


def test_no_critical_load_is_none():
    result = acfem.critical_load(replace(chain("reflection"), load=Load(direction=1, stop=0.1)))
    assert result.critical_load is None and result.tables["path"]["t"][-1] == 0.1


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (replace(chain("qnl"), load=Load(base=1.25, direction=1, stop=0.1)), "crystal is already unstable"),
        (replace(chain("qnl"), load=Load(base=1.195, direction=1, stop=0.1)), "interface is already unstable"),
        (
            replace(chain("reflection"), load=Load(base=1.19, direction=1, stop=0.1, force=acfem.DeadLoad(1.5, 0.066))),
            r"fails under .* of load\.force",
        ),
        (replace(crack("grac", 60, 8), load=Load(base=1.3, direction=1, stop=0.1)), "crystal is already unstable"),
        (
            replace(crack("grac", 60, 8), load=Load(base=[[0.984, 0], [0, 1.12]], direction=1, stop=0.1)),
            "already unstable",
        ),
    ],
)
def test_an_unstable_start_is_refused(problem, message):
    with pytest.raises(UnstableStart, match=message):
        acfem.critical_load(problem)


def test_wrong_derivatives_give_an_error_and_no_number():
    class Wrong(acfem.MorseEAM):
        def evaluate(self, stencils, second):
            found = super().evaluate(stencils, second)
            return replace(found, energy=-found.energy)

    with pytest.raises(acfem.SolverError):
        acfem.relax(replace(vacancy("atomistic", 6), potential=Wrong(**vars(TOY_EAM))))


def test_the_dead_load_is_summed_inside_coarse_elements():
    model = Problem(
        acfem.chain(), CHAIN_EAM, Domain(radius=3000, core=10), Coupling("qnl"), Load(force=acfem.DeadLoad(1.5, 0.01))
    ).model()
    x, sites = model.geometry.mesh.nodes[:, 0], np.arange(-3000, 3001)
    u = np.random.default_rng(0).normal(size=model.size)
    expected = np.sum(0.01 * (1.0 + sites**2) ** -1.25 * np.interp(sites, x, model.geometry.nodal(u)[:, 0]))
    assert -model.evaluate(0 * u).gradient @ u == pytest.approx(expected, rel=1e-9)
