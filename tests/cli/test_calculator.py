"""An ASE calculator that is named on the command line."""

import re
import shlex

import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from models import ROOT, cli, cli_here, saved_scenario

import acfem
from acfem.scenario.calculator import load_calculator, read_call
from acfem.screening.candidates import read_candidates
from acfem.screening.choice import Choice

VACANCY = """
lattice.kind = "fcc"
potential = {kind = "ase", element = "Cu"}
defects = [{kind = "vacancies", at = [0, 0, 0]}]
study = {kind = "relax", tolerance = 0.05}
output = {pictures = false, paraview = false}
"""
BULK = 'lattice.kind = "fcc"\npotential.element = "Cu"\nstudy.kind = "bulk"\noutput.pictures = false\n'
MODULE = "from ase.calculators.emt import EMT\n\ndef make():\n    return EMT()\n\ndef broken():\n    return 1 / 0\n"
NOISY = """
import os, warnings, helper
from pathlib import Path
from ase.calculators.emt import EMT

class Noisy(EMT):
    def __init__(self, record):
        super().__init__()
        assert os.environ["OMP_WAIT_POLICY"] == "PASSIVE"
        with open(record, "a") as file:
            file.write(Path(__file__).with_name("weights").read_text())

    def calculate(self, *arguments):
        print("printed", flush=True)
        warnings.showwarning("warned", UserWarning, "nowhere", 1)
        os.write(2, b"compiled\\n")
        super().calculate(*arguments)
"""


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mymodel.py").write_text(MODULE)


def test_run_and_check_take_a_calculator(tmp_path):
    scenario, expected = saved_scenario(BULK, tmp_path), acfem.bulk(acfem.fcc(), acfem.from_ase(EMT(), "Cu"))
    assert cli_here("run", scenario, "--out", "out", "--calculator", "mymodel:make").returncode == 0
    assert acfem.read_result("out").c44 == pytest.approx(expected.c44)
    infinite = saved_scenario(BULK + 'domain.shape = "infinite"', tmp_path)
    assert cli_here("check", infinite, "--calculator", "ase.calculators.emt:EMT").returncode == 0


@pytest.mark.slow
def test_a_run_resumes_with_the_same_calculator_only(tmp_path):
    class Log(acfem.Monitor, list):
        progress = list.append

    scenario, log = saved_scenario(VACANCY, tmp_path), Log()
    first = acfem.run(scenario, "out", calculator="mymodel.py:make")
    again = acfem.run(scenario, "out", calculator="mymodel.py:make", monitor=log)
    assert any(line.startswith("resuming") for line in log) and again.atoms_computed < first.atoms_computed / 2
    (tmp_path / "mymodel.py").write_text(MODULE + "# changed\n")
    with pytest.raises(acfem.InputError, match="different scenario"):
        acfem.run(scenario, "out", calculator="mymodel.py:make")


@pytest.mark.slow
def test_a_worker_loads_the_module_in_place_and_once_and_its_output_is_diverted(tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    for name, text in {"own/noisy.py": NOISY, "own/helper.py": "", "own/weights": "loaded\n"}.items():
        (tmp_path / name).write_text(text)
    monkeypatch.delenv("OMP_WAIT_POLICY", raising=False)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    options = "--vary", "potential.element=Cu,Ni", "--workers", 1, "--calculator", "own/noisy.py:Noisy('loads')"
    run = cli("sweep", saved_scenario(BULK + "output.paraview = false", tmp_path), "--out", "out", *options)
    assert acfem.read_result("out").tables["sweep"]["lattice_constant"].round(2).tolist() == [3.59, 3.49]
    assert (tmp_path / "loads").read_text() == "loaded\n" * 2  # for the probes, and then for all points
    [log] = tmp_path.glob("acfem-calculator-*.log")
    for word in ("printed", "warned", "compiled"):
        assert word not in run.stdout and run.stderr.count(word) <= 2 and log.read_text().count(word) > 100
    assert "printed" in run.stderr and str(log) in run.stderr


def test_a_sweep_whose_calculator_does_not_load_ends_with_one_message(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "acfem.runs.workers.run_on_processes", lambda jobs, *_: ((k, job(acfem.Monitor())) for k, job in jobs.items())
    )
    with pytest.raises(acfem.InputError, match="ZeroDivisionError"):
        acfem.sweep(saved_scenario(BULK, tmp_path), {"lattice.spacing": [3, 4]}, "out", calculator="mymodel:broken")
    assert not (tmp_path / "out").exists()


def list_documented_names():
    table = re.findall(r"^\| (\S+).*?\|.*?\| `(.+?:.+?)`", (ROOT / "docs/foundation-models.md").read_text(), re.M)
    return {model: shlex.split(line) for model, line in table}


def test_each_line_of_the_manual_is_one_word_of_the_shell_that_acfem_can_read():
    lines = list_documented_names()
    assert len(lines) >= 12 and all(len(words) == 1 and read_call(*words).function for words in lines.values())


@pytest.mark.slow
@pytest.mark.parametrize(("model", "package"), [("CHGNet", "chgnet"), ("NEP89", "nep_adapters")])
def test_a_line_of_the_manual_gives_the_model(model, package, tmp_path):
    pytest.importorskip(package)
    from foundation import CALCULATORS, NEP89

    atoms, expected = bulk("Cu"), CALCULATORS[model.lower()]()
    (tmp_path / "nep89.txt").symlink_to(NEP89)
    found = load_calculator(*list_documented_names()[model], {})
    assert found.get_potential_energy(atoms) == pytest.approx(expected.get_potential_energy(atoms), abs=1e-4)


def test_a_name_may_have_a_dotted_function_and_plain_arguments():
    name = r"C:\models\own.py:Model.load('a:b(c)', size=-1.5, heads=['x'])"
    assert read_call(name) == (r"C:\models\own.py", "Model.load", ["a:b(c)"], {"size": -1.5, "heads": ["x"]})
    assert load_calculator("ase.calculators:emt.EMT(asap_cutoff=True)", {}).parameters["asap_cutoff"]
    [candidate] = read_candidates([], ["a.b:load('models/big.pt', dtype='float64')"], Choice(("Cu",)), ())
    assert candidate.name == "a.b:load(big.pt, float64) (Cu)"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (None, "needs a calculator"),
        ("mymodel", "module:function"),
        ("absent:make", "No module named 'absent'"),
        ("absent.py:make", "no file absent.py"),
        ("mymodel:other", "no function 'other'"),
        ("mymodel:broken", "ZeroDivisionError"),
        ("mymodel:make(size=small)", "with text in quotes"),
        ("mymodel:make(open('ran', 'w'))", "Give plain values"),
        ("mymodel:make()()", "cannot read the arguments"),
        ("mymodel:make(size=1)", "unexpected keyword argument 'size'"),
        ("builtins:dict", "must return an ASE calculator"),
    ],
)
def test_a_wrong_calculator_is_explained(name, message, tmp_path):
    with pytest.raises(acfem.InputError, match=message):
        acfem.run(saved_scenario(VACANCY, tmp_path), calculator=name)


@pytest.mark.parametrize("key", ["calculator", "Calculator"])
def test_a_scenario_cannot_name_a_calculator(key, tmp_path):
    (tmp_path / "mymodel.py").write_text("open('ran', 'w')\n" + MODULE)
    scenario = saved_scenario(VACANCY.replace('kind = "ase"', f'kind = "ase", {key} = "mymodel:make"'), tmp_path)
    with pytest.raises(acfem.InputError, match="cannot run code"):
        acfem.run(scenario)
    assert not (tmp_path / "ran").exists()
