"""Solutes and kinks on a line of many periods, against fully atomistic LAMMPS."""

from dataclasses import replace

import ase.io
import numpy as np
import pytest
from careful_barriers import centred_between_valleys
from careful_lines import binding_energy, kink_pair_energy
from models import IRON, NUMBERS_ONLY, cli
from peers import POTENTIALS, energy_and_forces, lammps_with, pair_commands
from scipy import sparse

import acfem
from acfem import Budget, CrackTip, Dislocation, Domain, Load, Problem
from acfem.along.hermitian import RoughInverse
from acfem.along.kocks import fit_kocks_law, interpolate_stress
from acfem.along.line_tension import StraightStep
from acfem.along.model import LongModel
from acfem.along.sites import list_sites
from acfem.formats.eam_file import read_tables
from acfem.lattice.places import interstice
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.monitor import SILENT
from acfem.potentials.cluster import cluster_forces
from acfem.states import History, State

ALLOY, PHOSPHORUS = "NiAlH_jea.eam.alloy", "FeP_mm.eam.fs"
SCREW = Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1], plane=[1, 0, -1], position=[0.408248, 0.235702])
EDGE = Dislocation([0.5, 0.5, 0.5], line=[1, 1, -2])
SMALL = Domain(radius=300, core=5.5, order=2)
slow = pytest.mark.slow


def screw(file=IRON, **keys):
    return Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / file, "Fe"), defects=[SCREW], **keys)


@pytest.mark.parametrize(("file", "period"), [(ALLOY, 2.6), (PHOSPHORUS, 12.0)])
def test_a_random_cluster_has_the_energy_and_the_forces_of_lammps(file, period):
    table, rng = read_tables(POTENTIALS / file), np.random.default_rng(0)
    y = (np.indices((4, 4, round(period / 2.5))).reshape(3, -1).T - 2) * [2.5, 2.5, period / round(period / 2.5)]
    species, cell, compute = (
        rng.integers(len(table.elements), size=len(y)),
        np.diag([60, 60, period]),
        cluster_forces(table),
    )
    for size in (0.1, 0.02, 0.15):  # the second keeps the list of pairs
        y = y + rng.normal(0, size, y.shape)
        with lammps_with(file, table.elements, y, cell, [False, False, True], species) as lmp:
            energy, forces = energy_and_forces(lmp)
        assert compute(species, y, cell).energy == pytest.approx(energy, abs=2e-3)
        assert compute(species, y, cell).forces == pytest.approx(forces, abs=2e-3)


@pytest.mark.parametrize(("file", "crystal"), [(IRON, acfem.bcc), ("Mg_mm.eam.fs", acfem.hcp)])
def test_atoms_and_elements_give_a_long_wave_the_same_stiffness(file, crystal):
    """The wave runs obliquely, so that the terms in q and in q squared both count."""
    problem = Problem(crystal(columns=True), acfem.read_eam(POTENTIALS / file), Domain(radius=14, core=5))
    model = LongModel(State.unrelaxed(problem), 21)
    geometry, period = model.straight.model.geometry, problem.lattice.period
    x = model.positions[geometry.free] + np.outer(np.arange(21), [0, 0, period])[:, None]
    k, amplitude = np.array([0.06, -0.04, 2 * np.pi / 21 / period]), 1e-3 * np.array([0.5, 0.3, 0.8])
    gradient = model.slices(model.evaluate((np.cos(x @ k)[..., None] * amplitude).ravel()).gradient)
    moduli = acfem.BlochAnalysis(problem.lattice, problem.potential).elasticity
    expected = problem.lattice.volume * np.einsum("i,iajb,j,b->a", k, moduli, k, amplitude)
    inner = geometry.depth[geometry.free] < 5.2  # it includes the whole blend
    found = np.einsum("kna,kn->a", gradient[:, inner], np.cos(x @ k)[:, inner]) / np.sum(np.cos(x @ k)[:, inner] ** 2)
    assert found == pytest.approx(expected, abs=0.03 * np.abs(expected).max())


@pytest.fixture(scope="module")
def phosphorus():
    return acfem.binding(screw(PHOSPHORUS, domain=SMALL), "P", reach=1.5)


