"""What a type checker sees of acfem."""

import subprocess
import sys
from pathlib import Path

import pytest
from models import ROOT

import acfem
from acfem.results.values import Values

SCRIPT = """
import acfem
from acfem import Load

problem = acfem.Problem(acfem.triangular(), acfem.Morse(a=4), load=Load(direction=1, stop=0.3), defects=[acfem.Void(1)])
result = acfem.critical_load(problem, tolerance=1e-3)
load: float | None = result.critical_load
print(result.verdict.upper(), result.evidence["mode_shares"], result.dofs + 1, acfem.__version__)
"""
MISTAKES = {
    "misspelt_field": ("result.critical_load", "result.critical_lode", 'has no attribute "critical_lode"'),
    "wrong_type": ("load: float | None", "load: str", "Incompatible types in assignment"),
    "misspelt_name": ("acfem.Problem", "acfem.Problme", 'has no attribute "Problme"'),
    "wrong_argument": ("tolerance=", "tolerence=", 'Unexpected keyword argument "tolerence"'),
}


def test_mypy_passes_a_correct_script_and_finds_each_mistake(tmp_path):
    (tmp_path / "correct.py").write_text(SCRIPT)
    for name, (right, wrong, _) in MISTAKES.items():
        (tmp_path / f"{name}.py").write_text(SCRIPT.replace(right, wrong))
    run = subprocess.run(
        [sys.executable, "-m", "mypy", *tmp_path.glob("*.py")], capture_output=True, text=True, cwd=ROOT
    )
    errors = {Path(line.split(":")[0]).stem: line for line in run.stdout.splitlines() if ": error:" in line}
    assert set(errors) == set(MISTAKES), run.stdout + run.stderr
    assert all(message in errors[name] for name, (_, _, message) in MISTAKES.items())


def test_a_value_that_the_study_does_not_give_is_named():
    result = acfem.bulk(acfem.triangular(), acfem.Morse(a=4))
    assert set(result.values) <= set(Values.__annotations__) and not hasattr(result, "critical_load")
    with pytest.raises(AttributeError, match="It has: headline, units, lattice_constant"):
        _ = result.verdict
