"""Stable faults with every atom free, and surfaces that reconstruct."""

import numpy as np
import pytest
from ase.build import fcc110, fcc111
from models import COPPER, IRON, silicon
from peers import POTENTIALS, energy_and_forces, lammps_with

import acfem
from acfem.loading.reconstruction import Face
from acfem.potentials import settle_spacing

J_PER_EV = 16.02176634  # J/m^2 in one eV per square angstrom


def table(file, element=None):
    return acfem.read_eam(POTENTIALS / file, element)


@pytest.mark.usefixtures("no_reconstruction")
def test_the_prismatic_fault_of_zirconium_lies_beside_the_straight_path():
    """LAMMPS with all atoms free gives 0.1344 J/m^2, and 0.2727 on the straight path."""
    found = acfem.stacking_fault(acfem.hcp(), table("Zr_mm.eam.fs"), plane=[1, 0, -1, 0], steps=6)
    assert (found.stable_fault_energy, found.unstable_fault_energy) == pytest.approx((0.1344, 0.2727), abs=2e-4)
    assert np.abs(found.stable_fault_vector[:3]).max() == pytest.approx(1 / 3, abs=2e-3)
    assert abs(found.stable_fault_vector[3]) == pytest.approx(0.15, abs=0.02)


@pytest.mark.usefixtures("no_reconstruction")
def test_an_antiphase_boundary_relaxes_sideways_but_stays_one():
    """LAMMPS gives 0.2024 J/m^2 with all atoms free, and 0.2157 with the planes held. Two other faults are lower."""
    alloy = acfem.l12(["Ni", "Al"]), table("NiAlH_jea.eam.alloy", "Ni")
    found = acfem.stacking_fault(*alloy, plane=[1, 1, 1], slip=[1, -1, 0], steps=6)
    assert found.stable_fault_energy == pytest.approx(0.2024, abs=2e-4)
    assert found.tables["fault"]["energy"][3] == pytest.approx(0.2157, abs=2e-4)


@pytest.mark.parametrize("plane", [[1, 1, 0], [1, 1, 2]])
def test_a_dip_or_a_twin_is_no_stable_fault(plane):
    """On (110), this iron has a dip only with the planes held. From the top of (112), free atoms form a twin."""
    found = acfem.stacking_fault(acfem.bcc(), table(IRON), plane=plane, steps=20)
    assert "stable_fault_energy" not in found.values and "reconstructed_surface_energy" not in found.values
    assert found.unstable_fault_energy >= found.tables["fault"]["energy"].max() > 0.6


def test_silicon_forms_dimers():
    """LAMMPS gives 2.3556 J/m^2 as cut, and 1.4406 after an anneal."""
    found = acfem.stacking_fault(acfem.diamond(), silicon(), plane=[1, 0, 0], steps=4)
    assert (found.surface_energy, found.reconstructed_surface_energy) == pytest.approx((2.3556, 1.4406), abs=2e-4)
    assert "a reconstructed surface energy of 1.441" in found.headline


def test_gold_loses_every_second_row_as_in_lammps():
    gold = table("Au_u3.eam")
    perfect, found = acfem.bulk(acfem.fcc(), gold), acfem.stacking_fault(acfem.fcc(), gold, plane=[1, 1, 0], steps=4)
    slab = fcc110("Au", (2, 4, 24), a=perfect.lattice_constant, vacuum=8)
    x, y = slab.positions - slab.cell.sum(axis=0) / 2, slab.positions[:, 0]
    rows = [(slab.get_tags() == tag) & (y < y[slab.get_tags() == tag].mean()) for tag in (1, 24)]
    x = x[~np.any(rows, axis=0)]
    with lammps_with("Au_u3.eam", ["Au"], x, slab.cell[:], [True] * 3) as lmp:
        lmp.command("minimize 0 1e-6 2000 20000")
        excess = energy_and_forces(lmp)[0] - len(x) * perfect.energy_per_atom
    expected = J_PER_EV * excess / (2 * slab.cell[0, 0] * slab.cell[1, 1])
    assert found.reconstructed_surface_energy == pytest.approx(expected, abs=1e-3)
    assert expected < found.surface_energy - 0.02


@pytest.mark.slow
@pytest.mark.parametrize("plane", [[3, 2, 2], [3, 2, -2]])
def test_of_two_equally_wide_gaps_the_lower_is_cut(plane):
    """In LAMMPS, the two cuts have 1.714 and 2.285 J/m^2."""
    found = acfem.stacking_fault(acfem.diamond(), silicon(), plane=plane, steps=4)
    assert found.surface_energy == pytest.approx(1.714, abs=1e-3)


def test_a_fault_under_pressure_has_the_enthalpy_of_lammps():
    """A periodic cell of 32 close-packed planes has one intrinsic fault. Its height relaxes at that pressure."""
    copper, crystal = table(COPPER), acfem.fcc(3.5)
    perfect, found = acfem.bulk(crystal, copper), acfem.stacking_fault(crystal, copper, steps=6)
    assert "surface_energy" not in found.values and "there is no surface_energy" in found.warnings[0]
    stack, pressure = fcc111("Cu", (2, 2, 32), a=3.5, periodic=True, orthogonal=True), perfect.pressure / 160.2177
    with lammps_with(COPPER, ["Cu"], stack.positions - stack.cell.sum(axis=0) / 2, stack.cell[:], [True] * 3) as lmp:
        lmp.commands_list([f"fix 1 all box/relax z {1e4 * perfect.pressure}", "minimize 0 1e-8 5000 50000", "unfix 1"])
        enthalpy = energy_and_forces(lmp)[0] + pressure * lmp.get_thermo("vol")
    excess = enthalpy - len(stack) * (perfect.energy_per_atom + pressure * 3.5**3 / 4)
    expected = J_PER_EV * excess / (stack.cell[0, 0] * stack.cell[1, 1])
    assert perfect.pressure > 15 and found.stable_fault_energy == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("normal", "lacking"), [((1, 1, 1), [3]), ((0, 0, 1), [4]), ((1, 1, 0), [5, 1])])
def test_only_the_atoms_of_a_face_lack_bonds(normal, lacking):
    """Neither rounding nor the relaxation may decide whether a bond counts."""
    potential = table(COPPER)
    lattice, normal = settle_spacing(acfem.fcc(), potential), normal / np.linalg.norm(normal)
    face = Face.cut(lattice, potential, normal, 0.1, 1.0)
    for y in (face.stack.x, face.as_cut.y):
        assert np.trim_zeros(face._count_lost_bonds(y), "b").tolist() == lacking
