import re
import subprocess
import sys

import pytest
from models import HEXAGON, cli, cli_here, saved_scenario


def test_help_imports_nothing_heavy():
    code = "import sys, acfem.cli.commands; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("old", "new", "code"), [("radius", "raduis", 2), ("direction = 1", "direction = 1\nbase = 1.4", 3)]
)
def test_exit_codes_and_one_line_messages(old, new, code, tmp_path):
    run = cli("run", saved_scenario(HEXAGON.replace(old, new), tmp_path), "--out", tmp_path / "out")
    assert (
        run.returncode == code and run.stderr.splitlines()[-1].startswith("error: ") and "Traceback" not in run.stderr
    )


def test_check_passes_a_sound_model_and_fails_qce(tmp_path):
    assert cli_here("check", saved_scenario(HEXAGON, tmp_path)).returncode == 0
    run = cli_here("check", saved_scenario(HEXAGON.replace('"grac"', '"qce"'), tmp_path))
    assert run.returncode == 3 and re.search(r"force patch test +\S+ +no", run.stdout)
