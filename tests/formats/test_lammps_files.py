"""The files that LAMMPS lines name are found, count as inputs, and travel with a sweep."""

import shutil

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
    folder = worker / potential.calculator._commands[0].split()[-1]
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
