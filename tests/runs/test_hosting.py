"""A calculator with modules and files of its own, in a worker that may not see the user's folder."""

import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from ase.calculators.emt import EMT
from models import saved_scenario

import acfem
from acfem.paths.monitor import SILENT
from acfem.runs.hosting import unload_calculator
from acfem.runs.jobs import Distributor, Job, read_contents
from acfem.runs.needs import Needs
from acfem.scenario.build import input_files
from acfem.scenario.calculator import calculator_files, load_calculator
from acfem.scenario.reading import read_scenario

MODULE = """
from pathlib import Path
from ase.calculators.emt import EMT

def plain():
    return EMT()

def make():
    import own_helper
    calculator = EMT()
    calculator.parts = own_helper.NAME, Path(__file__).with_name("beside").read_text(), Path("current").read_text()
    return calculator
"""
PARTS = ("helper", "beside", "current")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for folder in ("home/model", "worker"):
        (tmp_path / folder).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "home")
    monkeypatch.setattr(sys, "path", [*sys.path])
    texts = {"model/own.py": MODULE, "model/own_helper.py": "NAME = 'helper'", "model/beside": "beside"}
    for name, text in (texts | {"current": "current"}).items():
        Path(name).write_text(text)
    yield tmp_path / "home"
    unload_calculator()


def load(name, files, monitor):
    return {"calculator": load_calculator(name, files)}


def job_for(name):
    return Job(partial(load, name), read_contents(calculator_files(name)), Needs(name))


@pytest.mark.parametrize("name", ["model/own.py:make", "model.own:plain"])
def test_a_worker_elsewhere_uses_the_shared_folder_and_loads_once_for_each_run(name, home, monkeypatch):
    job, next_run = job_for(name), job_for(name)
    monkeypatch.chdir(home.parent / "worker")
    assert job(SILENT)["calculator"] is job(SILENT)["calculator"] is not next_run(SILENT)["calculator"]
    assert Path.cwd().name == "worker"


def test_a_later_run_sees_an_edited_module():
    assert job_for("model/own.py:make")(SILENT)["calculator"].parts == PARTS
    Path("model/own_helper.py").write_text("NAME = 'edited helper'")
    assert job_for("model/own.py:make")(SILENT)["calculator"].parts[0] == "edited helper"


@pytest.mark.parametrize("copied", [".", "model"])
def test_a_worker_without_the_folder_says_what_to_copy_and_then_uses_the_copy(copied, home, monkeypatch):
    plain, job = job_for("model/own.py:plain"), job_for("model/own.py:make")
    monkeypatch.chdir(home.parent / "worker")
    moved = home.rename(home.with_name("out of reach"))
    assert "calculator" in plain(SILENT)
    message = job(SILENT)["error"]
    assert "own_helper" in message and f"Copy the modules and files that it uses from {home / 'model'}" in message
    shutil.copytree(moved / copied, ".", dirs_exist_ok=True)
    shutil.copy(moved / "current", ".")
    assert job(SILENT)["calculator"].parts == PARTS


def test_a_local_worker_gives_no_advice_to_copy():
    Path("current").unlink()
    job = job_for("model/own.py:make")
    assert "'current'" in job(SILENT)["error"] and "Copy" not in job(SILENT)["error"]
    assert "Copy" in replace(job, needs=replace(job.needs, host="another-machine"))(SILENT)["error"]


def test_the_sites_of_a_binding_get_the_calculator_unless_one_gpu_leaves_no_room(home, monkeypatch):
    class Log(acfem.Monitor, list):
        announce = list.append

    def run_here(jobs, workers, board):
        return ((k, job(SILENT)) for k, job in jobs.items())

    monkeypatch.setattr("acfem.runs.workers.run_on_processes", run_here)
    text = 'lattice.kind = "fcc"\npotential.element = "Cu"\nstudy.kind = "bulk"'
    scenario = read_scenario(saved_scenario(text, home), "model/own.py:make")
    files, potential, log = input_files(scenario, home), acfem.from_ase(EMT(), "Cu"), Log()
    distribute = Distributor(scenario, files, (), 2, None, log).prepare(potential, None)
    tasks = [lambda problem: problem.potential.calculator._calculator.parts, lambda problem: 1 / 0]
    assert list(distribute(tasks)) == [(0, PARTS)] and "solved here: ZeroDivisionError" in log[0]
    monkeypatch.setattr("acfem.runs.needs.find_gpus", lambda: ("",))
    assert Distributor(scenario, files, (), None, None, log).prepare(potential, None) is None
