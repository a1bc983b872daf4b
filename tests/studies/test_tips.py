"""Crack tips: against Griffith, long slits and LAMMPS."""

from dataclasses import replace

import numpy as np
import pytest
from careful import Crystal
from models import COPPER, IRON, iron, line_problem
from peers import POTENTIALS

import acfem
from acfem import CrackTip, Domain, Load, Problem

BRITTLE = Problem(acfem.triangular("relaxed"), acfem.Morse(a=12), load=Load(stop=80), defects=[CrackTip()])
NOTCH = CrackTip(3, [1, 1, 1], [1, -1, 0])


@pytest.mark.slow
def test_the_trapping_range_holds_griffith_s_value():
    result = acfem.trace(replace(BRITTLE, domain=Domain(radius=1e6, core=7, order=2)), resolution=1e-3, modes=0)
    # Each length has two bonds of energy 2 across it, and springs of stiffness k give the modulus 2 k / sqrt(3).
    assert result.griffith == pytest.approx(np.sqrt(4 * 2 * (4 * 12**2) / np.sqrt(3)), rel=1e-6)
    low, high = result.trapping_range
    assert 0.9 * result.griffith < low < result.griffith < high < 1.1 * result.griffith
    assert np.ptp(result.tables["trapping"]["position"]) > 2 and not result.warnings
    assert acfem.plot(result).axes[0].get_ylabel() == "$K$"


@pytest.mark.slow
def test_a_long_slit_tends_to_the_tip():
    """The error falls like the root of the length, as the stress along the slit does."""
    tip = acfem.critical_load(replace(BRITTLE, defects=[CrackTip(1)]), tolerance=2e-3, modes=0, verdict=False)
    errors = []
    for length in (40, 160, 640):
        domain = Domain(radius=100 * length, core=9, centre="tips", order=2)
        load = Load(stress=[[0, 0], [0, 1]], stop=15)
        slit = replace(BRITTLE, domain=domain, load=load, defects=[acfem.Crack(length)])
        stress = acfem.critical_load(slit, modes=0, verdict=False, resolution=1e-5).critical_load
        errors.append(stress * np.sqrt(np.pi * length / 2) / tip.critical_load - 1)
    assert np.array(errors[:2]) / errors[1:] == pytest.approx(2, rel=0.15) and abs(2 * errors[2] - errors[1]) < 5e-3


def test_a_notch_in_copper_emits_at_the_k_of_lammps(tmp_path):
    """0.4650 is from fully atomistic LAMMPS, clamped at this radius."""
    result = acfem.failure(line_problem(COPPER, acfem.fcc, NOTCH, Load(stop=2), radius=30, core=6), verdict=False)
    assert result.failure_load == pytest.approx(0.4650, abs=1e-3) and result.stress_intensity == pytest.approx(
        result.failure_load
    )
    assert (result.mechanism, result.partial) == ("emission", True) and "K = 0.465" in result.headline
    acfem.write_result(result, tmp_path, pictures=False, paraview=False)
    fields = acfem.read_result(tmp_path).fields
    assert np.abs(fields.displacement(0)).max() < 1 and np.abs(fields.displacement(-1)).max() > 4


@pytest.mark.parametrize("intensity", [[1, 0, 0], [1, 0.2, -0.15]])
def test_a_sharp_crack_in_iron_opens_as_in_lammps(intensity):
    """Its faces pull on each other, and its planes lie four times closer than its atoms."""
    load = Load(intensity=intensity, start=0.96, stop=2)
    problem = iron(CrackTip(0, [1, 1, 0], [0, 0, 1]), load, radius=22, core=7, order=2)
    fields, crystal = acfem.relax(problem, modes=0).fields, Crystal(problem, IRON, 22)
    with crystal.session():
        theirs = crystal.rest(0.96)[: crystal.free] + crystal.relax(0.96, np.zeros((crystal.free, 3)), 1e-6)[0]

    def opening(x, y):
        upper, lower = (np.linalg.norm(x[:, :2] - [-8, height], axis=1).argmin() for height in (2, 0))
        return y[upper] - y[lower]

    ours = opening(fields.positions, fields.positions + fields.displacement())
    assert ours == pytest.approx(opening(crystal.x, theirs), abs=0.02) and ours[1] > 4


