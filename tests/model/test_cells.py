"""The parts of a periodic cell: its Green's function, and the elastic energy of its images."""

import numpy as np
import pytest
from careful_cells import energy_of_images
from scipy.spatial.transform import Rotation

import acfem
from acfem.trust.images import image_energy

CELL = acfem.Domain(shape="periodic", radius=1.5, automatic=True)


@pytest.mark.parametrize(
    "crystal", [acfem.fcc(), acfem.hcp(), acfem.bcc(orientation=[[1, -1, 0], [1, 1, 0], [0, 0, 1]])]
)
def test_the_green_function_inverts_the_hessian_of_the_perfect_cell(crystal):
    table = acfem.read_eam({"fcc": "Cu_mishin1.eam.alloy", "hcp": "Mg_mm.eam.fs", "bcc": "Fe_mm.eam.fs"}[crystal.kind])
    load = acfem.Load(base=[[1.01, 0.01, 0], [0, 1, 0], [0, 0.005, 0.99]])
    model = acfem.Problem(crystal, table, CELL, load=load).model()
    u = np.random.default_rng(0).normal(size=model.size)
    forces = (model.evaluate(1e-6 * u).gradient - model.evaluate(-1e-6 * u).gradient) / 2e-6
    assert model.precondition(forces) == pytest.approx(u, abs=1e-4)


def test_a_centre_of_dilatation_in_an_isotropic_crystal_has_eshelby_s_image_energy():
    """It does not interact with its images. Only the fixed volume costs energy, whatever the shape of the cell."""
    lame, shear, unit = 0.7, 0.4, np.eye(3)
    pairs = np.einsum("ia,jb->iajb", unit, unit)
    elasticity = lame * pairs + shear * (pairs.transpose(0, 2, 1, 3) + pairs.transpose(0, 3, 2, 1))
    cell = np.array([[20, 0, 0], [7, 25, 0], [3, -4, 31.0]])
    expected = 9 / (2 * (lame + 2 * shear) * np.linalg.det(cell))
    assert image_energy(3 * unit, elasticity, cell) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_image_energy_does_not_depend_on_the_axes(seed):
    rng, turn = np.random.default_rng(seed), Rotation.random(rng=seed).as_matrix()
    elasticity = acfem.BlochAnalysis(acfem.fcc(), acfem.metal("Cu")).elasticity
    dipole, cell = rng.normal(size=(3, 3)), 20 * (np.eye(3) + 0.1 * rng.normal(size=(3, 3)))
    turned = np.einsum("pi,qa,rj,sb,iajb->pqrs", turn, turn, turn, turn, elasticity, optimize=True)
    found = image_energy(turn @ dipole @ turn.T, turned, cell @ turn.T)
    assert found == pytest.approx(energy_of_images(dipole, elasticity, cell), rel=2e-3)
