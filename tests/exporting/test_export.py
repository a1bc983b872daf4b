"""The exports, read by ASE, LAMMPS, matscipy and OVITO."""

import os
import re

import numpy as np
import pytest
from ase.calculators.emt import EMT
from ase.io import read
from ase.neighborlist import neighbor_list
from careful_boundaries import relax_cell
from models import ROOT
from peers import lammps_with, per_atom, start_lammps
from scipy.spatial import KDTree
from typer.testing import CliRunner

import acfem
from acfem.cli.commands import app
from acfem.formats.eam_writer import write_eam

IRON = "Fe_mm.eam.fs"
SCREW = '{kind = "dislocation", burgers = [0.5, 0.5, 0.5], line = [1, 1, 1], plane = [1, -1, 0]}'
VACANCY = '{kind = "vacancies", at = [[0, 0, 0]]}'
TIP = '{kind = "crack-tip", plane = [1, 1, 0], front = [1, -1, 0]}'
TWIN = '{kind = "grain-boundary", plane = [1, 1, 2], axis = [1, -1, 0]}'
FIRST_JUMP = '{kind = "critical-load", verdict = false, descend = true, resolution = 1e-3}'
STUDIES = {
    "screw": f'defects = [{SCREW}]\nstudy = {{kind = "relax", tolerance = 0.02}}',
    "peierls": f'defects = [{SCREW}]\nstudy = {{kind = "barrier", tolerance = 0.02}}',
    "vacancy": f'defects = [{VACANCY}]\nstudy = {{kind = "relax", tolerance = 0.005}}',
    "jump": f'defects = [{VACANCY}]\nstudy = {{kind = "barrier", tolerance = 0.02, frequency = false}}',
    "fault": 'study = {kind = "stacking-fault", plane = [1, 1, 0], steps = 12}',
    "twin": f'defects = [{TWIN}]\nstudy = {{kind = "relax", cells = 1}}',
    "segregation": f'defects = [{TWIN}]\nstudy = {{kind = "binding", solute = "vacancy", cells = 1, reach = 1}}',
    "kinks": f'defects = [{SCREW}]\nstudy = {{kind = "kink-pair", tolerance = 0.1}}',
    "solute": f'defects = [{SCREW}]\nstudy = {{kind = "binding", solute = "vacancy", tolerance = 0.1}}',
    "tip": f"defects = [{TIP}]\ndomain = {{radius = 16, core = 6}}\nstudy = {FIRST_JUMP}",
}


def run(folder, study, potential=f'{{kind = "eam", file = "{IRON}"}}', lattice="bcc", **options):
    scenario = folder.with_suffix(".toml")
    scenario.write_text(
        f'lattice.kind = "{lattice}"\npotential = {potential}\noutput = {{pictures = false, paraview = false}}\n{study}'
    )
    acfem.run(scenario, folder, **options)
    return folder


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    top = tmp_path_factory.mktemp("results")
    return lambda name: top / name if (top / name).exists() else run(top / name, STUDIES[name])


def export(folder, purpose, out, **options):
    """Every export must leave the result's folder as it was."""
    before = {path: path.stat().st_mtime_ns for path in [folder, *folder.rglob("*")]}
    done = acfem.export(folder, purpose, out, **options)
    assert before == {path: path.stat().st_mtime_ns for path in [folder, *folder.rglob("*")]}
    return done, purpose != "lammps" and read(out / "cells.extxyz", ":")


