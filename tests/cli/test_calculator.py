"""An ASE calculator that is named on the command line."""

import pytest
from ase.calculators.emt import EMT
from models import cli, saved_scenario

import acfem

VACANCY = """
lattice.kind = "fcc"
potential = {kind = "ase", element = "Cu"}
defects = [{kind = "vacancies", at = [0, 0, 0]}]
study = {kind = "relax", tolerance = 0.05}
output = {pictures = false, paraview = false}
"""
BULK = 'lattice.kind = "fcc"\npotential.element = "Cu"\nstudy.kind = "bulk"\noutput.pictures = false\n'
MODULE = "from ase.calculators.emt import EMT\n\ndef make():\n    return EMT()\n\ndef broken():\n    return 1 / 0\n"


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mymodel.py").write_text(MODULE)


def test_run_and_check_take_a_calculator(tmp_path):
    scenario, expected = saved_scenario(BULK, tmp_path), acfem.bulk(acfem.fcc(), acfem.from_ase(EMT(), "Cu"))
    assert cli("run", scenario, "--out", "out", "--calculator", "mymodel:make").returncode == 0
    assert acfem.read_result("out").c44 == pytest.approx(expected.c44)
    infinite = saved_scenario(BULK + 'domain.shape = "infinite"', tmp_path)
    assert cli("check", infinite, "--calculator", "ase.calculators.emt:EMT").returncode == 0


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


def test_the_workers_of_a_sweep_receive_the_calculator(tmp_path):
    vary = {"potential.element": ["Cu", "Ni"]}
    result = acfem.sweep(saved_scenario(BULK, tmp_path), vary, "out", workers=1, calculator="mymodel:make")
    assert result.tables["sweep"]["lattice_constant"].round(2).tolist() == [3.59, 3.49]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (None, "needs a calculator"),
        ("mymodel", "module:function"),
        ("absent:make", "No module named 'absent'"),
        ("absent.py:make", "no file absent.py"),
        ("mymodel:other", "no function 'other'"),
        ("mymodel:broken", "ZeroDivisionError"),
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
