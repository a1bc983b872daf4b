"""The analysis tools, and the paper's theorems on random site Hessians."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from models import CHAIN_EAM, SCALAR, hessian_of
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import eigsh

import acfem
from acfem import BlochAnalysis, Coupling, Domain, FlatInterface, Load, Problem, Quadratic, Reconstructed, Strip
from acfem.coupling.flat import grac_matrices
from acfem.geometry import strip as strip_geometry
from acfem.loading import HomogeneousStrain
from acfem.model import Model
from acfem.paper.hexagon import hexagon

CHAIN = acfem.chain()


MARGINAL = Quadratic([1, -1, 0, 0])


seeds, ranges = st.integers(0, 10**6), st.integers(2, 4)


def random_hessian(seed, lattice, shells):
    """With the inversion symmetry of a site potential."""
    vectors = lattice.bonds(lattice.shell_radius(shells)).vectors
    opposite = np.linalg.norm(vectors[:, None] + vectors, axis=2).argmin(axis=1)
    decay = np.linalg.norm(vectors, axis=1) ** -2
    matrix = np.random.default_rng(seed).normal(size=(len(vectors),) * 2) * np.outer(decay, decay) + np.diag(decay**2)
    matrix = matrix + matrix.T
    return Quadratic(matrix + matrix[np.ix_(opposite, opposite)])


def constant(lattice, potential, *coupling):
    return FlatInterface(Strip(lattice, potential, Coupling(*coupling))).mode.gamma


def finite_constant(potential, *coupling):
    """By the solver's eigenvalues, which know nothing of the half-space analysis."""
    problem = Problem(CHAIN, potential, Domain(radius=400, core=200, mesh="lattice"), Coupling(*coupling))
    return acfem.stability_constant(problem, modes=1).gamma


@given(st.tuples(*[st.floats(-1, 1)] * 4))
def test_the_chain_has_the_polynomial_of_the_appendix(coefficients):
    a, b, c, d = coefficients
    s = np.linspace(0, 4, 40001)
    expected = np.polyval([c, -8 * c + 2 * d, a - 2 * b + 18 * c - 12 * d, 2 - 2 * a + 8 * b - 8 * c + 16 * d], s)
    analysis = BlochAnalysis(CHAIN, Quadratic(coefficients))
    assert (analysis.atomistic.gamma, analysis.cauchy_born.gamma) == pytest.approx(
        (expected.min(), expected[0]), abs=1e-7
    )


@given(seeds, ranges, st.sampled_from(["qnl", "grac"]))
def test_a_coupling_is_never_more_stable_than_the_lattice_nor_that_than_cauchy_born(seed, reach, method):
    potential = random_hessian(seed, CHAIN, reach)
    analysis, finite = BlochAnalysis(CHAIN, potential), finite_constant(potential, method)
    assert finite <= analysis.atomistic.gamma + 5e-3 and analysis.atomistic.gamma <= analysis.cauchy_born.gamma
    if method == "qnl":  # GRAC's two interfaces need not be mirror images
        assert constant(CHAIN, potential, method) == pytest.approx(finite, abs=1e-3 + 0.01 * abs(finite))


@given(seeds, ranges)
def test_reflection_equals_the_lattice(seed, reach):
    potential = random_hessian(seed, CHAIN, reach)
    lattice = BlochAnalysis(CHAIN, potential).atomistic.gamma
    assert constant(CHAIN, potential, "reflection") == pytest.approx(lattice, abs=1e-9)
    assert finite_constant(potential, "reflection") >= lattice - 1e-9


@given(st.floats(-2, 2), st.floats(-2, 2))
def test_qnl_is_exact_for_second_neighbour_pairs(first, second):
    potential = Quadratic(np.diag([first, first, second, second]))
    assert constant(CHAIN, potential, "qnl") == pytest.approx(2 * first + min(0, 8 * second), abs=1e-8)