def assert_labels_are_those_of_lammps(atoms, file=IRON):
    cell, turn = atoms.cell.standard_form()
    elements = sorted(set(atoms.symbols))
    types = [elements.index(symbol) for symbol in atoms.symbols]
    with lammps_with(file, elements, atoms.positions @ turn.T, cell.array, [True] * 3, types) as lmp:
        lmp.commands_list(["thermo_style custom step pe pxx pyy pzz pyz pxz pxy", "run 0"])
        pressures = np.array([lmp.get_thermo(f"p{axes}") for axes in ("xx", "yy", "zz", "yz", "xz", "xy")])
        stress = -turn.T @ pressures[[[0, 5, 4], [5, 1, 3], [4, 3, 2]]] @ turn / 1.6021765e6
        assert lmp.get_thermo("pe") == pytest.approx(atoms.get_potential_energy(), abs=1e-5 * len(atoms))
        assert np.allclose(per_atom(lmp, "f") @ turn, atoms.get_forces(), atol=1e-3)
        assert np.allclose(stress, atoms.get_stress(voigt=False), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "limit", "count", "key", "error"),
    [
        ("vacancy", 130, 127, "formation_energy", 0.01),
        ("screw", 135, 135, "core_energy", 0.05),
        ("twin", 30, 30, "boundary_energy", 0.02),
    ],
)
def test_a_cell_for_dft_is_a_minimum_of_lammps_and_near_the_infinite_crystal(
    stored, tmp_path, name, limit, count, key, error
):
    done, [atoms] = export(stored(name), "dft", tmp_path, atoms=limit)
    assert len(atoms) == count and atoms.arrays["inner"].all() and abs(done.size_errors[key]) < error
    assert f"In {count} atoms" in done.headline and "infinite crystal" in done.headline
    assert_labels_are_those_of_lammps(atoms)
    poscar = read(tmp_path / "POSCAR")
    poscar.rattle(0.003, seed=0)
    assert relax_cell(IRON, poscar)[0] == pytest.approx(atoms.get_potential_energy(), abs=2e-4)


def test_the_quadrupole_is_that_of_matscipy(stored, tmp_path):
    from matscipy.dislocation import make_screw_quadrupole

    _, [ours] = export(stored("screw"), "dft", tmp_path, atoms=135)
    theirs = make_screw_quadrupole(
        acfem.read_result(stored("screw")).scenario["lattice"]["spacing"], n1u=5, symbol="Fe"
    )[0]
    assert len(theirs) == len(ours) and theirs.get_volume() == pytest.approx(ours.get_volume())
    # The cores of a dipole lie a third of a plane apart in y. Ventelon and Willaime tilt the cell by b / 27 for that,
    # which matscipy leaves out.
    energies = []
    for sense in (1, -1):
        shear = np.eye(3) + np.outer([sense * theirs.cell[2, 2] / 27 / theirs.cell[0, 0], 0, 0], [0, 0, 1])
        (tilted := theirs.copy()).set_cell(theirs.cell @ shear, scale_atoms=True)
        energies.append(relax_cell(IRON, tilted)[0])
    assert min(energies) == pytest.approx(ours.get_potential_energy(), abs=2e-4)
    assert np.abs(ours.get_stress()[3:5]).max() < 0.1 / 160  # Without its tilt, the cell would have several GPa.


def test_the_core_energy_of_a_quadrupole_approaches_that_of_the_infinite_crystal(stored, tmp_path):
    small, large = (
        export(stored("screw"), "dft", tmp_path / str(n), atoms=n)[0].size_errors["core_energy"] for n in (135, 900)
    )
    assert abs(large) < min(abs(small) / 2, 0.01)


@pytest.mark.parametrize(("name", "lines"), [("jump", 0), pytest.param("peierls", 2, marks=pytest.mark.slow)])
def test_a_barrier_gives_a_band_through_a_true_saddle(stored, tmp_path, name, lines):
    done, images = export(stored(name), "dft", tmp_path, atoms=135)
    energies = np.array([one.get_potential_energy() for one in images])
    top, length = images[energies.argmax()], lines * images[0].cell[2, 2] or 1
    assert (energies.max() - energies[0]) / length == pytest.approx(done.in_cell["barrier"], rel=1e-3)
    assert abs(done.size_errors["barrier"]) < 0.15 and np.abs(top.get_forces()).max() < 2e-3
    assert_labels_are_those_of_lammps(top)
    band = np.array([read(tmp_path / f"{k:02}" / "POSCAR").positions for k in range(len(images))])
    assert np.abs(np.diff(band, axis=0)).max() < 0.5


def test_a_fault_has_a_tilted_cell_and_a_surface_has_vacuum(stored, tmp_path):
    done, (fault, surface) = export(stored("fault"), "dft", tmp_path)
    assert max(map(abs, done.size_errors.values())) < 2e-3 and len(done.size_errors) == 2
    assert fault.get_volume() < 1.03 * len(fault) * 2.8553**3 / 2 < surface.get_volume() / 1.3
    assert len(read(tmp_path / "unstable-fault" / "POSCAR")) == len(fault)
    assert_labels_are_those_of_lammps(fault)


