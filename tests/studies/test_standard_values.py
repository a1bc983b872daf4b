"""The values and options of the studies that a screen relies on."""

from dataclasses import replace

import numpy as np
import pytest
from peers import POTENTIALS

import acfem
from acfem.model.limits import estimate_size
from acfem.paths.homogeneous import first_zero

SCREW = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1])


@pytest.mark.parametrize(
    ("file", "structure"), [("Fe_mm.eam.fs", "compact"), ("W_zhou.eam.alloy", "degenerate")]
)  # as published for these tables
def test_the_core_of_a_screw_is_named(file, structure):
    problem = acfem.Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / file), acfem.Domain(radius=7), defects=[SCREW])
    assert acfem.relax(problem, modes=0).core_structure == structure


@pytest.mark.parametrize("centre", [0.3, 0.99])
def test_a_narrow_dip_between_the_steps_is_found(centre):
    def gamma(t):  # it is linear, except for a valley with a narrow bottom below zero
        return min(1 - t, 3 * abs(t - centre) - 0.01)

    assert first_zero(gamma, 2.0, 1e-9)[0] == pytest.approx(1.0)
    assert first_zero(gamma, 2.0, 1e-9, is_rough=True)[0] == pytest.approx(centre - 0.01 / 3)


def test_no_ripple_is_passed_over_that_is_unstable_for_a_thousandth_of_the_load():
    def gamma(t):
        return 1 - t + 0.03 * np.sin(1500 * t)

    loads = np.linspace(0.9, 1, 100_001)
    is_unstable = gamma(loads) <= 0
    first, first_wide = loads[is_unstable.argmax()], loads[(is_unstable & (gamma(loads + 1e-3) <= 0)).argmax()]
    assert (
        first - 1e-6 <= first_zero(gamma, 2.0, 1e-9, is_rough=True)[0] <= first_wide < first_zero(gamma, 2.0, 1e-9)[0]
    )


def test_the_precision_covers_the_difference_between_two_programs():
    file = POTENTIALS / "Cu_mishin1.eam.alloy"
    both = acfem.read_eam(file), acfem.from_lammps(["pair_style eam/alloy", f'pair_coeff * * "{file}" Cu'], "Cu")
    for study in (acfem.bulk, lambda *arguments: acfem.stacking_fault(*arguments, steps=8)):
        ours, theirs = (study(acfem.fcc(), potential) for potential in both)
        assert ours.precision
        for key, error in ours.precision.items():
            allowed = error + theirs.precision[key]
            assert abs(ours.values[key] - theirs.values[key]) <= allowed < 5e-3 * abs(ours.values[key]), key


@pytest.mark.usefixtures("no_reconstruction")
def test_a_ripple_of_the_fault_curve_is_not_taken_for_the_stacking_fault():
    nickel = acfem.from_lammps("pair_style meam\npair_coeff * * library.meam Ni4 Ni.meam Ni4", "Ni")
    fault, fcc = acfem.stacking_fault(acfem.fcc(), nickel, steps=12), acfem.bulk(acfem.fcc(), nickel)
    two_layers_of_hcp = 2 * (acfem.bulk(acfem.hcp(), nickel).energy_per_atom - fcc.energy_per_atom)
    area = 3**0.5 / 4 * fcc.lattice_constant**2
    assert fault.stable_fault_energy == pytest.approx(16.02 * two_layers_of_hcp / area, rel=0.03)
    assert fault.unstable_fault_energy >= fault.tables["fault"]["energy"].max()


def test_a_core_energy_needs_no_memory_for_a_hessian_of_its_window(monkeypatch):
    problem = acfem.Problem(acfem.bcc(), acfem.metal("Fe"), acfem.Domain(radius=5), defects=[SCREW])
    placed = replace(problem, defects=[replace(SCREW, position=[0.4, 0.24])])
    window = estimate_size(placed.lattice, placed.bonds(), acfem.Domain(radius=16), (), False)[1]
    monkeypatch.setattr("acfem.model.limits.machine_memory", lambda: window / 2)
    assert acfem.relax(placed, modes=0).core_energy > 0


def test_the_only_element_of_lammps_lines_need_not_be_named(tmp_path):
    (file := tmp_path / "ge.toml").write_text(
        'lattice.kind = "diamond"\nstudy.kind = "bulk"\n'
        'potential = {kind = "lammps", commands = ["pair_style tersoff", "pair_coeff * * SiCGe.tersoff Ge"]}'
    )
    assert acfem.run(file).energy_per_atom == pytest.approx(-3.85, abs=0.005)  # Tersoff, Phys. Rev. B 39, 5566


def test_a_dumbbell_on_a_saddle_keeps_its_symmetry_on_request():
    problem = acfem.Problem(acfem.fcc(), acfem.metal("Cu"), defects=[acfem.Dumbbell([1, 1, 1])])
    held = acfem.relax(problem, tolerance=0.05, keep_symmetry=True)
    dipole = np.array(held.dipole)
    assert "turns_into" not in held.values and dipole[0, 1] > 0.1
    assert dipole == pytest.approx(np.roll(dipole, 1, (0, 1)), abs=1e-3)
    with pytest.raises(acfem.InputError, match="keep_symmetry"):
        acfem.relax(acfem.Problem(acfem.chain(), acfem.Morse(a=3), acfem.Domain(radius=4)), keep_symmetry=True)


@pytest.mark.slow
def test_a_soft_edge_is_bounded_with_an_outside_potential_too():
    nickel = acfem.from_lammps("pair_style adp\npair_coeff * * Ni.adp Ni", "Ni")
    edge = acfem.Dislocation([0.5, -0.5, 0], line=[1, 1, -2], plane=[1, 1, 1])
    with pytest.raises(acfem.SolverError, match="glides freely"):
        acfem.critical_load(acfem.Problem(acfem.fcc(), nickel, defects=[edge]), tolerance=0.02, negligible=0.002)


@pytest.mark.slow
def test_a_jump_below_the_negligible_stress_ends_the_refinement():
    problem = acfem.Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / "W_zhou.eam.alloy"), defects=[SCREW])
    with pytest.raises(acfem.SolverError, match="first jumps below") as caught:  # it jumps at 2.75 GPa
        acfem.critical_load(problem, tolerance=0.02, negligible=3.5)
    assert caught.value.bounds["resolved_shear_stress"] == pytest.approx(3.5, rel=1e-3)


@pytest.mark.slow
def test_a_soft_edge_is_bounded_and_a_hard_one_is_not():
    edge = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, -2, 1], plane=[1, 0, -1])
    problem = acfem.Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / "Fe_mm.eam.fs"), defects=[edge])
    barrier = acfem.barrier(problem, tolerance=0.1, negligible=0.06).barrier_per_b  # LAMMPS moves it at 0.084 GPa
    with pytest.raises(acfem.SolverError, match="glides freely") as caught:
        acfem.barrier(problem, tolerance=0.1, negligible=0.12)
    assert caught.value.finding == "upper bound" and barrier < caught.value.bounds["barrier_per_b"] < 10 * barrier
