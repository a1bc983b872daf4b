import signal
from dataclasses import replace

import numpy as np
import pytest
from models import PLATE, cli, example, relaxed, vacancy

import acfem
from acfem import read_mesh


@pytest.fixture(autouse=True)
def survive_broken_pipes():
    """Gmsh makes SIGPIPE fatal for the whole process, which must not reach later tests."""
    yield
    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)


def test_both_gmsh_versions_give_one_answer_without_ghost_forces():
    new, old = relaxed(read_mesh(PLATE)), relaxed(read_mesh(PLATE.with_name("plate-2.2.msh")))
    assert new.relaxation_energy == pytest.approx(old.relaxation_energy, rel=1e-10)
    assert new.relaxation_energy == pytest.approx(-0.0278821, rel=0.01) and new.ghost_force < 1e-11


def test_the_real_gmsh_makes_the_example_and_a_binary_file_reads(tmp_path):
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(PLATE.with_suffix(".geo")))
    gmsh.model.mesh.generate(2)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(str(tmp_path / "plate.msh"))
    gmsh.finalize()
    assert relaxed(read_mesh(tmp_path / "plate.msh")).relaxation_energy == pytest.approx(
        relaxed(read_mesh(PLATE)).relaxation_energy, rel=2e-3
    )


@pytest.mark.parametrize("name", ["written.msh", "written.vtu"])
def test_a_written_mesh_gives_the_same_answer(name, tmp_path):
    (scenario := tmp_path / "crack.toml").write_text(
        example("crack")
        .replace("critical-load", "relax")
        .replace("tolerance = 0.001", "[domain]\nradius = 200\ncore = 9")
    )
    assert cli("mesh", scenario, "--out", tmp_path / name).returncode == 0
    assert (tmp_path / "written.png").exists()
    expected = acfem.run(scenario).relaxation_energy
    scenario.write_text(scenario.read_text().replace("[domain]", f'[domain]\nmesh = "{name}"'))
    assert acfem.run(scenario).relaxation_energy == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n\r\n").replace(" ", "\t").encode("utf-8-sig"),
        lambda text: text.replace("-", "\u2212").replace("$Nodes", "$NODES # à").encode(),
    ],
)
def test_meshes_as_people_save_them(saved, tmp_path):
    (path := tmp_path / "ma plaque é.MSH").write_bytes(saved(PLATE.read_text()))
    assert np.array_equal(read_mesh(path).points, read_mesh(PLATE).points)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[:9000], "cut short"),
        (lambda t: t.replace("6.9", "6,9"), "line .* comma"),
        (lambda t: "junk", "neither"),
        (lambda t: t.replace("4.1 0 8", "4 0 8"), "gmsh format 4.0. Save the mesh in format 4.1 or 2.2"),
    ],
)
def test_damaged_mesh_files(change, message, tmp_path):
    (path := tmp_path / "bad.msh").write_text(change(PLATE.read_text()))
    with pytest.raises(acfem.InputError, match=message):
        read_mesh(path)


HOLED = """
SetFactory("Built-in");
For k In {0:5}
  Point(k + 1) = {8 * Cos(k * Pi / 3), 8 * Sin(k * Pi / 3), 0, 1};
EndFor
Point(7) = {30, 0, 0, 8}; Point(8) = {0, 30, 0, 8}; Point(9) = {-30, 0, 0, 8}; Point(10) = {0, -30, 0, 8};
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
Transfinite Curve{1:6} = 9;
Line(7) = {1, 7}; Line(8) = {7, 8}; Line(9) = {8, 9}; Line(10) = {9, 4}; Line(11) = {7, 10}; Line(12) = {10, 9};
Curve Loop(1) = {7, 8, 9, 10, -3, -2, -1}; Plane Surface(1) = {1};
Curve Loop(2) = {7, 11, 12, 10, 4, 5, 6}; Plane Surface(2) = {2};
"""  # its two halves wind opposite ways


def gmsh_file(path, version=4.1, groups=(), parts=0, **options):
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    path.with_suffix(".geo").write_text(HOLED)
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path.with_suffix(".geo")))
        for name, surfaces in groups:
            gmsh.model.addPhysicalGroup(2, surfaces, name=name)
        for name, value in ({"MshFileVersion": version} | options).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        if parts:
            gmsh.model.mesh.partition(parts)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1, 4.2])
@pytest.mark.parametrize(
    "options",
    [
        {"groups": [("upper", [1])], "SaveAll": 1},
        {"parts": 3},
        {"parts": 2, "PartitionCreateGhostCells": 1},
        {"SaveParametric": 1},
        {"groups": [("Al's #1 // métal $5 \\", [1, 2])]},
        {"groups": [("both", [1, 2]), ("upper", [1])]},
    ],
    ids=["save-all", "partitioned", "ghosts", "parametric", "odd-name", "two-groups"],
)
def test_whatever_gmsh_saves_is_the_same_mesh(options, version, binary, tmp_path):
    def cells(path):
        mesh = vacancy("grac", None, 5, mesh=read_mesh(path)).model().geometry.mesh
        return sorted(np.round(mesh.nodes[mesh.cells].mean(axis=1), 6).tolist())

    assert cells(gmsh_file(tmp_path / "a.msh", version, Binary=binary, **options)) == cells(
        gmsh_file(tmp_path / "b.msh")
    )


def test_other_elements_are_named(tmp_path):
    for options, name in (({"RecombineAll": 1}, "quadrilateral"), ({"ElementOrder": 2}, "second-order")):
        with pytest.raises(acfem.InputError, match=f"it has {name} elements"):
            read_mesh(gmsh_file(tmp_path / "a.msh", **options))


def test_a_mesh_off_the_lattice_is_refused():
    mesh = read_mesh(PLATE)
    with pytest.raises(acfem.InputError, match="no node lies on a lattice site"):
        relaxed(replace(mesh, points=mesh.points + 0.123))
