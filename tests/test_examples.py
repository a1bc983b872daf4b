"""Every shipped scenario, script and tutorial runs, with a number pinned."""

import re
import runpy
import shlex
import subprocess
import sys

import pytest
from models import ROOT, cli

import acfem
from acfem.runs.examples import copy_example, examples

# Where no other test gives the origin of a number, it is a regression value.
PINNED = {
    "chain": ("critical_load", 0.182992, 3e-6),
    "copper-bulk": ("lattice_constant", 3.615, 1e-4),
    "copper-vacancy": ("formation_energy", 1.275, 2e-3),
    "copper-void": ("critical_load", 0.02923, 1e-4),
    "iron-void": ("formation_energy", 13.73, 1e-2),
    "crack": ("critical_load", 0.06139, 6e-5),
    "flat-interface": ("gamma", -2.493e-3, 1e-6),
    "hexagon": ("critical_load", 0.14952525, 1e-7),
    "lattice-trapping": ("critical_load", 0.017529, 1e-5),
    "nickel-strength": ("critical_load", 0.147858, 1e-5),
    "own-mesh": ("relaxation_energy", -0.751182, 1e-5),
    "screw": ("relaxation_energy", -0.02472, 1e-5),
    "tungsten-crack": ("critical_load", 0.026245, 6e-5),
    "vacancy-convergence": ("relaxation_energy", -0.0278821, 1e-7),
}
SLOW = ("copper-void", "tungsten-crack", "vacancy-convergence")


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in examples()])
def test_a_copied_example_runs(name, tmp_path):
    key, value, error = PINNED[name]
    result = acfem.run(copy_example(name, tmp_path, force=False)[0], tmp_path / "out")
    assert result.values[key] == pytest.approx(value, abs=error)
    assert "<img" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("script", sorted((ROOT / "scenarios").glob("*.py")), ids=lambda path: path.name)
def test_a_script_gives_the_answer_of_its_scenario(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, (key, value, error) = runpy.run_path(str(script)), PINNED[script.stem.replace("_", "-")]
    assert getattr(names.get("result", names.get("mode")), key) == pytest.approx(value, abs=error)


def test_examples_are_listed_and_not_overwritten(tmp_path):
    assert all(name in cli("examples").stdout for name in ("hexagon", "tungsten-crack"))
    assert [cli("examples", "hexagon", cwd=tmp_path).returncode for _ in range(2)] == [0, 2]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))], ids=lambda path: path.name
)
def test_the_manual_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    """Python blocks run in order, and state their results as assertions. So do the commands of a tutorial."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {"__name__": "tutorial"}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "toml" and (file := re.match(r"# (\S+\.toml)\n", code)):
            (tmp_path / file[1]).write_text(code)
        elif language == "sh" and page.parent.name == "tutorials":
            for line in code.splitlines():
                assert cli(*shlex.split(line)[1:]).returncode == 0, line
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_references_cover_every_name_and_key():
    from acfem.io.schema import SECTIONS

    api, scenario = ((ROOT / "docs" / name).read_text() for name in ("api.md", "scenario.md"))
    assert [name for name in acfem.__all__ if not (getattr(acfem, name) and re.search(rf"`{name}\b", api))] == []
    kinds = [kind for keys in SECTIONS.values() for kind in (keys.values() if isinstance(keys, dict) else [keys])]
    assert [key for kind in kinds for key in kind.model_fields if f"`{key}`" not in scenario] == []


def test_help_imports_nothing_heavy():
    code = "import sys, acfem.cli.commands; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
