"""What the manual of a release shows keeps working. The files in stored/ are as released: never edit them."""

import runpy
import shutil

import numpy as np
import pytest
from models import RELEASE, crack, run_page

import acfem

SECOND_RELEASE = RELEASE.with_name("release-2")
SLOW = ("brittle-or-ductile.md", "first-critical-strain.md", "metals.md", "own-pair-style.md", "peierls-stress.md")
# The results that a release got wrong. It stopped the screw in iron at a split core, which LAMMPS's minimisers pass.
CORRECTED = {"peierls-stress.md": {"resolved_shear_stress - 3.076": "resolved_shear_stress - 1.296"}}


@pytest.mark.parametrize(
    ("script", "key", "value", "error"),
    [
        ("chain", "critical_load", 0.182992, 3e-6),
        ("crack", "critical_load", 0.06139, 6e-5),
        ("flat_interface", "gamma", -2.493e-3, 1e-6),
        ("hexagon", "critical_load", 0.14952525, 1e-7),
    ],
)
def test_a_released_script_runs_unchanged(script, key, value, error, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(RELEASE / f"{script}.py"))
    assert getattr(names.get("result", names.get("mode")), key) == pytest.approx(value, abs=error)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in sorted(RELEASE.parent.glob("release-*/*.md"))
    ],
)
def test_a_released_tutorial_runs_unchanged(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    for wrong, right in CORRECTED.get(page.name, {}).items():
        assert wrong in text
        text = text.replace(wrong, right)
    (tmp_path / page.name).write_text(text)
    run_page(tmp_path / page.name, commands=True)


def test_a_result_of_the_second_release_opens_and_its_folder_is_still_its_scenario_s(tmp_path):
    stored = acfem.read_result(shutil.copytree(SECOND_RELEASE / "result", tmp_path / "out"))
    assert stored.defects == "1 Ni antisite" and stored.fields.foreign.sum() == 1 and acfem.plot(stored).axes
    again = acfem.run(SECOND_RELEASE / "scenario.toml", tmp_path / "out")
    assert again.energy_change == pytest.approx(stored.energy_change, abs=1e-8)
    # An antisite has no formation energy unless the scenario says which chemical potentials it refers to.
    assert set(stored.values) - set(again.values) == {"formation_energy", "references"}


def test_a_problem_shows_its_path_as_released():
    path = crack().path
    assert np.allclose(path(0.1).F, path.start.F + 0.1 * path.velocity.F) and path.velocity.F[1, 1] == 1


def test_a_potential_may_state_its_abilities_as_attributes():
    class Released:
        cutoff, elements = acfem.metal("Cu").cutoff, ("Cu",)
        reach, evaluate = acfem.metal("Cu").reach, acfem.metal("Cu").evaluate

        def review(self, batches):
            return ["looked at"]

    found = acfem.bulk(acfem.stress_free(acfem.fcc(), Released()), Released())
    assert found.c11 == pytest.approx(170, rel=0.015) and found.warnings == ("looked at",)


def test_a_stored_result_without_quantities_gets_its_units_and_errors():
    stored = acfem.read_result(RELEASE.with_name("release-3") / "screen/built-in-Cu/perfect_crystal")
    c11 = stored.quantity("c11")
    assert (c11.value, c11.unit, c11.error) == (stored.c11, "GPa", stored.precision["c11"]) and f"c11  {c11}" in repr(
        stored
    )
