"""Whole screens with curves and a ranking, of compounds, of a user's cell, and with solutes."""

import re
import shutil
import subprocess

import pytest
from ase import Atoms
from models import cli
from peers import POTENTIALS
from screen_folders import assert_that_links_work, read_rows

import acfem
from acfem.screening.choice import Choice, read_choice
from acfem.screening.reference_curves import read_reference_curves

ALLOY = POTENTIALS / "NiAlH_jea.eam.alloy"


@pytest.fixture(scope="module")
def coppers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coppers")
    shutil.copy(POTENTIALS / "Cu_mishin1.eam.alloy", odd := folder / "_<b>$a$ & 5%.eam.alloy")
    (curves := folder / "mine.csv").write_text("curve,x,y,source\nphonons of fcc,1,7.2,neutrons\n")
    options = ("--references", "published", "--curves", curves, "--weights", "lattice=2", "--workers", 1)
    return folder / "out", cli("screen", "Cu", odd, "--properties", "curves", "--out", folder / "out", *options)


def test_two_coppers_are_ranked_in_the_terminal_and_at_the_top_of_the_report(coppers):
    out, run = coppers
    assert run.returncode == 0 and re.search(r"c11 +169\.\d+ \+- [\d.]+ GPa +\+0\.9%", run.stdout)
    header, best, other = (out / "scores.csv").read_text().splitlines()
    assert header == "potential,score,lattice,curves" and best.startswith("_<b>") and other.startswith("built-in Cu")
    page = (out / "report.html").read_text()
    assert page.index("Ranking") < page.index("weights 2 for lattice") < page.index("Properties") < page.index("<img")
    assert "<b>$a" not in page and "CRC Handbook" in page
    assert_that_links_work(out)
    for folder, picture in re.findall(r'href="([^#"]+)/report.html#([^"]+)"', page):
        assert f'id="{picture}"' in (out / folder / "report.html").read_text()


def test_each_curve_is_overlaid_and_has_a_vector_file(coppers):
    result = acfem.read_result(out := coppers[0])
    for name in ("phonons", "thermal", "energy_volume", "bain_path", "gamma_surface", "opening"):
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    figure = acfem.plot(result, "phonons")
    assert [text.get_text() for text in figure.legends[0].texts] == [r" _<b>\$a\$ & 5%", "built-in Cu", "neutrons"]
    assert max(filter(lambda y: y == y, figure.axes[0].lines[0].get_ydata())) == pytest.approx(7.818, abs=2e-3)
    points, notes = read_reference_curves(out / "curves.csv", Choice())
    assert not notes and [point.y for point in points] == pytest.approx(result.tables["curves"]["y"])


def test_the_table_for_latex_keeps_names_as_text(coppers, tmp_path):
    text = (coppers[0] / "screen.tex").read_text()
    assert r"\_$<$b$>$\$a\$ \& 5\%" in text and r"$169.88 \pm 0.11$" in text and r"\times10^{-5}" in text
    if shutil.which("pdflatex"):
        document = (
            r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}" + f"\n{text}\\end{{document}}"
        )
        (tmp_path / "main.tex").write_text(document)
        subprocess.run(["pdflatex", "-halt-on-error", "main.tex"], cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.slow
def test_a_compound_has_its_faults_by_their_names(tmp_path):
    """The energies are those of LAMMPS, with every atom free."""
    result = acfem.screen(ALLOY, tmp_path, structure="L12", element="ni,al", properties="faults", workers=1)
    found = {row["property"]: float(row["value"]) for row in read_rows(tmp_path)}
    expected = {"antiphase boundary energy (111)": 0.2024, "antiphase boundary energy (001)": 0.1295}
    expected |= {"complex fault energy (111)": 0.1642, "superlattice intrinsic fault energy (111)": 0.005}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=2e-4)
    assert result.potentials == ["NiAlH_jea (Ni3Al)"] and found["formation enthalpy"] < 0 and not result.failed


def test_a_cell_of_a_known_structure_is_screened_as_that_structure(tmp_path):
    Atoms("AlNi", scaled_positions=[[0] * 3, [0.5] * 3], cell=[2.9] * 3, pbc=True).repeat((2, 1, 1)).write(
        tmp_path / "a.cif"
    )
    assert read_choice(tmp_path / "a.cif", (), ()) == Choice(("Al", "Ni"), "b2")


@pytest.mark.slow
def test_a_cell_of_another_structure_gets_the_groups_that_suit_it(tmp_path):
    Atoms("NiAl", scaled_positions=[[0] * 3, [0.5] * 3], cell=[2.6, 2.6, 3.5], pbc=True).write(
        cell := tmp_path / "a.cif"
    )
    groups = "points,strength,cracks"
    result = acfem.screen(ALLOY, tmp_path / "out", structure=cell, properties=groups, tolerance=0.2, workers=1)
    assert set(result.tables["details"]["group"]) == {"The perfect crystal", "Point defects"}
    assert "Ni on Al formation energy" in result.tables["screen"]["property"]


@pytest.mark.slow
def test_a_solute_that_a_calculator_lacks_costs_only_its_own_rows(tmp_path):
    options = {"element": "Cu", "structure": "fcc", "solutes": "W", "properties": "lattice", "workers": 1}
    result = acfem.screen(out=tmp_path, calculator="ase.calculators.emt:EMT", **options)
    *perfect, solution, binding = result.tables["screen"]["status"]
    assert all(status.startswith("ok") for status in perfect) and not result.failed
    assert solution == binding and solution.startswith("none: the potential fails with W")


@pytest.mark.slow
def test_a_solute_gets_its_rows_and_a_potential_without_it_gets_the_reason(tmp_path):
    """LAMMPS binds phosphorus to this screw by 0.324 eV."""
    tables = [POTENTIALS / "FeP_mm.eam.fs", POTENTIALS / "Fe_mm.eam.fs"]
    assert not acfem.screen(tables, tmp_path, solutes="p", properties="lattice").failed
    rows = {(row["potential"], row["property"]): row for row in read_rows(tmp_path)}
    assert float(rows["FeP_mm (Fe)", "P binding to the screw"]["value"]) == pytest.approx(0.324, abs=0.002)
    assert rows["FeP_mm (Fe)", "P solution energy"]["status"].startswith("ok: substitutional")
    assert rows["Fe_mm", "P solution energy"]["status"] == "none: the potential has no P"
    with pytest.raises(acfem.InputError, match="the solute P"):
        acfem.screen(tables, tmp_path, element="Fe", properties="lattice")
