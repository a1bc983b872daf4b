"""The search for a fold at prescribed displacements, against the closed form of a chain with a weak bond."""

from types import SimpleNamespace

import numpy as np
import pytest
from weak_chains import FOLD, one_weak_bond

from acfem.solvers import PathPoint, PathRequest, backend_of, follow
from acfem.solvers.folds import FoldGuess, Preconditioner, find_fold
from acfem.solvers.options import FoldOptions

LOAD = -FOLD.fun


@pytest.fixture(scope="module")
def model():
    return one_weak_bond().model()


def guess_from(model, fraction):
    """Return the prediction from the equilibrium at this fraction of the critical load."""
    backend, request = backend_of(model), PathRequest(fraction * LOAD)
    point = list(follow(backend, [PathPoint(0.0, np.zeros(model.size))], request))[-1].points[-1]
    station, distance = backend.first_station(point, request), LOAD - point.t
    return FoldGuess(point.t, point.u, LOAD, 2 * distance * station.tangent, station.softest_mode(model), True)


def search(model, guess, resolution):
    return find_fold(model, FoldOptions(), guess, Preconditioner(model.norm.__matmul__, model.norm.solve), resolution)


@pytest.mark.parametrize("resolution", [1e-4, 1e-5])
def test_the_fold_has_its_closed_form_although_the_guess_is_poor(model, resolution):
    rng, exact = np.random.default_rng(0), guess_from(model, 0.99)
    for _ in range(10):
        rise, size = (LOAD - exact.t) * rng.uniform(0.5, 2), rng.uniform(0.6, 1.6)
        fold = search(model, exact._replace(load=exact.t + rise, to_fold=size * exact.to_fold), resolution)
        assert fold.load == pytest.approx(LOAD, abs=0.3 * resolution)
        assert LOAD - resolution < fold.stable.t < LOAD + 0.15 * resolution
        assert model.factoriser.cholesky(model.evaluate(fold.stable.u, fold.stable.t, hessian=True).hessian)


def test_a_guess_from_another_model_needs_no_equilibrium(model):
    near = guess_from(model, 0.999)
    wrong = near._replace(t=1.004 * near.t, load=1.004 * LOAD, u=1.01 * near.u, is_exact=False)
    assert search(model, wrong, 1e-5).load == pytest.approx(LOAD, abs=3e-6)


class Skewed:
    """One unknown, whose load has the maximum 1 at `top`, and falls ever more steeply beyond it."""

    norm = SimpleNamespace(strain=lambda u: 0.01 * np.abs(u).max())

    def __init__(self, top, skew):
        self.top, self.skew = top, skew

    def load(self, u):
        return 1 - 0.05 * (u - self.top) ** 2 * np.exp(self.skew * (u - self.top))

    def evaluate(self, u, t, rate=False):
        return SimpleNamespace(gradient=self.load(u) - t, rate=-np.ones(1))


def test_a_sample_far_beyond_the_fold_does_not_decide_its_load():
    rng, loads, one = np.random.default_rng(0), [], np.ones(1)
    for _ in range(100):
        system = Skewed(rng.uniform(0.8, 1.4), rng.uniform(0, 1))
        guess = FoldGuess(system.load(0.0), 0 * one, rng.uniform(0.995, 1.01), one, one, True)
        if fold := find_fold(system, FoldOptions(), guess, Preconditioner(np.copy, np.copy), 3e-4):
            loads.append(fold.load)
    errors = np.abs(np.array(loads) - 1) / 3e-4  # an error estimate includes one whole resolution
    assert len(loads) == 100 and np.median(errors) < 0.1 and errors.max() < 1


def test_no_fold_is_reported_where_there_is_none(model):
    early = guess_from(model, 0.3)
    assert search(model, early._replace(load=1.01 * early.t, to_fold=1e-3 * early.to_fold), 1e-5) is None
