"""The fields of crack tips and dislocations, against closed forms and matscipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matscipy.dislocation import AnisotropicDislocation
from matscipy.fracture_mechanics.crack import CubicCrystalCrack
from models import COPPER, iron, line_problem

import acfem
from acfem.loading import Cut
from acfem.loading.anisotropy import Stroh
from acfem.loading.crack import CrackField
from acfem.loading.dislocation import DislocationField, energy_factor
from acfem.results.loads import load_values

POINTS = np.random.default_rng(0).normal(size=(40, 2)) * 30
R, THETA = np.linalg.norm(POINTS, axis=1), np.arctan2(POINTS[:, 1], POINTS[:, 0])
MU, NU = 0.7, 0.28
UNIT = np.eye(3)
PAIRS = np.einsum("ia,jb->iajb", UNIT, UNIT)
ISOTROPIC = Stroh(MU * (2 * NU / (1 - 2 * NU) * PAIRS + PAIRS.transpose(0, 2, 1, 3) + PAIRS.transpose(0, 3, 2, 1)))


def at_unit_load(problem):
    return {key: one.value for key, one in load_values(problem, acfem.Quantity(1.0)).items()}


def volterra(stroh, burgers, x):
    """Far enough out for the shift of the atoms not to count, and less the constant that this distance adds."""
    field = DislocationField(stroh, Cut(np.zeros(2), burgers), [(np.zeros(2), burgers)])
    w = field.shapes(1e8 * x)[0]
    return w - w.mean(axis=0)


def test_an_isotropic_crack_has_the_textbook_fields_of_all_three_modes():
    kappa, cos, sin, size = 3 - 4 * NU, np.cos(THETA / 2), np.sin(THETA / 2), np.sqrt(R / (2 * np.pi)) / (2 * MU)
    modes = {
        (0, 1, 0): [cos * (kappa - np.cos(THETA)), sin * (kappa - np.cos(THETA)), 0 * R],
        (1, 0, 0): [sin * (kappa + 2 + np.cos(THETA)), -cos * (kappa - 2 + np.cos(THETA)), 0 * R],
        (0, 0, 1): [0 * R, 0 * R, 4 * sin],
    }
    for intensity, expected in modes.items():
        field = CrackField(ISOTROPIC, np.zeros(2), np.array(intensity))
        assert np.allclose(field.shapes(POINTS)[0].T, size * expected, rtol=0, atol=1e-6)
    assert np.allclose(ISOTROPIC.compliance, np.diag([1 - NU, 1 - NU, 1]) / MU, atol=1e-7)


def test_an_isotropic_dislocation_has_the_textbook_field_and_energy():
    burgers = np.array([0.6, 0, 0.8])
    climb = (1 - 2 * NU) / (2 - 2 * NU) * np.log(R) + np.cos(2 * THETA) / (4 - 4 * NU)
    w = np.column_stack([0.6 * (THETA + np.sin(2 * THETA) / (4 - 4 * NU)), -0.6 * climb, 0.8 * THETA]) / (2 * np.pi)
    assert np.allclose(volterra(ISOTROPIC, burgers, POINTS), w - w.mean(axis=0), rtol=0, atol=1e-6)
    assert energy_factor(ISOTROPIC, burgers, burgers) == pytest.approx(MU * (0.36 / (1 - NU) + 0.64) / (4 * np.pi))


def constants(problem):
    found = acfem.bulk(problem.lattice, problem.potential)
    return {"C11": found.c11, "C12": found.c12, "C44": found.c44}


@pytest.mark.parametrize(("plane", "front"), [([1, 1, 1], [1, -1, 0]), ([0, 1, 0], [0, 0, 1]), ([1, 1, 0], [1, -1, 0])])
def test_a_crack_in_copper_has_the_field_and_griffith_value_of_matscipy(plane, front):
    """It has K in units of 0.01 MPa m^0.5. These fronts are normal to a mirror, as it assumes."""
    problem = line_problem(COPPER, acfem.fcc, acfem.CrackTip(3, plane, front), acfem.Load(intensity=[1, 0.4]))
    theirs, values = CubicCrystalCrack(plane, front, **constants(problem)), at_unit_load(problem)
    expected = np.transpose(theirs.displacements(*POINTS.T, 0, 0, 100, 40))
    assert np.allclose(problem.path.shapes(POINTS)[0, :, :2], expected, rtol=0, atol=1e-6)
    pure = at_unit_load(line_problem(COPPER, acfem.fcc, problem.defects[0]))
    assert pure["griffith"] == pytest.approx(theirs.k1g(10 * pure["surface_energy"]) / 100, rel=1e-6)
    assert values["stress_intensity"] == pytest.approx(np.hypot(1, 0.4))


def test_rice_s_value_is_that_of_matscipy():
    problem = line_problem(COPPER, acfem.fcc, acfem.CrackTip(3, [1, 1, 1], [1, -1, 0]))
    theirs, values = CubicCrystalCrack([1, 1, 1], [1, -1, 0], **constants(problem)), at_unit_load(problem)
    expected = abs(theirs.k1e_aniso(10 * values["unstable_fault_energy"], 0, -np.arccos(1 / 3))) / 100
    assert values["rice"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("line", [[1, -2, 1], [1, 1, 1], [1, -1, 1], [0, 1, 0]])
def test_dislocations_in_iron_have_the_field_of_matscipy(line):
    problem = iron(acfem.Dislocation([0.5] * 3, line=line, plane=[-1, 0, 1]))
    lattice, field = problem.lattice, problem.path.parts[1]
    theirs = AnisotropicDislocation(lattice.axes, [-1, 0, 1], line, [lattice.spacing / 2] * 3, **constants(problem))
    expected = theirs.displacement(np.pad(POINTS, ((0, 0), (0, 1))))
    assert np.allclose(volterra(field.stroh, field.cut.burgers, POINTS), expected - expected.mean(axis=0), atol=1e-6)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_the_faces_of_a_crack_are_free_in_any_crystal(seed):
    rng = np.random.default_rng(seed)
    strains = rng.normal(size=(8, 3, 3))
    strains += strains.transpose(0, 2, 1)
    moduli, intensity = np.einsum("kia,kjb->iajb", strains, strains), rng.normal(size=3)
    field, step = CrackField(Stroh(moduli), np.zeros(2), intensity), 1e-6 * np.eye(2)

    def traction(x):
        return np.einsum("ajb,jb->a", moduli[1, :, :2], field.differences(x - step, x + step)[0] / 2e-6)

    assert np.allclose(traction(np.array([1.0, 0])), intensity / np.sqrt(2 * np.pi), atol=1e-5)
    assert np.allclose(field.traction(np.array([1.0, 0])), intensity / np.sqrt(2 * np.pi))
    assert np.abs([traction(np.array([-1, side])) for side in (-2e-6, 2e-6)]).max() < 1e-3
