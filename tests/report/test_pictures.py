import pytest
from models import example, saved_scenario

import acfem


def test_the_report_opens_with_the_sentence_and_the_picture_and_ends_with_the_solver(failed_slit):
    page = failed_slit._repr_html_()
    places = [
        page.index(text) for text in ("A slit of length", "Before and after", "Values", "Events", "Solver details")
    ]
    assert places == sorted(places) and repr(failed_slit).startswith("A slit")


@pytest.mark.parametrize("name", ["failure", "mode", "displacement", "mesh"])
def test_maps_have_units_directions_and_labelled_colour_bars(failed_slit, name):
    left, right, *bars = acfem.plot(failed_slit, name).axes
    assert [left.get_xlabel(), right.get_ylabel()] == ["$x$ along [11-2] (Å)", "$y$ along [111] (Å)"]
    assert all(bar.get_ylabel() for bar in bars) and bool(bars) == (name != "mesh")
    assert right.get_xlim()[0] < 0 < right.get_xlim()[1]  # the close-up has the defect


def test_the_stress_strain_curve_has_the_events(failed_slit):
    (ax,) = acfem.plot(failed_slit, "stress_strain").axes
    assert ax.get_ylabel() == "Cauchy stress (GPa)"
    assert ax.lines[-1].get_xydata()[0] == pytest.approx([failed_slit.strain, failed_slit.cauchy_stress], rel=1e-3)


def test_a_sweep_shows_error_bars_and_missed_tolerances(tmp_path):
    scenario = saved_scenario(example("crack").replace("critical-load", "relax") + "gigabytes = 1", tmp_path)
    result = acfem.sweep(scenario, {"study.gigabytes": [1e-3, 1]}, tmp_path / "out", workers=1)
    assert (
        result.tables["sweep"]["tolerance_met"].tolist() == ["false", "true"] and "did not meet" in result.warnings[0]
    )
    (ax,) = acfem.plot(result).axes
    assert ax.containers[0].has_yerr and "tolerance not met" in ax.get_legend_handles_labels()[1]
