from dataclasses import replace

import numpy as np
import pytest
import skfem
from models import PLANE, SCALAR, TOY_EAM, vacancy
from skfem.models import laplace

import acfem
from acfem import Domain, Problem
from acfem.continuum import Elements, GradientNorm
from acfem.geometry import Geometry, Mesh
from acfem.geometry.mesh import add_midside_nodes


@pytest.mark.parametrize(
    ("lattice", "plain", "element"),
    [
        (PLANE, skfem.MeshTri().refined(2), skfem.ElementTriP2),
        (acfem.fcc(), skfem.MeshTet().refined(), skfem.ElementTetP2),
    ],
)
def test_norm_and_interpolation_are_those_of_scikit_fem(lattice, plain, element):
    nodes = 16 * plain.p.T
    mesh = add_midside_nodes(Mesh(nodes, plain.t.T, np.zeros(len(nodes), bool)), lambda x: np.ones(len(x), bool))
    depth = np.zeros(len(mesh.nodes))
    elements = Elements(Geometry.perfect(lattice, lattice.bonds(1), mesh, depth, depth, 0))
    basis = skfem.Basis(type(plain)((nodes @ lattice.cell).T.copy(), plain.t), element())

    def field(x):
        return np.sin(x @ [0.3, 0.2, 0.1][: lattice.dim])

    ours, theirs = field(mesh.nodes @ lattice.cell), field(basis.doflocs.T)
    assert ours @ GradientNorm(elements).laplacian @ ours == pytest.approx(theirs @ laplace.assemble(basis) @ theirs)
    points = np.random.default_rng(0).uniform(0, 16, (50, lattice.dim))
    assert elements.interpolation(Mesh(points, np.empty(0), np.empty(0))) @ ours == pytest.approx(
        basis.probes((points @ lattice.cell).T) @ theirs
    )


def test_quadratic_elements_remove_most_of_the_error_of_the_mesh():
    def energy(**domain):
        return acfem.relax(vacancy("bgfc", 60, 6, **domain), modes=0).relaxation_energy

    exact = energy(mesh="lattice")
    assert abs(energy(order=2) - exact) < 0.2 * abs(energy() - exact)


def test_a_screw_has_the_same_energy_in_them():
    problem = Problem(SCALAR, acfem.AntiPlaneEAM(), Domain(radius=80), defects=[acfem.Screw()])
    coupled = replace(problem, domain=Domain(radius=80, core=12, order=2))
    assert acfem.relax(coupled).relaxation_energy == pytest.approx(acfem.relax(problem).relaxation_energy, rel=5e-3)


@pytest.mark.parametrize(
    ("domain", "message"),
    [({"order": 3}, "domain.order"), ({"order": 2, "assembly": "scikit-fem"}, "domain.assembly")],
)
def test_bad_orders_are_refused(domain, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.relax(Problem(PLANE, TOY_EAM, Domain(radius=30, core=5, **domain)))


def test_the_chain_has_only_linear_elements():
    with pytest.raises(acfem.InputError, match="only linear"):
        acfem.relax(Problem(acfem.chain(), acfem.Morse(a=4), Domain(radius=30, core=5, order=2)))
