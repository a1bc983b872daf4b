"""A new study is one package. Scenarios, reports and the screen learn everything from it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import acfem

STUDY = """
from acfem.catalogue.study import Study
from acfem.model import Problem
from acfem.quantities import Quantity
from acfem.results.draft import CrystalDraft
from acfem.tables import table_of

@Study("volume", answer="atomic_volume", tables={"volumes": "Volumes"})
def volume(lattice, potential, *, atoms: int = 1, tolerance: float | None = None):
    draft = CrystalDraft(Problem(lattice, potential), tolerance)
    draft.add_answers({"atomic_volume": Quantity(atoms * lattice.volume, draft.units.volume, {"rounding": 0.01})})
    draft.tables["volumes"] = table_of({"atoms": "", "volume": draft.units.volume}, [(1, lattice.volume)])
    return draft.finish(f"the volume is {draft.values['atomic_volume']}.")
"""
PICTURES = """
from acfem.drawing.style import Picture, panels
PICTURES = {"volumes": Picture("A picture of volumes", lambda result: panels()[0], "volumes")}
"""
SCREEN = """
from acfem.catalogue.entries import Entry, Group, Property
def plan(crystal):
    row = Property("atomic volume", "atomic_volume", "angstrom^3")
    yield Entry("volume", Group("sizes", "Sizes", 0.6), {"study": {"kind": "volume"}}, (row,))
"""
SCENARIO = """
lattice = {kind = "fcc", spacing = 4}
potential = {kind = "eam", element = "Cu"}
study = {kind = "volume", atoms = 2, tolerance = 1e-4}
"""
SCRIPT = """
import acfem
acfem.run("volume.toml", "run")
acfem.write_reference_template("rows.csv", "fcc")
"""


def test_a_study_needs_no_file_outside_its_own_package(tmp_path):
    shutil.copytree(Path(acfem.__file__).parent, tmp_path / "acfem")
    (package := tmp_path / "acfem" / "studies" / "volume").mkdir()
    for name, text in {"__init__": "", "study": STUDY, "pictures": PICTURES, "screen": SCREEN}.items():
        (package / f"{name}.py").write_text(text)
    (tmp_path / "volume.toml").write_text(SCENARIO)
    (tmp_path / "script.py").write_text(SCRIPT)
    subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True
    )

    found, page = json.loads((tmp_path / "run/result.json").read_text()), (tmp_path / "run/report.html").read_text()
    assert found["headline"] == "The volume is 32.000 +- 0.010 angstrom^3." and found["tolerance_met"] is False
    assert found["columns"] == {"volumes": {"atoms": "", "volume": "angstrom^3"}}
    assert "A picture of volumes" in page and "<th>volume (\u00c5\u00b3)</th>" in page
    assert "GPa,\natomic volume,,,angstrom^3,\nsurface energy" in (tmp_path / "rows.csv").read_text()
