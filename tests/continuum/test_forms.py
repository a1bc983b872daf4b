import numpy as np
import pytest
import skfem
from models import ANGLES, CRYSTALS, HEXAGON, PLANE, TOY_EAM, at_random_strain, hessian_of, saved_scenario
from skfem.helpers import ddot, grad

import acfem
from acfem import Coupling, Domain, Load, Problem
from acfem.continuum import CauchyBornForms
from acfem.potentials import CauchyBorn, evaluate_perfect_site


@pytest.mark.parametrize("potential", [TOY_EAM, ANGLES])
def test_elements_match_a_scikit_fem_bilinear_form(potential):
    F = np.array([[1.02, 0.05], [0, 0.99]])
    model = Problem(PLANE, potential, Domain(radius=40, core=4), Coupling("cauchy-born"), Load(base=F)).model()
    geometry, bonds = model.geometry, PLANE.bonds(1)
    tensor = np.einsum(
        "ri,rasb,sj->aibj", bonds.vectors, evaluate_perfect_site(potential, bonds, F).dense()[0], bonds.vectors
    )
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


@pytest.mark.parametrize("name", CRYSTALS)
def test_the_compiled_elements_equal_the_forms(name):
    """In 1D, 2D and 3D, with one to three components."""
    lattice, potential = CRYSTALS[name]
    core = 2.5 if lattice.dim == 3 else 5
    defects = [acfem.Screw()] * (name == "scalar-periodic")
    compiled, forms = (
        at_random_strain(
            Problem(
                lattice,
                potential,
                Domain(radius=4 * core, core=core, assembly=assembly),
                Coupling("bgfc"),
                defects=defects,
            )
        )
        for assembly in ("compiled", "scikit-fem")
    )
    u = 0.01 * np.random.default_rng(0).normal(size=compiled.size)
    ours, plain = (model.evaluate(u, 0.3, hessian=True, rate=True) for model in (compiled, forms))
    assert ours.energy == pytest.approx(plain.energy, rel=1e-9)
    for a, b in ((ours.gradient, plain.gradient), (ours.rate, plain.rate), (ours.hessian.values, plain.hessian.values)):
        assert np.abs(a - b).max() <= 1e-10 * np.abs(a).max() + 1e-14  # a quadratic potential has no rate


def test_a_scenario_selects_the_forms(tmp_path, monkeypatch):
    calls, add = [], CauchyBornForms.add
    monkeypatch.setattr(CauchyBornForms, "add", lambda *arguments: calls.append(add(*arguments)))
    scenario = saved_scenario(HEXAGON.replace("core = 6", 'core = 6\nassembly = "scikit-fem"'), tmp_path)
    assert acfem.run(scenario).critical_load == pytest.approx(0.14952525, abs=1e-7) and calls


@pytest.mark.parametrize("name", ["chain-eam", "angles", "columns", "space"])
def test_the_gradient_norm_integrates_the_squared_strain(name):
    lattice, potential = CRYSTALS[name]
    model = Problem(lattice, potential, Domain(radius=14, core=4), defects=[acfem.Void(0)]).model()
    u = np.random.default_rng(0).normal(size=model.size)
    assert model.norm(u) ** 2 == pytest.approx(model.norm.nodal_contributions(u).sum()) == u @ (model.norm_matrix @ u)
