"""No answer comes from another potential, another version or a passing failure, and no input is lost.

The workers of sweeps and screens run in this process, which saves the time of their start.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from models import NUMBERS_ONLY, ROOT, example, saved_scenario
from peers import POTENTIALS

import acfem
from acfem.catalogue.systems import SYSTEMS
from acfem.paths.monitor import SILENT
from acfem.potentials.phases import relax_phases
from acfem.potentials.probe import is_same_potential, probe_potential
from acfem.runs.hosting import unload_calculator
from acfem.runs.meshing import export_mesh
from acfem.screening.running import OUTPUT

# A Morse potential that reads its strength from weights.txt. It fails once on a cell of as many atoms as a file names.
MODULE = """
from pathlib import Path
import acfem, numpy as np
from ase.calculators.calculator import Calculator
from ase.stress import full_3x3_to_voigt_6_stress

class Model(Calculator):
    implemented_properties = ("energy", "forces", "stress")

    def __init__(self):
        super().__init__()
        lines = ["pair_style morse/smooth/linear 3.9", f"pair_coeff * * {Path('weights.txt').read_text()} 1.9 2.55"]
        self.inner = acfem.from_lammps(lines, "Cu").calculator

    def calculate(self, atoms, properties, changes):
        super().calculate(atoms, properties, changes)
        if (flag := Path("fail")).exists() and len(atoms) >= int(flag.read_text()):
            flag.unlink()
            raise RuntimeError("CUDA out of memory")
        found = self.inner.compute(np.zeros(len(atoms), int), atoms.positions, atoms.cell.array, True)
        stress = full_3x3_to_voigt_6_stress(found.virial / atoms.get_volume())
        self.results = {"energy": found.energy, "forces": found.forces, "stress": stress}
"""
MODEL = {"calculator": "model.py:Model"}
BULK = 'lattice.kind = "fcc"\npotential.element = "Cu"\nstudy.kind = "bulk"' + NUMBERS_ONLY
VACANCY = 'defects = [{kind = "vacancies", at = [0, 0, 0]}]\n' + BULK.replace(
    '"bulk"', '"relax"\nstudy.tolerance = 0.2'
)
SHEET = (
    """lattice.kind = "triangular"