def test_a_surface_of_negative_stiffness_leaves_the_faces_stable():
    """In this vanadium, the (110) surface lacks the stiffness of almost a whole layer of the bulk."""
    tip, vanadium = CrackTip(0, [1, 1, 0], [0, 0, 1]), acfem.read_eam(POTENTIALS / "VFe_mm.eam.fs", "V")
    problem = Problem(acfem.bcc(), vanadium, Domain(radius=14, core=6, order=2), defects=[tip])
    coupled, atoms = (acfem.relax(p, modes=0) for p in (problem, replace(problem, domain=Domain(radius=14))))
    assert np.abs(coupled.fields.displacements).max() == pytest.approx(
        np.abs(atoms.fields.displacements).max(), rel=0.1
    )


def test_a_tip_that_cannot_start_says_why():
    sharp = line_problem(COPPER, acfem.fcc, replace(NOTCH, layers=0), Load(stop=2), radius=40, core=5)
    with pytest.raises(acfem.SolverError, match="it is ductile"):
        acfem.critical_load(sharp)
    with pytest.raises(acfem.SolverError, match="faces of the slit close"):
        acfem.critical_load(replace(BRITTLE, domain=Domain(radius=40, core=5), load=Load(start=0, stop=9)))


@pytest.mark.slow
def test_a_tip_in_zirconium_emits_the_prismatic_partial():
    """In this table, a splits into two halves on the prismatic plane, with a stable fault between them."""
    zirconium, tip = acfem.read_eam(POTENTIALS / "Zr_mm.eam.fs"), acfem.CrackTip(0, [1, -1, 0, 0], [0, 0, 0, 1])
    found = acfem.failure(Problem(acfem.hcp(), zirconium, defects=[tip]), tolerance=0.02, verdict=False)
    assert (found.mechanism, found.partial) == ("emission", True)
    assert sorted(map(abs, found.plane)) == [0, 0, 1, 1] and found.plane[3] == 0
    assert sorted(map(abs, found.burgers)) == pytest.approx([0, 1 / 6, 1 / 6, 1 / 3], abs=1e-3)


@pytest.mark.slow
def test_a_ductile_tip_says_so_with_an_outside_potential_too():
    nickel = acfem.from_lammps("pair_style adp\npair_coeff * * Ni.adp Ni", "Ni")
    sharp = Problem(acfem.fcc(), nickel, Domain(radius=1e6, core=5.5, order=2), defects=[replace(NOTCH, layers=0)])
    with pytest.raises(acfem.SolverError, match="it is ductile"):
        acfem.critical_load(sharp)


def test_a_path_of_strain_can_start_later():
    problem = Problem(BRITTLE.lattice, BRITTLE.potential, Domain(radius=20), defects=[acfem.Crack(6)])
    early, late = (
        acfem.critical_load(replace(problem, load=Load(direction=[[0, 0], [0, 1]], start=t, stop=0.1)), verdict=False)
        for t in (None, 0.01)
    )
    assert 0.01 < late.critical_load == pytest.approx(early.critical_load, abs=1e-7)
    assert late.tables["path"]["t"][0] == 0.01


@pytest.mark.slow
def test_a_tip_that_tears_into_the_blend_at_its_first_load_gets_more_atoms():
    """With a core of 10, or fully atomistically, this tip holds. LAMMPS finds no failure below K = 1.86."""
    tungsten, tip = acfem.read_eam(POTENTIALS / "W_zhou.eam.alloy"), acfem.CrackTip(0, [1, 1, 1], [1, -1, 0])
    problem = acfem.Problem(acfem.bcc(), tungsten, acfem.Domain(radius=80, core=7.5, order=2), defects=[tip])
    with pytest.raises(acfem.SolverError, match=r"larger domain\.core"):
        acfem.relax(problem, modes=0)
    found = acfem.failure(problem, resolution=1e-3, verdict=False, courses=1)
    assert found.failure_load == pytest.approx(1.86, rel=0.02)