def test_phosphorus_binds_to_the_screw_as_in_lammps(phosphorus):
    """LAMMPS, with a radius of 12 and 16 periods, gives these energies in the first three shells."""
    table = phosphorus.tables["sites"]
    kinds, counts = np.unique(table["kind"], return_counts=True)
    assert table["binding_energy"][kinds[:3]] == pytest.approx([0.154, 0.324, 0.014], abs=2e-3)
    assert counts[:3].tolist() == [3, 3, 6] and set(table["status"]) == {"atoms", "elastic"}
    assert phosphorus.binding_energy == table["binding_energy"].max() and phosphorus.solute_site == "substitutional"


def test_the_dipole_of_the_map_is_that_of_a_periodic_cell(phosphorus, tmp_path):
    alone = Problem(acfem.bcc(), screw(PHOSPHORUS).potential, defects=[acfem.Impurity(element="P")])
    assert phosphorus.dipole == pytest.approx(np.array(acfem.relax(alone, tolerance=1e-2).dipole), abs=0.1)
    acfem.write_result(phosphorus, tmp_path, paraview=False)
    assert (tmp_path / "binding.png").exists() and (tmp_path / "sites.csv").exists()


def test_the_atoms_of_a_map_hold_the_solute_at_the_strongest_site(phosphorus):
    atoms = acfem.to_atoms(phosphorus)
    (place,) = (atoms.positions - atoms.info["origin"])[atoms.symbols == "P"]
    assert place[:2] == pytest.approx(phosphorus.strongest_site, abs=0.3)
    assert atoms.cell[2, 2] == pytest.approx(phosphorus.periods * 2.4728, rel=1e-3)


@pytest.mark.slow
def test_a_short_line_does_not_claim_the_tolerance():
    """The vacancy binds by 0.274 eV on three periods, and by 0.284 eV on a long line."""
    problem = Problem(acfem.bcc(), acfem.metal("Fe"), defects=[SCREW])
    result = acfem.binding(problem, "vacancy", tolerance=0.01, periods=3, reach=1)
    assert 0.008 < 0.284 - result.binding_energy < result.error_estimate < 0.03 and not result.tolerance_met
    assert any("study.periods" in text for text in result.warnings)


@slow
def test_a_short_line_of_kinks_includes_its_length_in_the_error():
    """Large cylinders in LAMMPS tend to 0.686 eV."""
    result = acfem.kink_pair(screw(), tolerance=0.01, periods=61)
    assert abs(result.kink_pair_energy - 0.686) < result.error_estimate and not result.tolerance_met


@slow
def test_a_solute_in_an_ordered_alloy_replaces_the_element_that_is_named():
    crystal, table = acfem.l12(["Ni", "Al"]), acfem.read_eam(POTENTIALS / ALLOY, "Ni")
    problem = Problem(
        crystal, table, Domain(radius=5), load=Load(start=0.2), defects=[CrackTip(3, [0, 1, 0], [0, 0, 1])]
    )
    aluminium, nickel = (acfem.binding(problem, "vacancy", site=site, reach=1, periods=3) for site in (None, "Ni"))
    assert "in place of Al" in aluminium.headline and nickel.replaced_element == "Ni"
    assert np.diff([acfem.to_atoms(one).symbols.count("Ni") for one in (nickel, aluminium)]) == 1


def test_a_stacking_fault_has_as_many_octahedral_sites_as_any_other_gap():
    edge = Dislocation([0.5, -0.5, 0], line=[1, 1, -2], separation=7, position=[0, 0.288675])
    problem = Problem(acfem.fcc(), acfem.read_eam(POTENTIALS / ALLOY, "Ni"), Domain(radius=10), defects=[edge])
    state = find_equilibrium(problem, SILENT, certify=False, tolerance=1e-3)
    sites = list_sites(state, LongModel(state, 3).positions, interstice(problem.lattice, "", "octahedral"), 1.5)
    x, y = np.array([site.position[:2] for site in sites]).T
    gaps = np.rint((y - y[0]) / 2.03)[np.abs(x) < 6.3]
    assert sorted(np.unique(gaps, return_counts=True)[1]) == pytest.approx([10] * 5, abs=1)
    assert not sites[0].is_regular and sites[-1].is_regular