@pytest.mark.parametrize(
    ("name", "purpose"), [("vacancy", "dft"), ("screw", "dft"), ("twin", "dft"), ("tip", "training"), ("tip", "lammps")]
)
def test_too_few_atoms_are_refused_with_a_number_that_works(stored, tmp_path, name, purpose):
    with pytest.raises(acfem.InputError, match="The least number that works") as refusal:
        acfem.export(stored(name), purpose, tmp_path / "out", atoms=10)
    least = int(re.search(r"(\d+)\.$", str(refusal.value))[1])
    assert not (tmp_path / "out").exists()
    assert acfem.export(stored(name), purpose, tmp_path / "out", atoms=least).atoms <= least


def test_the_inner_atoms_of_a_training_frame_have_the_neighbours_that_they_had_at_the_tip(stored, tmp_path):
    _, frames = export(stored("tip"), "training", tmp_path, atoms=200)
    result = acfem.read_result(stored("tip"))
    assert {"first state", "after the instability"} <= {one.info["state"] for one in frames}

    def describe(atoms, chosen):
        """Return the number of neighbours within the cutoff, and three sums over their distances."""
        first, lengths = neighbor_list("id", atoms, 5.3)
        return np.column_stack([np.bincount(first, (5.3 - lengths) ** k, len(atoms)) for k in range(4)])[chosen]

    for atoms in frames:
        inner, model = (
            atoms.arrays["inner"],
            acfem.to_atoms(result, np.argmin(np.abs(result.fields.loads - atoms.info["load"]))),
        )
        assert len(atoms) <= 200 and atoms.pbc.all() and inner.sum() > 10 and atoms.info["inner_range"] == 5.3
        assert KDTree(describe(model, slice(None))).query(describe(atoms, inner))[0].max() < 1e-4
        assert neighbor_list("d", atoms, 2.5).min() > 2.1 and np.abs(atoms.get_forces()).max() < 3  # as at a tip
        assert atoms.info["source"] == "tip" and np.ptp(describe(atoms, inner)[:, 0]) > 10  # Some lie on the faces.
        assert_labels_are_those_of_lammps(atoms)


def run_input(folder, monkeypatch):
    """Return the largest force on a free atom, and the sizes of both groups."""
    monkeypatch.chdir(folder)
    monkeypatch.delenv("LAMMPS_POTENTIALS", raising=False)
    lmp = start_lammps()
    lmp.file("in.lammps")
    lmp.commands_list(["variable fixed equal count(fixed)", "variable free equal count(free)"])
    found = lmp.get_thermo("fmax"), lmp.extract_variable("fixed"), lmp.extract_variable("free")
    lmp.close()
    return found


def test_lammps_runs_the_input_and_finds_the_free_atoms_in_equilibrium(stored, tmp_path, monkeypatch):
    done, _ = export(stored("tip"), "lammps", tmp_path)
    force, fixed, free = run_input(tmp_path, monkeypatch)
    assert force < 1e-4 and fixed == done.fixed_atoms > 100 and free == done.atoms - fixed > 100
    assert f"pair_coeff * * {IRON} Fe" in (tmp_path / "in.lammps").read_text()


def test_a_built_in_metal_gets_a_table_for_lammps(tmp_path, monkeypatch):
    folder = run(tmp_path / "nickel", STUDIES["vacancy"], '{kind = "eam", element = "Ni"}', "fcc")
    export(folder, "lammps", tmp_path / "out")
    assert run_input(tmp_path / "out", monkeypatch)[0] < 1e-4