@given(seeds, ranges)
def test_kappa_0_restores_stability(seed, reach):
    potential = random_hessian(seed, CHAIN, reach)
    bounds, lattice = (
        acfem.penalty_bounds(Strip(CHAIN, potential, Coupling("qnl"))),
        BlochAnalysis(CHAIN, potential).atomistic.gamma,
    )
    assert bounds.least <= bounds.sufficient + 1e-12 <= bounds.bound + 2e-12
    for kappa in (bounds.least, bounds.sufficient):
        assert finite_constant(potential, "qnl", kappa) >= lattice - 1e-9


@given(seeds, ranges, st.sampled_from(["qnl", "reflection", "qce", "grac"]))
def test_chain_coefficients_reassemble_the_hessian(seed, reach, method):
    strip = Strip(CHAIN, random_hessian(seed, CHAIN, reach), Coupling(method, 0.3))
    found, rows = acfem.chain_coefficients(strip), strip.rows
    u = np.random.default_rng(seed).normal(size=len(rows)) * (rows > found.x[0]) * (rows <= found.x[-1] - 2 * reach)
    e, at = np.diff(u), found.x - rows[0]
    total = found.c[:, 0] @ e[at] ** 2 + sum(found.c[:, j] @ (e[at] - e[at - j]) ** 2 for j in range(1, 2 * reach))
    assert total == pytest.approx(u @ strip.hessian @ u, abs=1e-9)
    if method != "qce":
        assert found.c[:, 0] == pytest.approx(BlochAnalysis(CHAIN, strip.potential).cauchy_born.gamma, abs=1e-10)


@given(seeds)
def test_the_three_beta_criterion(seed):
    for a0, a1, a2, a3 in np.random.default_rng(seed).normal(size=(8, 4)) * [1, 1, 0.5, 0.5] + [1, 0, 0, 0]:
        betas = np.array([a0 + a1 - a2 - a3, a0 + a1 + a2 + a3, 2 * a0 + 2 * a1 + 4 * a2 + a3])
        analysis = BlochAnalysis(SCALAR, Quadratic([a0, a1, a2, a3]))
        assert (analysis.atomistic.gamma > 0) == bool(np.all(betas > 0))
        assert analysis.cauchy_born.gamma == pytest.approx(2 * 3**0.5 * betas[0])


@given(st.floats(-2, 2), st.floats(-2, 2))
def test_the_mismatch_formulas_and_their_cancellation(a0, a1):
    for method, expected in (("qce", -(a0 + 4 * a1) / 3), ("local-reflection", -a1), ("grac", -(a0 + 2 * a1))):
        strip = Strip(SCALAR, Quadratic([a0, a1, 0, 0]), Coupling(method))
        assert acfem.bond_coefficients(strip).mismatch == pytest.approx(expected, abs=1e-12)
    assert acfem.bond_coefficients(
        replace(strip, coupling=Coupling("grac", mismatch="auto"))
    ).mismatch == pytest.approx(0, abs=1e-12)


def test_with_the_mismatch_cancelled_a_finite_penalty_restores_stability():
    assert FlatInterface(Strip(SCALAR, MARGINAL, Coupling("grac", 0.5, mismatch="auto"))).mode.gamma > -1e-9


@given(seeds, st.integers(1, 3))
def test_p0_minus_p1_is_one_for_consistent_reconstructions(seed, count):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(count))
    # Each matrix keeps affine states; their mean is of the GRAC family, so there are no ghost forces.
    free = rng.normal(size=(count, 6, 6)) @ (np.eye(6) - (a := SCALAR.bonds(1).vectors) @ np.linalg.pinv(a))
    method = Reconstructed(
        weights, grac_matrices(rng.normal(size=6)[[0, 1, 2, 0, 4, 5]]) + free - np.tensordot(weights, free, 1)
    )
    assert Strip(SCALAR, acfem.AntiPlaneEAM(), Coupling(method), [0.03, 0.07]).model.ghost_force() < 1e-11
    p0, p1 = (
        acfem.bond_coefficients(Strip(SCALAR, Quadratic(alphas), Coupling(method))).mismatch for alphas in np.eye(4)[:2]
    )
    assert p0 - p1 == pytest.approx(1)


