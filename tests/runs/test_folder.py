import json
import subprocess
import sys

import numpy as np
import pytest
from models import HEXAGON, NUMBERS_ONLY, ROOT, cli, example, saved_scenario

import acfem


def test_a_scenario_of_format_1_still_runs():
    result = acfem.run(ROOT / "tests" / "stored" / "scenario-1.toml")
    assert result.critical_load == pytest.approx(np.log(2) / 3, abs=1e-8)


def test_other_results_and_files_are_never_overwritten(tmp_path):
    scenario, out = tmp_path / "s.toml", tmp_path / "out"
    scenario.write_text(example("flat-interface"))
    acfem.run(scenario, out)
    (out / "notes.txt").write_text("mine")
    first = acfem.run(scenario, out)  # the same scenario may
    scenario.write_text(example("flat-interface").replace("0.2", "0.4") + NUMBERS_ONLY)
    with pytest.raises(acfem.InputError, match=r"different scenario.*--force"):
        acfem.run(scenario, out)
    with pytest.raises(acfem.InputError, match="--force"):
        acfem.write_result(first, out)
    assert acfem.read_result(out).gamma == first.gamma
    assert acfem.run(scenario, out, force=True).gamma == acfem.read_result(out).gamma != first.gamma
    assert (out / "notes.txt").read_text() == "mine" and not (out / "report.html").exists()
    (tmp_path / "dispersion.csv").write_text("mine")
    with pytest.raises(acfem.InputError, match="exists already"):
        acfem.run(scenario, tmp_path)
    assert (tmp_path / "dispersion.csv").read_text() == "mine"


def test_the_resolved_scenario_repeats_the_run(tmp_path):
    import tomli_w

    first = acfem.run(ROOT / "scenarios" / "copper-bulk.toml", tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["format"] == 1 and stored["versions"]["acfem"] == acfem.__version__
    (tmp_path / "again.toml").write_text(tomli_w.dumps(stored["scenario"]))
    assert acfem.run(tmp_path / "again.toml").c11 == pytest.approx(first.c11, rel=1e-12)


FLAT = example("flat-interface") + NUMBERS_ONLY


class Meddler(acfem.Monitor):
    """Does something just before the results are written."""

    def __init__(self, action):
        self.action = action

    def progress(self, text):
        if text == "writing the results":
            self.action()


def test_a_second_run_is_kept_out_of_the_folder(tmp_path):
    scenario, others = saved_scenario(FLAT, tmp_path), []
    second = Meddler(lambda: others.append(cli("run", scenario, "--out", tmp_path / "out", "--force")))
    result = acfem.run(scenario, tmp_path / "out", monitor=second)
    assert others[0].returncode == 2 and "another run is using this folder" in others[0].stderr
    assert acfem.read_result(tmp_path / "out").gamma == result.gamma and not list((tmp_path / "out").glob(".*"))


def test_a_kill_during_writing_gives_no_licence_to_overwrite(tmp_path):
    scenario, out = saved_scenario(FLAT, tmp_path), tmp_path / "out"
    code = f"""
import os, pathlib, acfem
move = pathlib.Path.replace
pathlib.Path.replace = lambda source, target: os._exit(9) if target.name == "dispersion.csv" else move(source, target)
acfem.run({str(scenario)!r}, {str(out)!r})"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9 and (out / "data.npz").exists()
    (out / "dispersion.csv").write_text("mine")
    with pytest.raises(acfem.InputError, match=r"dispersion\.csv: it exists already"):
        acfem.run(scenario, out)
    assert (out / "dispersion.csv").rename(out / "mine.csv").read_text() == "mine"
    assert acfem.run(scenario, out).gamma == acfem.read_result(out).gamma


@pytest.mark.parametrize(
    ("obstacle", "out", "force"),
    [("out/paraview", "out", True), ("out/paraview/mesh_003.vtu", "out", False), ("out/report.html/mine", "out", True),
     ("file", "file/out", True), ("file", "/proc/acfem", True)],
)  # fmt: skip
def test_what_would_stop_the_writing_is_found_before_the_solve(obstacle, out, force, tmp_path, monkeypatch):
    (tmp_path / obstacle).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / obstacle).write_text("mine")
    monkeypatch.setattr("acfem.runs.run.run_study", lambda *arguments: pytest.fail("it began to solve"))
    with pytest.raises(acfem.InputError, match=r"in the way|exists already|not a folder|cannot write there"):
        acfem.run(saved_scenario(HEXAGON, tmp_path), tmp_path / out, force=force)
    assert (tmp_path / obstacle).read_text() == "mine"


def test_the_answer_is_printed_if_writing_fails_all_the_same(tmp_path):
    code = "import numpy, acfem.cli\ndef full(*a, **k): raise OSError(28, 'No space left')\n"
    code += "numpy.savez = full\nacfem.cli.main()"
    arguments = ["run", saved_scenario(HEXAGON, tmp_path), "--out", tmp_path / "out"]
    run = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert (
        run.returncode == 2
        and "0.149525" in run.stdout
        and "No space left" in run.stderr
        and "Traceback" not in run.stderr
    )