@slow
def test_elasticity_meets_the_atoms_at_a_notch_with_hydrogen():
    tip = CrackTip(3, [1, 1, 1], [1, -1, 0])
    problem = Problem(acfem.fcc(), acfem.read_eam(POTENTIALS / ALLOY, "Ni"), load=Load(start=0.3), defects=[tip])
    result = acfem.binding(replace(problem, domain=Domain(radius=12)), "H", reach=2, periods=9)
    table, place = result.tables["sites"], interstice(problem.lattice, "", "octahedral")
    solved = np.flatnonzero((table["status"] == "atoms") & np.isfinite(table["elastic"]))
    far = solved[table["x"][solved].argmax()]
    expected = binding_energy(problem, ALLOY, 12, 9, "H", [table[axis][far] for axis in "xyz"], place)
    assert table["binding_energy"][far] == pytest.approx(expected, abs=2e-3)
    assert table["elastic"][far] == pytest.approx(expected, rel=0.25) and result.solute_site == "octahedral"


@slow
def test_elasticity_predicts_the_outer_sites_of_a_screw_where_the_dipole_feels_no_strain():
    problem = Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / "W_zhou.eam.alloy"), SMALL, defects=[SCREW])
    near, far = (acfem.binding(problem, "vacancy", reach=reach) for reach in (3, 3.75))
    is_new = (far.tables["sites"]["status"] == "atoms") & (far.tables["sites"]["distance"] > near.meeting_distance)
    solved, predicted = (one.tables["sites"]["binding_energy"][np.flatnonzero(is_new)] for one in (far, near))
    assert predicted.mean() == pytest.approx(solved.mean(), rel=0.3) and solved.mean() > 0.02 and not far.warnings


@slow
def test_a_vacancy_that_changes_the_core_is_marked():
    result = acfem.binding(screw(domain=SMALL), "vacancy", reach=1, periods=25)
    assert result.marked_binding_energy > result.binding_energy and "does not stay" in result.headline


@slow
def test_workers_give_the_same_map_and_a_second_run_solves_no_site(phosphorus, tmp_path, monkeypatch):
    monkeypatch.setattr("acfem.along.binding_map._TASK_SECONDS", 1e-3)
    (path := tmp_path / "map.toml").write_text(
        f"""lattice.kind = "bcc"
        potential = {{kind = "eam", file = "{PHOSPHORUS}", element = "Fe"}}
        domain = {{radius = 300, core = 5.5, order = 2}}
        study = {{kind = "binding", solute = "P", reach = 1.5}}
        [[defects]]
        kind = "dislocation"
        burgers = [0.5, 0.5, 0.5]
        line = [1, 1, 1]
        plane = [1, 0, -1]
        position = {SCREW.position}
        {NUMBERS_ONLY}"""
    )
    here, solve = [], acfem.along.solutes.SoluteSolver.solve
    monkeypatch.setattr("acfem.along.solutes.SoluteSolver.solve", lambda *both: here.append(1) or solve(*both))
    result = acfem.run(path, tmp_path / "out", workers=2)
    assert result.tables["sites"]["binding_energy"] == pytest.approx(
        phosphorus.tables["sites"]["binding_energy"], abs=1e-4
    )
    assert (solved := len(here)) < result.sites_solved
    assert acfem.run(path, tmp_path / "out").binding_energy == result.binding_energy and len(here) == solved
    assert cli("run", path, "--out", tmp_path / "out", "--workers", 0).returncode == 2


@pytest.fixture(scope="module")
def kinks():
    return acfem.kink_pair(screw(domain=SMALL), stresses=[0.5, 0.8, 1.5, 40])


def test_two_kinks_in_iron_cost_what_large_cylinders_tend_to(kinks):
    """LAMMPS gives 0.565, 0.605, 0.631 and 0.648 eV at radii of 7, 10, 14 and 20, which tends to 0.686."""
    assert kinks.kink_pair_energy == pytest.approx(0.686, abs=0.01) and 35 < min(kinks.kink_widths) < 55
    assert kinks.line_tension_energy == pytest.approx(0.686, rel=0.2)
    shape = kinks.tables["kinks"]["x"][kinks.tables["kinks"]["stress"] == 0]
    assert [shape.min(), shape.max()] == pytest.approx([0, 2.331], abs=0.15)