potential = {kind = "morse", a = 4.0}
defects = [{kind = "vacancies", at = [0, 0]}]
study = {kind = "relax", tolerance = 0.2}"""
    + NUMBERS_ONLY
)
SCREEN = MODEL | {"element": "Cu", "properties": "lattice"}
THIRD_RELEASE = ROOT / "tests" / "stored" / "release-3"


@pytest.fixture(autouse=True)
def place(tmp_path, monkeypatch):
    def run_here(jobs, workers, board):
        return ((k, job(SILENT)) for k, job in jobs.items())

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ACFEM_THREADS", "1")
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr("acfem.runs.workers.run_on_processes", run_here)
    monkeypatch.setitem(OUTPUT, "pictures", False)
    Path("model.py").write_text(MODULE)
    Path("weights.txt").write_text("0.3")


class Log(acfem.Monitor, list):
    progress = list.append

    @property
    def has_resumed(self):
        return any(line.startswith("resuming") for line in self)


class Interrupter(acfem.Monitor):
    def progress(self, text):
        if text == "writing the results":
            raise KeyboardInterrupt


def column(result, name):
    table = result.tables["screen"]
    return dict(zip(table["property"].tolist(), table[name].tolist(), strict=True))


def test_a_run_refuses_other_weights_and_force_computes_everything_anew(tmp_path):
    scenario = saved_scenario(VACANCY, tmp_path)
    first = acfem.run(scenario, "out", **MODEL)
    Path("weights.txt").write_text("0.6")
    with pytest.raises(acfem.InputError, match=r"since the potential has changed.*--force"):
        acfem.run(scenario, "out", **MODEL)
    with pytest.raises(KeyboardInterrupt):
        acfem.run(scenario, "out", force=True, monitor=Interrupter(), **MODEL)
    assert acfem.read_result("out").formation_energy == first.formation_energy
    second = acfem.run(scenario, "out", monitor=(log := Log()), **MODEL)
    assert log.has_resumed and second.formation_energy == pytest.approx(2 * first.formation_energy, rel=1e-5)
    shutil.rmtree("out/checkpoints")  # the result alone knows its potential too
    Path("weights.txt").write_text("0.3")
    with pytest.raises(acfem.InputError, match="the potential has changed"):
        acfem.run(scenario, "out", **MODEL)


def test_no_study_counts_the_calls_of_the_probe(tmp_path):
    scenario = saved_scenario(BULK, tmp_path)
    stored, plain = acfem.run(scenario, "out", **MODEL), acfem.run(scenario, **MODEL)
    assert (stored.force_calls, stored.atoms_computed) == (plain.force_calls, plain.atoms_computed)
    assert acfem.read_result("out").values.keys() == plain.values.keys()


def test_an_edited_module_with_a_dotted_name_is_another_potential(tmp_path, monkeypatch):
    Path("own_models").mkdir()
    Path("own_models/morse.py").write_text(MODULE)
    scenario = saved_scenario(BULK, tmp_path)
    acfem.run(scenario, "out", calculator="own_models.morse:Model")
    Path("own_models/morse.py").write_text(MODULE + "# edited\n")
    with pytest.raises(acfem.InputError, match="the potential has changed"):
        acfem.run(scenario, "out", calculator="own_models.morse:Model")


def test_a_lammps_file_that_is_no_input_is_recognised_by_what_it_gives(tmp_path, monkeypatch):
    Path("all").mkdir()
    monkeypatch.setenv("LAMMPS_POTENTIALS", str(tmp_path / "all"))
    lines = 'potential.kind = "lammps"\npotential.commands = ["pair_style eam", "pair_coeff * * copper"]\n'
    scenario = saved_scenario(lines + BULK, tmp_path)
    shutil.copy(POTENTIALS / "Cu_u3.eam", "all/copper")
    acfem.run(scenario, "out")
    shutil.copy(POTENTIALS / "Cu_u6.eam", "all/copper")
    with pytest.raises(acfem.InputError, match="the potential has changed"):
        acfem.run(scenario, "out")


@pytest.mark.parametrize(("noise", "change"), [(0, 1e-5), (1e-5, 1e-2)])
def test_a_probe_allows_for_noise_and_sees_every_element(noise, change):
    rng = np.random.default_rng(0)

    def probe(strength):
        lines = ["pair_style morse 5", "pair_coeff * * 0.3 1.9 2.55", f"pair_coeff 2 2 {strength} 1.9 2.55"]
        potential = acfem.from_lammps(lines, "Cu", ["Cu", "Ni"])
        compute = potential.calculator.compute
        potential.calculator.compute = lambda *cell: type(found := compute(*cell))(
            *(np.float32(part + noise * rng.normal(size=np.shape(part))) for part in found)
        )
        return json.loads(json.dumps(probe_potential(potential)))

    first = probe(0.3)
    assert all(is_same_potential(first, probe(0.3)) for _ in range(10))
    assert not is_same_potential(first, probe(0.3 * (1 + change)))


def test_a_sweep_never_mixes_two_potentials(tmp_path):
    class Retraining(acfem.Monitor):
        def progress(self, text):
            if text.startswith("1 of 2 points"):
                Path("weights.txt").write_text("0.6")
                unload_calculator()  # as in a worker that starts later

    arguments = saved_scenario(BULK, tmp_path), {"lattice.spacing": [3.5, 3.6]}, "out"
    first = acfem.sweep(*arguments, full=True, monitor=Retraining(), **MODEL).tables["sweep"]
    assert not first["error"][0] and "differs from the potential with which the run began" in first["error"][1]
    with pytest.raises(acfem.InputError, match="the potential has changed"):
        acfem.sweep(*arguments, full=True, **MODEL)
    second = acfem.sweep(*arguments, force=True, **MODEL)
    assert not second.failed and second.tables["sweep"]["c11"][0] == pytest.approx(2 * first["c11"][0])
    assert not Path("out/points").exists()


def test_a_sweep_over_calculators_gives_each_point_its_own(tmp_path):
    Path("other.py").write_text(MODULE.replace("Path('weights.txt').read_text()", "0.6"))
    vary = {"potential.calculator": ["model.py:Model", "other.py:Model"]}
    first, second = acfem.sweep(saved_scenario(BULK, tmp_path), vary, "out", **MODEL).tables["sweep"]["c11"]
    assert second == pytest.approx(2 * first)


def test_a_point_with_a_wrong_lattice_does_not_fail_the_others_of_its_potential(tmp_path):
    result = acfem.sweep(saved_scenario(BULK, tmp_path), {"lattice.kind": ["fcc", "l12"]}, "out", **MODEL)
    assert [error.partition(":")[0] for error in result.tables["sweep"]["error"]] == ["", "lattice.species"]


@pytest.mark.usefixtures("no_reconstruction")
def test_force_leaves_a_screen_no_study_of_the_old_potential(monkeypatch):
    monkeypatch.setitem(SYSTEMS, "fcc", SYSTEMS["fcc"]._replace(surfaces=[(1, 1, 0)]))
    arguments = {"out": "out", "structure": "fcc"} | SCREEN
    first = column(acfem.screen(**arguments | {"properties": "surfaces"}), "value")
    Path("out/model-Model-Cu/surface_110/notes.txt").write_text("mine")
    Path("weights.txt").write_text("0.6")
    with pytest.raises(acfem.InputError, match=r"model:Model \(Cu\) has changed"):
        acfem.screen(**arguments | {"properties": "surfaces"})
    assert column(acfem.screen(**arguments, force=True), "value")["c11"] == pytest.approx(2 * first["c11"])
    assert [file.name for file in Path("out").glob("*/surface_*/*")] == ["notes.txt"]
    again = acfem.screen(**arguments | {"properties": "surfaces"})
    stored = acfem.read_result("out/model-Model-Cu/surface_110").surface_energy
    assert stored == column(again, "value")["surface energy (110)"] == pytest.approx(2 * first["surface energy (110)"])


@pytest.mark.parametrize("how", ["force", "version"])
def test_force_or_another_version_reuses_no_model(how, tmp_path, monkeypatch):
    scenario = saved_scenario(SHEET, tmp_path)
    with monkeypatch.context() as patch:
        for module in ("runs.folder", "runs.ownership", "formats.result_folder") * (how == "version"):
            patch.setattr(f"acfem.{module}.__version__", "1.2.9")
        acfem.run(scenario, "out")
    old = set(Path("out/checkpoints").glob("*.npz"))
    acfem.run(scenario, "out", force=how == "force", monitor=(log := Log()))
    assert old and not log.has_resumed and len(set(Path("out/checkpoints").glob("*.npz"))) == len(old)


def test_a_screen_and_a_sweep_of_the_third_release_open_and_are_computed_anew():
    shutil.copytree(THIRD_RELEASE, "old")
    Path("old/screen/references.csv").write_text(mine := "property,value\nc11,170\n")  # the release lists it as its own
    assert "below" not in acfem.read_result("old/screen")._repr_html_() and acfem.read_result("old/sweep").points == 1
    acfem.screen("Cu", "old/screen", properties="lattice")
    acfem.sweep("old/bulk.toml", {"potential.element": ["Ni"]}, "old/sweep", full=True)
    headers = [json.loads(file.read_text()) for file in Path("old").rglob("result.json")]
    assert [header["versions"]["acfem"] for header in headers] == [acfem.__version__] * 4
    assert Path("old/screen/references.csv").read_text() == mine


def test_a_passing_failure_never_chooses_the_structure():
    Path("fail").write_text("1")
    with pytest.raises(acfem.SolverError, match=r"CUDA out of memory.*--structure"):
        acfem.screen(out="out", **SCREEN)
    assert not Path("out").exists()
    Path("fail").write_text("1")
    status = column(acfem.screen(out="out", structure="fcc", **SCREEN), "status")["lattice constant"]
    assert "CUDA out of memory" in status
    status = column(acfem.screen(out="out", structure="fcc", **SCREEN), "status")["lattice constant"]
    assert status.startswith("ok: fcc; hcp lies")


def test_a_structure_that_the_potential_lacks_is_no_failure():
    assert relax_phases(acfem.from_lammps(["pair_style soft 5", "pair_coeff * * 1"], "Cu"), "Cu") == []


def test_a_row_that_a_failure_has_affected_names_it_and_is_tried_again():
    Path("fail").write_text("100")  # only the phonons need so many atoms
    first = acfem.screen(out="out", structure="fcc", **SCREEN)
    assert {text.startswith("approximate") and "CUDA" in text for text in column(first, "status").values()} == {True}
    assert "tries it again" in first.warnings[0]
    second = acfem.screen(out="out", structure="fcc", **SCREEN)
    assert {text[:2] for text in column(second, "status").values()} == {"ok"} and not second.warnings


def test_only_the_point_that_a_failure_has_affected_is_tried_again(tmp_path):
    arguments = saved_scenario(BULK, tmp_path), {"lattice.spacing": [3.5, 3.6]}, "out"
    Path("fail").write_text("100")
    first = acfem.sweep(*arguments, **MODEL)
    assert "CUDA" in first.warnings[0] and np.isnan(first.tables["sweep"]["gamma"]).tolist() == [True, False]
    second = acfem.sweep(*arguments, **MODEL)
    assert not second.warnings and np.isfinite(second.tables["sweep"]["gamma"]).all()
    assert second.tables["sweep"]["seconds"][1] == first.tables["sweep"]["seconds"][1]


def test_a_failure_that_a_study_hides_is_reported_and_leaves_no_checkpoint(tmp_path, monkeypatch):
    def hiding(problem, *arguments, **options):
        Path("fail").write_text("1")
        with pytest.raises(acfem.SolverError, match="CUDA out of memory"):
            problem.potential.compute(np.zeros(1, int), np.zeros((1, 3)), 3 * np.eye(3))
        monkeypatch.setattr(module, "EnergyModels", EnergyModels)
        return EnergyModels(problem, *arguments, **options)

    module = sys.modules[acfem.relax.__module__]
    EnergyModels = module.EnergyModels
    monkeypatch.setattr(module, "EnergyModels", hiding)
    result = acfem.run(saved_scenario(VACANCY, tmp_path), "out", **MODEL)
    assert "CUDA" in result.warnings[-1] and not Path("out/checkpoints").exists()


def test_a_screen_keeps_the_references_in_its_folder():
    Path("references.csv").write_text(mine := "property,value\nc11,170\n")
    result = acfem.screen("Cu", ".", properties="lattice", references="references.csv", force=True)
    assert result.tables["references"]["value"].tolist() == [170]
    acfem.screen("Cu", ".", properties="lattice")
    table = Path("screen.csv").read_text()
    for force in (False, True):
        with pytest.raises(acfem.InputError, match=r"screen\.csv: this file is an input"):
            acfem.screen("Cu", ".", properties="lattice", references="screen.csv", force=force)
    assert Path("references.csv").read_text() == mine and Path("screen.csv").read_text() == table


def test_a_run_neither_replaces_nor_deletes_the_atoms_that_it_reads(tmp_path):
    text = 'lattice = {kind = "cell", file = "out/atoms.extxyz"}\npotential.kind = "eam"\nstudy.kind = "bulk"\n'
    Path("out").mkdir()
    Path("out/atoms.extxyz").write_text(atoms := '1\nLattice="0 1.8 1.8 1.8 0 1.8 1.8 1.8 0"\nCu 0 0 0\n')
    with pytest.raises(acfem.InputError, match=r"atoms\.extxyz: this file is an input"):
        acfem.run(saved_scenario(text + "output.atoms = true", tmp_path), "out", force=True)
    acfem.run(scenario := saved_scenario(text + NUMBERS_ONLY, tmp_path), "out")
    header = json.loads(Path("out/result.json").read_text())
    Path("out/result.json").write_text(json.dumps(header | {"files": [*header["files"], "atoms.extxyz"]}))
    acfem.run(scenario, "out", force=True)
    assert Path("out/atoms.extxyz").read_text() == atoms


def test_the_mesh_of_a_scenario_is_not_written_over_itself(tmp_path):
    Path("own.msh").write_text("mine")
    scenario = saved_scenario(example("hexagon").replace('"lattice"', '"own.msh"'), tmp_path)
    with pytest.raises(acfem.InputError, match=r"own\.msh: this file is an input"):
        export_mesh(scenario, Path("own.msh"), force=True)
    assert Path("own.msh").read_text() == "mine"