def test_a_result_of_the_second_release_is_exported_with_its_own_lines(tmp_path, monkeypatch):
    folder = ROOT / "tests" / "stored" / "release-2" / "result"
    _, [atoms] = export(folder, "dft", tmp_path / "dft", atoms=60)
    assert sorted(atoms.symbols.formula.count().values()) == [len(atoms) // 2 - 1, len(atoms) // 2 + 1]
    assert_labels_are_those_of_lammps(atoms, "NiAlH_jea.eam.alloy")
    export(folder, "lammps", tmp_path / "lammps")
    assert run_input(tmp_path / "lammps", monkeypatch)[0] < 1e-4


def test_a_calculator_is_asked_for_and_never_loaded_from_the_result(tmp_path):
    name = "ase.calculators.emt:EMT"
    study = 'study = {kind = "surface", plane = [1, 1, 1], reconstruct = false}'
    folder = run(tmp_path / "copper", study, '{kind = "ase", element = "Cu"}', "fcc", calculator=name)
    with pytest.raises(acfem.InputError, match=f"--calculator '{name}'"):
        acfem.export(folder, "training", tmp_path / "out")
    with pytest.raises(acfem.InputError, match="needs an EAM table"):
        acfem.export(folder, "lammps", tmp_path / "out", calculator=name)
    _, [atoms] = export(folder, "training", tmp_path / "out", calculator=name)
    assert atoms.get_potential_energy() == pytest.approx(EMT().get_potential_energy(atoms.copy()), abs=1e-6)


@pytest.mark.parametrize("name", ["vacancy", "fault", "twin"])
def test_another_table_under_the_same_name_is_refused(stored, tmp_path, name):
    write_eam(acfem.metal("Fe"), tmp_path / IRON)
    with pytest.raises(acfem.InputError, match="not the one that gave this result"):
        acfem.export(stored(name), "dft", tmp_path / "out", inputs=tmp_path)


def test_the_command_replaces_nothing_without_force_and_then_leaves_no_stale_image(stored, tmp_path):
    def command(name, *more):
        return CliRunner().invoke(
            app, ["export", str(stored(name)), "--for", "dft", "--out", str(tmp_path), "--atoms", "60", *more]
        )

    assert "the barrier is" in command("jump").output and (tmp_path / "03" / "POSCAR").exists()
    assert "exists already" in str(command("vacancy").exception)
    assert command("vacancy", "--force").exit_code == 0 and not (tmp_path / "03" / "POSCAR").exists()
    with pytest.raises(acfem.InputError, match="lies in the folder of the result"):
        acfem.export(stored("jump"), "dft", stored("jump") / "dft")
    with pytest.raises(acfem.InputError, match="Use --for training"):
        acfem.export(stored("tip"), "dft", tmp_path / "tip")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kinks", "solute"])
def test_the_frames_of_a_long_line_keep_its_inner_atoms_in_balance(stored, tmp_path, name):
    done, frames = export(stored(name), "training", tmp_path)
    assert done.frames == len(frames) > 0
    for atoms in frames:
        assert_labels_are_those_of_lammps(atoms)
        assert np.abs(atoms.get_forces()[atoms.arrays["inner"].astype(bool)]).max() < 0.05


@pytest.mark.slow
def test_the_cell_of_a_boundary_says_that_it_lacks_the_solute(stored, tmp_path):
    done, [atoms] = export(stored("segregation"), "dft", tmp_path, atoms=30)
    assert len(atoms) == 30 and "has no solute" in done.warnings[0]


@pytest.mark.slow
def test_a_screen_gives_the_frames_of_all_its_studies_or_of_named_rows(tmp_path):
    acfem.screen(IRON, screen := tmp_path / "screen", properties="surfaces,points", workers=1)
    (done, frames), (_, few) = (
        export(screen, "training", tmp_path / str(k), rows=rows) for k, rows in enumerate([(), "vacancy"])
    )
    assert {one.info["study"] for one in frames} == {"surface", "relax"} and done.duplicates
    assert {one.info["source"] for one in few} == {"screen/Fe_mm/vacancy"}
    with pytest.raises(acfem.InputError, match="takes one"):
        acfem.export(screen, "dft", tmp_path / "dft")
    assert acfem.export(screen, "dft", tmp_path / "dft", rows="vacancy").atoms == 249


@pytest.mark.slow
def test_ovito_finds_two_opposite_burgers_vectors_in_the_quadrupole(stored, tmp_path):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from ovito.io import import_file
    from ovito.modifiers import DislocationAnalysisModifier, ReplicateModifier

    export(stored("screw"), "dft", tmp_path, atoms=231)
    data = import_file(tmp_path / "cells.extxyz").compute()
    data.apply(ReplicateModifier(num_z=10))
    data.apply(DislocationAnalysisModifier(input_crystal_structure=DislocationAnalysisModifier.Lattice.BCC))
    lines = data.dislocations.lines
    along = [line.spatial_burgers_vector[2] * np.sign(line.points[-1][2] - line.points[0][2]) for line in lines]
    assert sorted(along) == pytest.approx([-2.4728, 2.4728], abs=0.02)
