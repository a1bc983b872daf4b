import csv
import json
from dataclasses import fields
from xml.etree import ElementTree

import numpy as np
import pytest
from models import COPPER, ROOT, chain, metal_problem
from peers import lammps_with
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import acfem


def read_vtu(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert not reader.GetErrorCode()
    return reader.GetOutput()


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


def test_atoms_carry_their_element_stress_and_slip(failed_slit, tmp_path):
    from ase.io import read

    acfem.write_result(failed_slit, tmp_path, pictures=False, atoms=True)
    data = read_vtu(max((tmp_path / "paraview").glob("atoms_*.vtu"))).GetPointData()
    element, stress, slip = (vtk_to_numpy(data.GetArray(name)) for name in ("element", "stress", "slip"))
    atoms = read(tmp_path / "atoms.extxyz")
    assert set(element) == {28} and set(atoms.symbols) == {"Ni"}
    assert np.allclose(atoms.arrays["atomic_stress"], stress, atol=1e-6) and np.allclose(
        atoms.arrays["slip"], slip, atol=1e-6
    )
    assert np.linalg.norm(slip, axis=1).max() == pytest.approx(3.52 / 6**0.5, rel=0.25)  # a Shockley partial


def test_the_stress_of_an_atom_is_that_of_lammps():
    problem = metal_problem(COPPER, acfem.Void(0), acfem.Load(base=np.diag([1, 1.02, 1])), radius=6)
    result = acfem.relax(problem, modes=0)
    fields, volume = result.fields, 1.02 * problem.lattice.volume
    y, cell = (fields.positions + fields.displacement())[fields.atoms], np.diag([200, 200, fields.period[2]])
    with lammps_with(COPPER, ["Cu"], y, cell, [False, False, True]) as lmp:
        lmp.commands_list(["compute s all stress/atom NULL virial", "compute used all reduce sum c_s[2]"])
        lmp.commands_list(["thermo_style custom c_used", "run 0"])
        theirs = (
            lmp.numpy.extract_compute("s", 1, 2)[np.argsort(lmp.numpy.extract_atom("id")[: len(y)]), 1] / volume / 1e4
        )
    # LAMMPS shares a pair's virial evenly between its atoms, which differs only where their densities do.
    distance = np.linalg.norm(y[:, :2], axis=1)
    ring = (distance > 10) & (distance < 18)
    assert fields.stresses[0, fields.atoms, 1, 1][ring] == pytest.approx(theirs[ring], rel=0.02)
