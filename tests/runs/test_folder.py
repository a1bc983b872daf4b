import json

import numpy as np
import pytest
from models import NUMBERS_ONLY, ROOT, cli, example

import acfem


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    import shutil

    shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1", tmp_path / "out")
    run = cli("run", ROOT / "tests" / "stored" / "scenario-1.toml", "--out", tmp_path / "out")
    assert "resuming" in run.stderr and acfem.read_result(tmp_path / "out").critical_load == pytest.approx(
        np.log(2) / 3, abs=1e-8
    )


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