@given(seeds, st.sampled_from([(1, "grac"), (1, "local-reflection"), (1, "qce"), (2, "grac"), (3, "qce")]))
def test_bond_coefficients_reassemble_the_hessian(seed, case):
    strip = Strip(SCALAR, random_hessian(seed, SCALAR, case[0]), Coupling(case[1], 0.1))
    found, geometry = acfem.bond_coefficients(strip), strip.geometry
    u = np.random.default_rng(seed).normal(size=strip.model.size) * (
        np.abs(geometry.depth[geometry.free]) <= strip.centre - 1
    )
    nodal, along = geometry.nodal(u)[:, 0], np.arange(geometry.mesh.periods[0])[:, None, None] * np.array([1, 0])
    total = sum(
        square.coefficient * np.sum((nodal[geometry.mesh.find(square.sites + along)] @ square.weights) ** 2)
        for square in found.squares
    )
    assert found.squares
    assert all(np.allclose(square.weights @ np.column_stack([square.sites, np.ones(6)]), 0) for square in found.squares)
    starts = np.column_stack([0 * found.rows, found.rows]) + along
    for c, step in zip(found.c.T, ([1, 0], [0, 1], [-1, 1]), strict=True):
        total += np.sum(c * (nodal[geometry.mesh.find(starts + step)] - nodal[geometry.mesh.find(starts)]) ** 2)
    assert total == pytest.approx(u @ strip.hessian @ u, rel=1e-9, abs=1e-8)
    # Far from the interface, the first-order part is the Cauchy-Born Hessian on both sides.
    a = SCALAR.bonds(1).vectors[:3]
    for c in found.c[[0, -1]]:
        assert np.allclose((a.T * c) @ a / SCALAR.volume, BlochAnalysis(SCALAR, strip.potential).elasticity[:, 0, :, 0])


@pytest.mark.parametrize(
    ("coupling", "gamma", "error"),
    [
        (("qce",), -0.866025, 2e-6),
        (("grac",), -2.020726, 2e-6),
        (("local-reflection",), -0.1823, 2e-6),
        (("grac", 0.2), -2.493e-3, 1e-6),
        (("grac", 0.4), -7.157e-4, 1e-7),
        (("grac", 0.8), -1.942e-4, 1e-7),
    ],
)
def test_flat_interfaces_have_the_independently_computed_constants(coupling, gamma, error):
    assert constant(SCALAR, MARGINAL, *coupling) == pytest.approx(gamma, abs=error)


def test_a_long_wave_matches_a_deep_clamped_strip():
    """At kappa = 1.6 the mode is hundreds of rows deep, and a strip of 300 rows still misses by 0.3%."""
    coupling, geometry = Coupling("grac", 1.6), strip_geometry(SCALAR, SCALAR.bonds(1), 1500)
    model = Model(geometry, coupling.function(geometry), MARGINAL, coupling, HomogeneousStrain.fixed(np.zeros((1, 2))))
    size = model.size // 5
    hessian, norm = hessian_of(model).to_scipy()[:size], model.norm.laplacian[:size]

    def lowest(k):
        phases = sparse.kron(np.exp(1j * k * np.array([[0, 1, 2, -2, -1]]).T), sparse.eye_array(size))
        return eigsh(hessian @ phases, 1, norm @ phases, sigma=-6e-5, return_eigenvectors=False)[0]

    best, mode = (
        minimize_scalar(lowest, (0.01, 0.012, 0.02), tol=1e-4),
        FlatInterface(Strip(SCALAR, MARGINAL, coupling)).mode,
    )
    assert mode.gamma == pytest.approx(best.fun, rel=1e-5) and mode.wavenumber == pytest.approx(best.x, rel=1e-2)