def test_the_enthalpy_falls_by_the_work_on_the_swept_area(kinks):
    table, shapes = kinks.tables["enthalpies"], kinks.tables["kinks"]
    volumes = [2.4728**2 * shapes["x"][shapes["stress"] == stress].sum() for stress in table["stress"]]
    assert volumes[1] < -160.2 * np.diff(table["enthalpy"])[0] / 0.3 < volumes[0]
    flow = kinks.tables["flow_stress"]
    assert flow["stress"][0] == pytest.approx(1.296, abs=0.01) and flow["temperature"][0] == 0 == flow["stress"][-1]
    assert np.diff(flow["temperature"]) == pytest.approx(kinks.athermal_temperature / 60)
    temperatures = kinks.athermal_temperature * table["enthalpy"] / kinks.kink_pair_energy
    assert np.interp(temperatures, flow["temperature"], flow["stress"]) == pytest.approx(table["stress"], rel=0.02)
    assert "1e+12 per square metre" in kinks.assumptions and acfem.plot(kinks, "flow_stress").axes


def test_stresses_above_the_peierls_stress_are_named(kinks):
    (text,) = (text for text in kinks.warnings if "lacks" in text)
    assert "1.5 GPa; the enthalpy at 40 GPa" in text and "study.stresses" in text and "load.start" not in text
    assert "above the Peierls stress, which is reached at 1.29" in text


def test_the_kinked_atoms_are_stored_and_are_an_equilibrium_in_lammps(kinks, tmp_path):
    acfem.write_result(kinks, tmp_path, pictures=False, paraview=False)
    stored = acfem.read_result(tmp_path)
    assert [acfem.to_atoms(stored, k).info["load"] for k in range(3)] == [0.8, 0.5, 0]
    atoms = acfem.to_atoms(stored)
    x = atoms.positions - atoms.info["origin"]
    with lammps_with(IRON, ["Fe"], x, np.diag([99, 99, atoms.cell[2, 2]]), [False, False, True]) as lmp:
        forces = energy_and_forces(lmp)[1]
    assert np.abs(forces[np.hypot(x[:, 0] - 2, x[:, 1]) < 4]).max() < 0.01
    # In the middle of the line, the core has moved on, so that a column has slipped by a third of b or more.
    slips, is_middle = np.abs(atoms.arrays["change"][:, 2]), np.abs(x[:, 2] / atoms.cell[2, 2] - 0.5) < 0.1
    assert slips[is_middle].max() > 0.5 and slips[x[:, 2] < 5].max() < 0.1


def test_output_atoms_writes_the_long_line(phosphorus, tmp_path):
    acfem.write_result(phosphorus, tmp_path, pictures=False, paraview=False, atoms=True)
    assert ase.io.read(tmp_path / "atoms.extxyz").symbols.count("P") == 1
    assert "2 atom types" in (tmp_path / "atoms.data").read_text()


def test_the_fit_is_admissible_and_the_flow_stress_passes_through_the_enthalpies():
    stresses, wanted = np.array([0.1, 0.4, 0.8]), np.linspace(0, 1, 50)
    p, q = fit_kocks_law(stresses, enthalpies := (1 - stresses**1.5) ** 0.5)
    assert 0 < p <= 1 <= q <= 2 and interpolate_stress(enthalpies, stresses, enthalpies, p, q) == pytest.approx(
        stresses
    )
    law = interpolate_stress(wanted, stresses, (1 - stresses**0.8) ** 1.6, 0.8, 1.6)
    assert law == pytest.approx((1 - wanted ** (1 / 1.6)) ** (1 / 0.8))
    assert np.all(np.diff(interpolate_stress(wanted, stresses, np.array([0.5, 0.55, 0.1]), p, q)) < 0)


def test_the_rough_inverse_of_a_hermitian_matrix_is_near_the_exact_one():
    hop = sparse.diags_array([np.full(19, np.exp(0.3j))], offsets=[1])
    chain = 2.1 * sparse.eye_array(20) - hop - hop.conj().T
    matrix, x = sparse.kronsum(chain, chain, format="csr"), np.random.default_rng(0).normal(size=(3, 400))
    rows = np.ascontiguousarray((matrix @ x.T).T, np.complex64)
    RoughInverse(matrix).apply(rows)
    assert np.abs(rows - x).max() < 0.02


