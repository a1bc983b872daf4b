from dataclasses import replace

import numpy as np
import pytest
from models import dense_eigenvalues, hessian_of, vacancy
from scipy import sparse

import acfem
from acfem import Coupling, Load
from acfem.linalg import Factoriser, Pattern, SymmetricMatrix, lowest_modes
from acfem.paper.hexagon import hexagon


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


def test_a_lack_of_memory_is_not_taken_for_an_instability(monkeypatch):
    def exhausted(*arguments, **options):
        raise RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")

    monkeypatch.setenv("ACFEM_SOLVER", "superlu")
    monkeypatch.setattr("acfem.linalg.factor.splu", exhausted)
    with pytest.raises(acfem.SolverError, match="out of memory"):
        acfem.critical_load(hexagon(1, -0.5, Coupling("grac"), 9))


@pytest.mark.parametrize("coupling", [0, 1e-6])
def test_motion_along_a_mirror_s_normal_is_factorised_apart_only_where_it_is_free(coupling, backend):
    rng, pattern = np.random.default_rng(0), Pattern.of_cliques(sparse.csr_array(np.ones((1, 20))), 3)
    along = np.arange(60) % 3 == 2
    dense = (root := rng.normal(size=(60, 90))) @ root.T * np.where(along[:, None] == along, 1, coupling)
    factoriser, b = Factoriser(pattern, rng.random((20, 2))), rng.normal(size=60)
    found = factoriser.cholesky(pattern.holding(sparse.csr_array(dense))).solve(b)
    assert np.abs(found - np.linalg.solve(dense, b)).max() < 1e-12
    dense[2, 2] = -1  # unstable along z alone
    assert factoriser.cholesky(pattern.holding(sparse.csr_array(dense))) is None


def test_springs_on_a_few_unknowns_give_the_solution_and_the_inertia_of_an_indefinite_matrix(backend):
    model = vacancy("grac", 12, 5).model()
    hessian, weak = hessian_of(model), np.array([40, 91])
    hessian.values[model.pattern.diagonal[weak]] *= -0.1
    b, dense = np.random.default_rng(0).normal(size=model.size), hessian.to_scipy().toarray()
    factor = model.factoriser.held(hessian, np.append(weak, 7))
    assert factor.negatives == np.sum(np.linalg.eigvalsh(dense) < 0) == 2
    assert np.allclose(factor.solve(b), np.linalg.solve(dense, b))
    assert model.factoriser.held(hessian, weak[:1]) is None
