"""Real metals, against the real LAMMPS and matscipy."""

from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from models import COPPER, sheet, tungsten_crack
from peers import POTENTIALS, ClampedCrystal, lammps_with

import acfem
from acfem import Coupling, Domain, Problem, read_eam


@pytest.mark.parametrize(
    ("file", "crystal", "expected"),
    [
        (COPPER, acfem.fcc, (3.61492507, -3.54021833, 169.878, 122.586, 76.206)),
        ("Ni_u3.eam", acfem.fcc, (3.51999992, -4.45, 233.273, 154.287, 127.637)),
        ("Fe_mm.eam.fs", acfem.bcc, (2.85532486, -4.1224351, 244.3, 145.3, 116.4)),
    ],
)
def test_bulk_properties_are_those_of_lammps(file, crystal, expected):
    potential = read_eam(file)
    found = acfem.bulk(acfem.stress_free(crystal(1, [[1, -1, 0], [1, 1, -2], [1, 1, 1]]), potential), potential)
    assert (found.lattice_constant, found.energy_per_atom) == pytest.approx(expected[:2], abs=1e-6)
    assert (found.c11, found.c12, found.c44) == pytest.approx(expected[2:], rel=1e-3)


@pytest.mark.parametrize(
    ("element", "crystal", "measured"),
    [
        ("Cu", acfem.fcc, (3.615, -3.54, 170, 122, 76)),
        ("Ni", acfem.fcc, (3.52, -4.45, 247, 147, 125)),
        ("W", acfem.bcc, (3.165, -8.76, 523, 204, 161)),
        ("Fe", acfem.bcc, (2.866, -4.29, 230, 135, 117)),
    ],
)
def test_built_in_metals_have_the_properties_they_were_fitted_to(element, crystal, measured):
    found = acfem.bulk(acfem.stress_free(crystal(), acfem.metal(element)), acfem.metal(element))
    assert (found.lattice_constant, found.energy_per_atom) == pytest.approx(measured[:2], rel=1e-3)
    assert (found.c11, found.c12, found.c44) == pytest.approx(measured[2:], rel=0.015)
    assert found.gamma > 0 and not found.warnings


def test_the_copper_sheet_has_the_energy_of_lammps():
    assert acfem.relax(sheet([[1, 0], [0, 1.02]])).relaxation_energy == pytest.approx(-0.1963197, abs=2e-6)


def test_the_coupled_vacancy_has_the_formation_energy_of_lammps():
    """LAMMPS gives 1.272616 and 1.272326 eV in cells of 6^3 and 10^3, so 1.27225 in the limit."""
    problem = Problem(acfem.fcc(3.6149250659), read_eam(COPPER), Domain(radius=40, core=4), defects=[acfem.Void(0)])
    assert acfem.relax(problem, modes=0).formation_energy == pytest.approx(1.27225, abs=2e-4)


@pytest.mark.slow
def test_lammps_confirms_the_critical_load_of_a_small_crack():
    problem = tungsten_crack().sized(8, None)
    crystal = ClampedCrystal(
        problem.lattice, "W_zhou.eam.alloy", "W", 8, problem.defects[0].where(problem.lattice), 7.9
    )
    with crystal.session(np.eye(3)):
        theirs = crystal.critical_load(lambda t: problem.path(t).F, 0.004, 2e-4)
    assert 0 < acfem.critical_load(problem, modes=0).critical_load == pytest.approx(theirs, rel=1e-3)


@pytest.mark.parametrize("method", ["bgfc", pytest.param("grac", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_coupled_crack_converges_to_the_atomistic_one(method):
    """In a domain wide enough that the elements' error along the clamped boundary does not set a floor."""
    problem = replace(tungsten_crack(), potential=acfem.metal("W"), domain=Domain(centre="defects", mesh="lattice"))

    def load(coupling, core):
        sized = replace(problem, coupling=Coupling(coupling)).sized(36, core)
        return acfem.critical_load(sized, modes=0, resolution=1e-7, steps=2, verdict=False).critical_load

    exact = load("atomistic", None)
    small, large = (abs(load(method, core) / exact - 1) for core in (4, 16))
    assert large < small / 2 and large < 3e-4


@pytest.mark.parametrize(
    ("crystal", "file"), [(acfem.bcc(2.7), "Fe_mm.eam.fs"), (acfem.fcc(3.75), "Cu_mishin1.eam.alloy")]
)
def test_elastic_constants_under_pressure_are_slopes_of_the_stress_in_lammps(crystal, file):
    found, step = acfem.bulk(crystal, acfem.read_eam(POTENTIALS / file)), 1e-5
    atoms = bulk(file[:2], crystal.kind, crystal.spacing, cubic=True).repeat(4)

    def stress(F):
        with lammps_with(file, [file[:2]], atoms.positions @ F, atoms.cell @ F, [True] * 3) as lmp:
            lmp.commands_list(["thermo_style custom step pxx pyy pxy", "run 0"])
            return np.array([-1e-4 * lmp.get_thermo(key) for key in ("pxx", "pyy", "pxy")])

    # A simple shear differs from a symmetric one by a rotation, which does not change a pressure.
    stretch, shear = (
        (stress(np.eye(3) + step * change) - stress(np.eye(3) - step * change)) / (2 * step)
        for change in (np.diag([1, 0, 0]), np.outer([0, 1, 0], [1, 0, 0]))
    )
    assert abs(found.pressure) > 10
    assert (found.c11, found.c12, found.c44) == pytest.approx((stretch[0], stretch[1], shear[2]), rel=2e-3)
