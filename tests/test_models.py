"""The generic tests: every potential with every coupling that applies."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from models import CHAIN_EAM, SCALAR, TOY_EAM, hessian_of
from skfem.helpers import ddot, grad

import acfem
from acfem import Coupling, Domain, Load, MorseEAM, Problem
from acfem.continuum import CauchyBorn
from acfem.coupling import METHODS
from acfem.coupling.flat import grac_matrices
from acfem.potentials import Stencils, homogeneous
from acfem.studies.check import energy_patch_error

PLANE = acfem.triangular()
ANGLES = MorseEAM(a=3, b=3, c=1, d=-0.5, rho0=0.35)
CRYSTALS = {
    "chain-eam": (acfem.chain(), CHAIN_EAM),
    "chain-morse-4": (acfem.chain(), acfem.Morse(a=2, shells=4)),
    "chain-quadratic": (acfem.chain(), acfem.Quadratic([-0.9, -0.3, 0.1, 0.05])),
    "angles": (PLANE, ANGLES),
    "angles-2": (PLANE, replace(ANGLES, shells=2)),
    "lennard-jones-3": (PLANE, acfem.LennardJones(shells=3)),
    "sheet": (acfem.triangular(2.46), acfem.metal("Cu")),
    "scalar-quadratic": (SCALAR, acfem.Quadratic([1, -0.3, 0.1, 0.05])),
    "scalar-angles": (SCALAR, ANGLES),
    "scalar-periodic": (SCALAR, acfem.AntiPlaneEAM()),
    "columns": (acfem.bcc(3.165, [[1, 1, 0], [0, 0, 1], [1, -1, 0]], columns=True), acfem.metal("W")),
    "space": (acfem.bcc(2.87), acfem.metal("Fe")),
}
FLAT = {
    "local-reflection": Coupling("local-reflection", 0.3, "scaled"),
    "lambdas": Coupling(acfem.Reconstructed.grac([0.1, 0.2, 0.3, 0.1, 0.5, 0.6]), 0.2),
    "mixture": Coupling(acfem.Reconstructed([0.3, 0.7], grac_matrices(np.array([[0.2] * 6, [0.5, 0, 0, 0.5, 1, 0]])))),
}


def cases():
    for name, (lattice, potential) in CRYSTALS.items():
        core = 2.5 if lattice.dim == 3 else 5
        for method in METHODS:
            chain_only, needs_strip = method in ("qnl", "reflection"), method == "local-reflection"
            if not (needs_strip or (chain_only and lattice.dim > 1) or (method == "grac" and lattice.dim == 3)):
                domain = Domain(
                    radius=4 if method in ("atomistic", "cauchy-born") else 6 * core,
                    core=None if method == "cauchy-born" else core,
                )
                yield pytest.param(Problem(lattice, potential, domain, Coupling(method, 0.1)), id=f"{name}-{method}")
        if name in ("angles", "scalar-quadratic", "scalar-periodic"):
            for label, coupling in (FLAT | {"grac": Coupling("grac"), "qce": Coupling("qce")}).items():
                yield pytest.param(
                    Problem(lattice, potential, Domain(shape="strip", radius=4, width=6), coupling),
                    id=f"{name}-strip-{label}",
                )


def with_defects():
    for method in ("atomistic", "grac", "bgfc"):
        domain, coupling = Domain(radius=20, core=8), Coupling(method)
        defects = [
            acfem.Vacancies([[2, 0]]),
            acfem.Impurity([-1, 1], size=1.1, strength=0.8),
            acfem.Interstitial([0.4, -1.3]),
        ]
        yield pytest.param(Problem(PLANE, ANGLES, domain, coupling, defects=defects), id=f"defects-{method}")
        screw = [acfem.Screw(), acfem.Vacancies([[2, 0]])]
        yield pytest.param(Problem(SCALAR, acfem.AntiPlaneEAM(), domain, coupling, defects=screw), id=f"screw-{method}")
    yield pytest.param(
        Problem(
            acfem.chain(), CHAIN_EAM, Domain(radius=90, core=5), Coupling("qnl"), Load(force=acfem.DeadLoad(1.5, 0.1))
        ),
        id="force",
    )


def at_random_strain(problem, seed=0):
    strain, direction = np.random.default_rng(seed).uniform(-0.03, 0.03, (2, *problem.lattice.identity.shape))
    return replace(
        problem, load=replace(problem.load, base=problem.lattice.identity + strain, direction=direction)
    ).model()


@pytest.mark.parametrize("problem", [*cases(), *with_defects()])
def test_derivatives_match_finite_differences(problem):
    model, step = at_random_strain(problem), 1e-4
    u, v = np.random.default_rng(1).normal(size=(2, model.size)) * 0.01
    state = model.evaluate(u, hessian=True, rate=True)
    v *= np.sign(v * state.gradient)
    ahead, behind = model.evaluate(u + step * v), model.evaluate(u - step * v)
    assert (ahead.energy - behind.energy) / (2 * step) == pytest.approx(state.gradient @ v, rel=1e-6)
    assert (
        np.abs((ahead.gradient - behind.gradient) / (2 * step) - state.hessian @ v).max()
        < 1e-6 * np.abs(state.hessian @ v).max()
    )
    rate = (model.evaluate(u, step).gradient - model.evaluate(u, -step).gradient) / (2 * step)
    assert np.abs(rate - state.rate).max() < 1e-5 * np.abs(state.rate).max() + 1e-9
    assert np.allclose(model.evaluate(u).gradient, state.gradient, rtol=0, atol=1e-11)


@pytest.mark.parametrize("problem", list(cases()))
def test_patch_tests_at_a_random_strain(problem):
    model, name = at_random_strain(problem), problem.coupling.name
    assert energy_patch_error(model, model.path.start.F) < 1e-11
    laplacian = (
        problem.potential is CRYSTALS["scalar-quadratic"][1]
    )  # its tensions are linear in the bond, and balance anyway
    if name in ("bqce", "qce") and problem.domain.shape == "finite" and not laplacian:  # corners, or second neighbours
        assert model.ghost_force() > 1e-6
    else:
        assert model.ghost_force() < 1e-11


def test_the_ghost_forces_of_qce_lie_at_the_corners_alone():
    model = Problem(
        PLANE, TOY_EAM, Domain(radius=20, core=8), Coupling("qce"), Load(base=[[1.05, 0.02], [0, 1]])
    ).model()
    forces = np.linalg.norm(model.evaluate(np.zeros(model.size)).gradient.reshape(-1, 2), axis=1)
    loaded = model.geometry.mesh.nodes[model.geometry.free][forces > 1e-11]
    assert len(loaded) >= 6
    assert PLANE.distance(loaded[:, None] - 8 * PLANE.neighbours).min(axis=1).max() <= 1


def test_qce_on_the_chain_has_the_known_ghost_force_of_second_neighbours():
    def ghost(shells):
        return (
            Problem(
                acfem.chain(),
                acfem.Morse(a=2, shells=shells, pair_weight=0.5),
                Domain(radius=20, core=8),
                Coupling("qce"),
            )
            .model()
            .ghost_force()
        )

    assert ghost(1) < 1e-14
    assert ghost(2) == pytest.approx(4 * (np.exp(-2) - np.exp(-4)) / 2)  # phi'(2) / 2


def test_the_grac_family_needs_equal_lambdas_along_the_interface():
    method = acfem.Reconstructed.grac([0.1, 0, 0, 0.2, 0, 0])
    assert acfem.Strip(PLANE, TOY_EAM, Coupling(method), 1.05).model.ghost_force() > 0.01


def test_an_inconsistent_reconstruction_fails_both_patch_tests():
    stretched = Coupling(acfem.Reconstructed([1.0], [np.diag([1, 1.1, 1, 1, 1, 1])]))
    result = acfem.check(Problem(PLANE, TOY_EAM, Domain(shape="strip", radius=4), stretched))
    table = result.tables["checks"]
    assert {"energy patch test", "force patch test"} <= set(table["check"][~table["passed"]])


@pytest.mark.parametrize("shells", [1, 2, 3])
@pytest.mark.parametrize("seeds", [[], [[9, -2]], [[30, 0], [1, 0]]], ids=["hexagon", "union", "apart"])
def test_grac_has_no_ghost_forces_at_corners_on_graded_meshes(shells, seeds):
    problem = Problem(PLANE, replace(TOY_EAM, shells=shells), Domain(radius=300, core=7, seeds=seeds), Coupling("grac"))
    assert at_random_strain(problem).ghost_force() < 1e-11


def test_morse_eam_has_the_formula_of_the_paper():
    g = PLANE.bonds(1).vectors + 0.1 * np.random.default_rng(0).normal(size=(6, 2))
    r = np.linalg.norm(g, axis=1)
    s = np.exp(-3 * r).sum() - 0.35
    angles = sum((g[j] @ g[(j + 1) % 6] - 0.5) ** 2 for j in range(6))
    expected = np.sum(np.exp(-6 * (r - 1)) - 2 * np.exp(-3 * (r - 1))) + s**2 + s**4 - 0.5 * angles
    assert ANGLES.evaluate(Stencils.perfect(g[None], PLANE.bonds(1)), False).energy[0] == pytest.approx(
        expected, rel=1e-14
    )


@pytest.mark.parametrize("name", CRYSTALS)
def test_the_checker_passes_every_potential(name):
    assert acfem.check_derivatives(*CRYSTALS[name][::-1]).passed


def test_the_checker_catches_a_wrong_hessian():
    class Wrong(acfem.Morse):
        def evaluate(self, stencils, second):
            found = super().evaluate(stencils, second)
            return replace(found, diagonal=1.001 * found.diagonal) if second else found

    check = acfem.check_derivatives(Wrong(a=3), PLANE)
    assert check.gradient_passed and not check.passed


@pytest.mark.parametrize("potential", [TOY_EAM, ANGLES])
def test_elements_match_a_scikit_fem_bilinear_form(potential):
    F = np.array([[1.02, 0.05], [0, 0.99]])
    model = Problem(PLANE, potential, Domain(radius=40, core=4), Coupling("cauchy-born"), Load(base=F)).model()
    geometry, bonds = model.geometry, PLANE.bonds(1)
    tensor = np.einsum("ri,rasb,sj->aibj", bonds.vectors, homogeneous(potential, bonds, F).dense()[0], bonds.vectors)
    assert np.allclose(CauchyBorn(potential, bonds).at(F).hessian[0], tensor.transpose(1, 0, 3, 2))
    basis = skfem.Basis(
        skfem.MeshTri(geometry.positions.T.copy(), geometry.mesh.cells.T.copy()),
        skfem.ElementVector(skfem.ElementTriP1()),
    )
    free = basis.nodal_dofs.T[geometry.free].ravel()
    for ours, form in (
        (
            hessian_of(model),
            lambda u, v, _: np.einsum("aibj,ai...,bj...->...", tensor, grad(u), grad(v)) / PLANE.volume,
        ),
        (model.norm_matrix, lambda u, v, _: ddot(grad(u), grad(v))),
    ):
        assert abs(skfem.BilinearForm(form).assemble(basis)[free][:, free] - ours.to_scipy()).max() < 1e-10
