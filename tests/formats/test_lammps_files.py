"""The files that LAMMPS lines name are found, count as inputs, and travel with a sweep."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from models import COPPER, NUMBERS_ONLY
from peers import POTENTIALS

import acfem
from acfem.runs.identity import fingerprint
from acfem.runs.jobs import Job, read_contents
from acfem.scenario.build import input_files, load_potential
from acfem.scenario.reading import read_scenario

SPACING = 3.614925  # from LAMMPS's own box/relax


def write_scenario(folder, style, coefficients):
    text = 'lattice.kind = "fcc"\nstudy.kind = "bulk"\n[potential]\nkind = "lammps"\nelement = "Cu"\n'
    commands = f"pair_style {style}\npair_coeff * * {coefficients}\n"
    (path := folder / "own.toml").write_text(f"{text}commands = '''{commands}'''\n{NUMBERS_ONLY}", "utf-8")
    return path


@pytest.mark.parametrize("name", ["Cu", "copper", "M\u00fcller/it's #1.eam", "kupfer-\u00e4.eam", "a=$b.eam"])
def test_a_file_with_any_name_is_found_beside_the_scenario(name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    shutil.copy(POTENTIALS / COPPER, tmp_path / name)
    path = write_scenario(tmp_path, "eam/alloy", f'"{name}" Cu')
    assert input_files(read_scenario(path), tmp_path) == {name: tmp_path / name}
    assert acfem.run(path).lattice_constant == pytest.approx(SPACING, abs=1e-5)


def test_a_file_without_a_dot_is_found_in_the_potentials_folder(tmp_path, monkeypatch):
    (tmp_path / "all").mkdir()
    shutil.copy(POTENTIALS / COPPER, tmp_path / "all" / "copper")
    monkeypatch.setenv("LAMMPS_POTENTIALS", str(tmp_path / "all"))
    path = write_scenario(tmp_path, "eam/alloy", "copper Cu")
    assert input_files(read_scenario(path), tmp_path) == {}  # the fingerprints of stored runs depend on this
    assert acfem.run(path).lattice_constant == pytest.approx(SPACING, abs=1e-5)


@pytest.mark.parametrize(
    ("style", "coefficients"),
    [
        ("eam/alloy", "nowhere Cu"),
        ("meam", "library.meam Cu nowhere Cu"),
        ("table linear 100", "nowhere.table KEY"),
        ("mliap model linear nowhere descriptor sna Ta06A.mliap.descriptor", "Cu"),
        ("pace", "nowhere.yace Cu"),
        ("mlip load_from=nowhere.almtp", ""),
        ("hdnnp 6 dir nowhere", "Cu"),
        ("grace", "nowhere Cu"),
    ],
)
def test_a_missing_input_is_named_before_lammps_starts(style, coefficients):
    with pytest.raises(acfem.InputError, match=r"'nowhere[.\w]*'.* is not in"):
        acfem.from_lammps([f"pair_style {style}", f"pair_coeff * * {coefficients}"], "Cu")


@pytest.mark.parametrize(("keyword", "name"), [("dir ../model", "../model"), ("", "hdnnp"), ("dir .", ".")])
def test_the_files_of_a_folder_are_inputs_and_travel_together(keyword, name, tmp_path):
    home, worker, wanted = tmp_path / "home", tmp_path / "worker", ["input.nn", "scaling.data", "weights.029.data"]
    home.mkdir()
    (home / name).mkdir(exist_ok=True)
    for file in [*wanted, "input.data"]:  # the last one holds training data
        (home / name / file).write_text(file)
    tables = read_scenario(write_scenario(home, f"hdnnp 6.0 {keyword}", "Cu"))
    files = input_files(tables, home)
    assert list(files) == [f"{name}/{file}" for file in wanted]

    job = Job(print, read_contents(files))
    potential = load_potential(tables["potential"], job.unpack_files(worker), ())
    folder = worker / potential.calculator._commands[0].partition(" dir ")[2].split()[0]
    assert folder.is_relative_to(worker.resolve()) and sorted(file.read_text() for file in folder.iterdir()) == wanted

    before = fingerprint(tables, files)
    (home / name / wanted[-1]).write_text("trained again")
    assert fingerprint(tables, files) != before


def test_a_file_with_a_short_name_is_an_input(tmp_path):
    table = shutil.copy(POTENTIALS / COPPER, tmp_path / "pot")
    path = write_scenario(tmp_path, "eam/alloy", "pot Cu")
    out = tmp_path / "out"
    assert acfem.run(path, out).lattice_constant == pytest.approx(SPACING, abs=1e-5)
    table.write_text("changed " + table.read_text())
    with pytest.raises(acfem.InputError, match="different scenario"):
        acfem.run(path, out)


def load_in_worker(path, worker):
    """Return the input files of a scenario, and its potential as a worker builds it from copies of them."""
    tables = read_scenario(path)
    files = input_files(tables, path.parent)
    return files, load_potential(tables["potential"], Job(print, read_contents(files)).unpack_files(worker), ())


@pytest.mark.parametrize(("link", "target"), [("Cu.yace", "0a1b2c"), ("latest", "Cu.yace")])
def test_a_symbolic_link_keeps_the_extension_of_the_model(link, target, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / target).write_text("model")
    (tmp_path / link).symlink_to(target)
    here = acfem.from_lammps(f"pair_style pace\npair_coeff * * {link} Cu", "Cu")
    _, there = load_in_worker(write_scenario(tmp_path, "pace", f"{link} Cu"), tmp_path / "worker")
    for potential in (here, there):
        file = Path(potential.calculator._commands[1].split()[3])
        assert (file.name, file.read_text()) == ("Cu.yace", "model")


@pytest.mark.parametrize(
    ("style", "coefficients", "text"),
    [
        ("quip", 'models/outer.xml "" 29', '<!-- sparseX_filename="old" --><gp sparseX_filename="inner.1"/>'),
        ("mlip models/outer.xml", "", "# mtp-filename old\nmtp-filename inner.1 # the model\n"),
        ("mlip models/outer.xml", "", "mlip mtpr\nmlip:load-from\tmodels/inner.1\n"),
    ],
)
def test_a_file_that_a_model_names_is_an_input_and_travels(style, coefficients, text, tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "outer.xml").write_text(text)
    (inner := tmp_path / "models" / "inner.1").write_text("species_count = 1")
    path = write_scenario(tmp_path, style, coefficients)
    files, potential = load_in_worker(path, worker := tmp_path / "a worker")
    outer = Path(re.search(r"\S+outer.xml", " ".join(potential.calculator._commands))[0])
    copy = Path(re.search(r"/\S+inner.1", outer.read_text())[0])
    assert copy.resolve().is_relative_to(worker.resolve()) and copy.read_text() == inner.read_text()

    before = fingerprint(read_scenario(path), files)
    inner.write_text("trained again")
    assert fingerprint(read_scenario(path), files) != before
    inner.unlink()
    with pytest.raises(acfem.InputError, match=r"'models/outer.xml' names the file '\S*inner.1', which is not in"):
        input_files(read_scenario(path), tmp_path)


def test_lammps_reads_the_table_that_a_parameter_file_names_in_a_worker(tmp_path):
    """Three atoms have one angle within the cutoff, and the table gives each angle the same energy."""
    (home := tmp_path / "home").mkdir()
    (home / "angles.table").write_text("\nFLAT\nN 2\n\n1 0 2.0 0\n2 180 2.0 0\n")
    parameters = "1 1 3 1 1 0 0 0 4 0 0"  # no pair energy, and the factor exp(1 / (r - 3)) for each bond
    (home / "own.sw").write_text(f"Cu Cu Cu {parameters} angles.table # a comment\n FLAT linear 2\n")
    _, potential = load_in_worker(write_scenario(home, "sw/angle/table", "own.sw Cu"), tmp_path / "a worker")
    shutil.rmtree(home)
    found = potential.compute(np.zeros(3, int), np.array([[5.0, 5, 5], [7.5, 5, 5], [5, 7.5, 5]]), 20 * np.eye(3))
    assert found.energy == pytest.approx(2 * np.exp(-4))