@slow
def test_a_larger_model_only_converges_the_critical_pair_of_the_smaller_one(monkeypatch):
    evaluate, sizes = LongModel.evaluate, []
    monkeypatch.setattr(LongModel, "evaluate", lambda self, *a: sizes.append(self.size) or evaluate(self, *a))
    result = acfem.kink_pair(Problem(acfem.bcc(), acfem.metal("W"), defects=[SCREW]), tolerance=0.1, stresses=[0.9])
    assert result.tables["enthalpies"]["enthalpy"] == pytest.approx([1.351], rel=0.01)  # of a settled string there
    assert sizes.count(sizes[-1]) < 20 and len(sizes) < 300


def test_the_law_of_kocks_is_recovered():
    stresses = np.array([0.1, 0.3, 0.7])
    assert fit_kocks_law(stresses, (1 - stresses**0.8) ** 1.6) == pytest.approx((0.8, 1.6), rel=1e-4)


def test_the_tension_factor_is_that_of_isotropic_theory_in_tungsten():
    problem = Problem(acfem.bcc(), acfem.metal("W"), Domain(radius=6), defects=[SCREW])
    moduli = acfem.bulk(acfem.bcc(), problem.potential)
    shear, poisson = moduli.c44 / 160.2177, moduli.c12 / (moduli.c11 + moduli.c12)
    expected = shear * problem.lattice.period**2 / 4 / np.pi * (1 + poisson) / (1 - poisson)
    path = History.starting_at(State.unrelaxed(problem))
    assert StraightStep(path).tension_factor == pytest.approx(expected, rel=0.02)


@slow
def test_a_potential_from_lammps_gives_the_kinks_of_its_table(kinks):
    problem = replace(screw(domain=SMALL), potential=acfem.from_lammps(pair_commands(IRON, ["Fe"]), "Fe"))
    result, cheap = acfem.kink_pair(problem), acfem.kink_pair(problem, method="line-tension")
    assert result.kink_pair_energy == pytest.approx(kinks.kink_pair_energy, rel=0.015)
    assert cheap.kink_pair_energy == pytest.approx(kinks.line_tension_energy, rel=0.03)
    assert cheap.atoms_computed < result.atoms_computed / 4


@slow
def test_kinks_in_a_clamped_cylinder_are_those_of_lammps():
    problem = centred_between_valleys(screw(domain=Domain(radius=10)))
    result = acfem.kink_pair(screw(domain=Domain(radius=10)), periods=81)
    assert result.kink_pair_energy == pytest.approx(kink_pair_energy(problem, IRON, 10, 81), rel=0.03)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (lambda p: acfem.kink_pair(p, periods=15), "too short for its kinks"),
        (lambda p: acfem.kink_pair(p, periods=1001, budget=Budget(gigabytes=1)), "would need about"),
        (lambda p: acfem.kink_pair(p, periods=40), "odd number"),
        (lambda p: acfem.kink_pair(p, periods=100000001, method="line-tension"), "odd number from 3 to 2001"),
        (lambda p: acfem.binding(p, "vacancy", periods=100000001), "odd number from 3 to 2001"),
        (lambda p: acfem.kink_pair(replace(p, load=Load(stress=1))), "no load.*study.stresses"),
        (lambda p: acfem.kink_pair(replace(p, load=Load(stop=2))), "no load.*study.stresses"),
        (lambda p: acfem.kink_pair(p, stresses=[-1]), "study.stresses"),
        (lambda p: acfem.kink_pair(p, method="string"), "line-tension"),
        (lambda p: acfem.kink_pair(replace(p, lattice=acfem.bcc(), defects=[EDGE])), "screw"),
        (lambda p: acfem.binding(p, "Xe"), "study.solute"),
        (lambda p: acfem.binding(p, "Fe"), "holds Fe already"),
        (lambda p: acfem.binding(p, "vacancy", site="octahedral"), "study.site"),
        (lambda p: acfem.binding(p, "vacancy", periods=1001, budget=Budget(gigabytes=1)), "would need about"),
        (lambda p: acfem.binding(replace(p, defects=[]), "vacancy"), "one dislocation or one crack tip"),
    ],
)
def test_bad_input_is_refused_before_a_long_solve(study, message, monkeypatch):
    build = LongModel.__init__
    monkeypatch.setattr(
        LongModel, "__init__", lambda *given: build(*given) if given[2] < 10 else pytest.fail("too late")
    )
    with pytest.raises(acfem.InputError, match=message):
        study(screw(domain=replace(SMALL, radius=40)))