def test_the_kappa_law():
    kappas = np.array([1.0, 4, 16])
    for modes in (
        [acfem.lambda_kappa(k) for k in kappas],
        [FlatInterface(Strip(SCALAR, MARGINAL, Coupling("grac", k))).mode for k in kappas],
    ):
        assert np.polyfit(np.log(kappas), np.log([-mode.gamma for mode in modes]), 1)[0] == pytest.approx(-2, abs=0.04)
        assert np.polyfit(np.log(kappas), np.log([mode.wavenumber for mode in modes]), 1)[0] == pytest.approx(
            -1, abs=0.04
        )


@pytest.mark.parametrize(
    "coupling",
    [
        Coupling("grac"),
        Coupling("qce"),
        pytest.param(Coupling(Reconstructed.grac([0, 0.5, 0.5, 0, 0, 0])), marks=pytest.mark.slow),
    ],
)
def test_the_nonlinear_solver_on_a_strip_meets_the_vector_half_space(coupling):
    problem = replace(hexagon(1, -0.5, coupling), domain=Domain(shape="half-space"))
    exact = acfem.critical_load(problem, resolution=1e-7).critical_load
    on_strip = acfem.critical_load(
        replace(problem, domain=Domain(shape="strip", radius=40, width=12)), verdict=False
    ).critical_load
    assert exact - 1e-7 <= on_strip < exact + 1e-4


def test_the_interface_mode_is_an_eigenvector():
    strip = Strip(SCALAR, MARGINAL, Coupling("local-reflection"))
    interface = FlatInterface(strip)
    mode = interface.mode
    phases = np.exp(1j * mode.wavenumber * np.arange(-strip.band, strip.band + 1))
    residual = (
        np.tensordot(phases, interface.hessian - mode.gamma * interface.norm, 1)
        @ mode.profile[np.isin(mode.rows, strip.rows), 0]
    )
    assert np.abs(residual[2:-2]).max() < 1e-9


def test_ideal_strength_of_the_chain_and_the_early_failure_of_qnl():
    problem = Problem(CHAIN, CHAIN_EAM, Domain(shape="infinite"), load=Load(direction=1, stop=0.3))
    assert acfem.critical_load(problem).critical_load == pytest.approx(0.196355092, abs=1e-8)
    interface = acfem.critical_load(replace(problem, domain=Domain(shape="half-space"), coupling=Coupling("qnl")))
    assert interface.critical_load == pytest.approx(0.194618968, abs=2e-8) and interface.verdict == "coupling-artefact"


def test_a_short_wave_limits_the_hexagon_potential():
    result = acfem.critical_load(replace(hexagon(1, -0.5, Coupling("atomistic")), domain=Domain(shape="infinite")))
    assert np.linalg.norm(result.wave_vector) == pytest.approx(2 * np.pi / 3**0.5, abs=1e-4)
    assert 0.1608 < result.critical_load < 0.16083298 and result.gamma_cauchy_born > 0.05


@given(st.floats(0.02, 0.9), st.floats(0.01, 0.45))
def test_the_region_margin_has_the_sign_of_the_constant(x, y):
    assume(x + 2 * y < 0.98)
    interface = FlatInterface(Strip(SCALAR, Quadratic(acfem.stability.hexagonal_coefficients(x, y)), Coupling("grac")))
    assume(abs(interface.mode.gamma) > 0.01)
    assert interface.bulk > 0 and (interface.margin()[0] > 0) == (interface.mode.gamma > 0)


def test_no_scheme_keeps_the_whole_triangle_and_the_penalty_helps():
    shares = acfem.stability_regions(
        ["atomistic", "qce", "grac", "local-reflection", Coupling("local-reflection", 0.5, "scaled")], resolution=8
    ).stable_share
    assert shares.pop("atomistic") == 1 and max(shares.values()) < 1
    assert shares["local-reflection kappa=0.5"] > shares["local-reflection"]
