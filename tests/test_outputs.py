import csv
import json
from dataclasses import fields, replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from models import NUMBERS_ONLY, ROOT, chain, cli, crack, example
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import acfem


def read_vtu(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert not reader.GetErrorCode()
    return reader.GetOutput()


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    result, folder = acfem.critical_load(crack("grac", 60, 8)), tmp_path_factory.mktemp("crack")
    acfem.write_result(result, folder)
    return result, folder


def test_the_real_vtk_reader_opens_every_file_of_the_series(written):
    result, folder = written
    entries = ElementTree.parse(folder / "series.pvd").findall(".//DataSet")
    assert sorted({float(entry.get("timestep")) for entry in entries}) == result.tables["path"]["t"].tolist()
    *_, mesh, atoms = (read_vtu(folder / entry.get("file")) for entry in entries)
    assert mesh.GetNumberOfCells() == len(result.fields.cells) and mesh.GetCellType(0) == 5
    assert atoms.GetNumberOfPoints() == 3 * 8 * 9 + 1 - 5 and atoms.GetPointData().HasArray("site_energy")
    assert np.array_equal(vtk_to_numpy(mesh.GetPointData().GetArray("critical_mode"))[:, :2], result.fields.mode)
    assert set(vtk_to_numpy(mesh.GetPointData().GetArray("region"))) == {-1, 0, 1, 2, 3}
    far = vtk_to_numpy(mesh.GetCellData().GetArray("strain"))[result.fields.volumes.argmax()].reshape(3, 3)
    stretches = np.array([0.98380467, 0.98380467 + result.critical_load, 1])
    assert np.allclose(far, np.diag(stretches**2 - 1) / 2, atol=1e-3)


@pytest.mark.parametrize(
    ("problem", "cell_type"),
    [
        (chain("qnl"), 3),
        (acfem.Problem(acfem.fcc(1.4), acfem.Morse(a=4), acfem.Domain(radius=8, core=2), defects=[acfem.Void(0)]), 10),
    ],
)
def test_chains_and_3d_crystals_are_written_and_drawn(problem, cell_type, tmp_path):
    acfem.write_result(acfem.relax(problem), tmp_path)
    assert read_vtu(tmp_path / "paraview" / "mesh_000.vtu").GetCellType(0) == cell_type
    assert {"mesh.png", "mode.png", "displacement.png"} <= {file.name for file in tmp_path.iterdir()}


def test_a_result_loads_back_whole(written):
    result, folder = written
    loaded = acfem.read_result(folder)
    assert loaded.values == json.loads(json.dumps(result.values)) and loaded.warnings == result.warnings
    for field in fields(acfem.Fields):
        np.testing.assert_array_equal(getattr(loaded.fields, field.name), getattr(result.fields, field.name))
    with (folder / "path.csv").open() as file:
        assert [float(row["gamma"]) for row in csv.DictReader(file)] == loaded.tables["path"]["gamma"].tolist()
    assert acfem.plot(loaded, "mode").axes and "data:image/png" in loaded._repr_html_()


def test_a_result_of_format_1_still_opens():
    result = acfem.read_result(ROOT / "tests" / "stored" / "result-1")
    assert result.critical_load == pytest.approx(np.log(2) / 3, abs=1e-8) and result.fields.mode.shape == (
        len(result.fields.positions),
        1,
    )
    assert acfem.plot(result, "stability").axes


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    import shutil

    shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1", tmp_path / "out")
    run = cli("run", ROOT / "tests" / "stored" / "scenario-1.toml", "--out", tmp_path / "out")
    assert "resuming" in run.stderr and acfem.read_result(tmp_path / "out").critical_load == pytest.approx(
        np.log(2) / 3, abs=1e-8
    )


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.found.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_keeps_text_as_text(written, tmp_path):
    hostile = "=<script>alert(1)</script> & $x^$"
    table = {"potential.file": np.array([hostile, "b"]), "gamma": np.array([1.0, 2.0])}
    values = written[0].values | {"varied": ["potential.file"], "answer": "gamma"}
    acfem.write_result(
        replace(written[0], values=values, tables={"sweep": table}, warnings=(hostile,), scenario={"file": hostile}),
        tmp_path,
    )
    page = Tags((tmp_path / "report.html").read_text())
    assert not {"script", "link"} & {tag for tag, _ in page.found} and page.text.count(hostile) == 3
    assert all(attributes["src"].startswith("data:") for tag, attributes in page.found if tag == "img")
    assert written[0].reason in page.text and "atomistic quotient" in page.text
    assert f"\n'{hostile}," in (tmp_path / "sweep.csv").read_text()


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
