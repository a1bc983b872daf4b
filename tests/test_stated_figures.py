"""The comparison of measured figures with the manual, which `make bench` and `make validate` use."""

import math
import subprocess
import sys

import pytest
from models import ROOT

BENCHMARKS = ROOT / "benchmarks"
PERFORMANCE = """
| Figures | Margin |
|---|---|
| Times and ratios | A factor of 2 |
| Counts of work, and memory | A factor of 1.2 |

| Work | Ratio | Target | Atoms computed | Calls | Measured |
|---|---|---|---|---|---|
| A slit of length 8 | 4 | 10 | 1,000,000 | | 0.5 s, for 12 atoms |
"""
VALIDATION = """
| Figure | Stated | Target |
|---|---|---|
| Tips | 29 of 35 | 34 |
| Errors | 0 | |
| New | Not measured | 95 |
| Twice | 1 | |
| Twice | 2 | |
"""
SLIT = "A slit of length 8"
# Importing the scripts changes the threads and the path of a process, so this runs in one of its own.
READ_ALL_FIGURES = """
import importlib, pathlib, stated
for file in pathlib.Path().glob("*.py"):
    for check in vars(importlib.import_module(file.stem)).values():
        for figure in check.figures if isinstance(check, stated.Check) else ():
            figure.judge(stated.Measured(1))
"""


@pytest.fixture
def stated(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    import stated as module

    (tmp_path / "performance.md").write_text(PERFORMANCE)
    (tmp_path / "validation.md").write_text(VALIDATION)
    monkeypatch.setattr(module, "DOCS", tmp_path)
    return module


def check_of(stated, figure, value):
    return stated.measures(figure)(lambda *seeds: [stated.Measured(value)])


@pytest.mark.parametrize(
    ("kind", "row", "passing", "failing"),
    [
        ("at_least", "Tips", [29, 30], [28, math.nan]),
        ("at_most", "Errors", [0], [1, math.nan]),
        ("at_least", "New", [], [100]),
        ("speed", SLIT, [4, 2, 50], [1.9]),
        ("duration", SLIT, [0.5, 1, 0.1], [1.1]),
        ("atoms", SLIT, [1_000_000, 1_200_000], [1_210_000]),
    ],
)
def test_a_figure_fails_only_if_it_is_worse_than_stated_beyond_its_margin(stated, kind, row, passing, failing):
    codes = [stated.run_checks([check_of(stated, getattr(stated, kind)(row), value)]) for value in passing + failing]
    assert codes == [0] * len(passing) + [1] * len(failing)


def test_a_missed_target_is_printed_and_a_failure_does_not_end_the_run(stated, capsys):
    assert stated.run_checks([check_of(stated, stated.at_least("Tips"), value) for value in (28, 29, 34)]) == 1
    assert capsys.readouterr().out.splitlines() == [
        "FAIL Tips: 28; stated 29 of 35; target 34, missed",
        "ok   Tips: 29; stated 29 of 35; target 34, missed",
        "ok   Tips: 34; stated 29 of 35; target 34, met",
    ]


@pytest.mark.parametrize(("kind", "row"), [("at_least", "Voids"), ("at_least", "Twice"), ("calls", SLIT)])
def test_a_figure_that_the_manual_lacks_is_an_error_before_any_work(stated, kind, row):
    first = stated.measures(stated.at_least("Tips"))(pytest.fail)
    with pytest.raises(LookupError, match=row):
        stated.run_checks([first, check_of(stated, getattr(stated, kind)(row), 1)])


def test_a_figure_that_is_not_measured_is_an_error(stated):
    with pytest.raises(ValueError, match="shorter"):
        stated.run_checks([stated.measures(stated.at_least("Tips"))(list)])


def test_only_the_reported_seeds_are_judged(stated):
    check = check_of(stated, stated.at_least("Tips"), 28)
    assert [stated.run_seeded(check, range(5, 9), 2, words) for words in ([], ["--tuning"], ["7"])] == [1, 0, 0]


def test_the_manual_has_every_figure_of_the_scripts():
    run = subprocess.run([sys.executable, "-c", READ_ALL_FIGURES], cwd=BENCHMARKS, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    summary = (ROOT / "docs" / "validation.md").read_text().split("\n## ")[0]
    rows = [line.split("|")[1].strip() for line in summary.splitlines() if line.startswith("| ")][1:]
    assert rows and [row for row in rows if f" {row}: " not in run.stdout] == []
