from dataclasses import replace

import numpy as np
import pytest
from models import ROOT, cli, example, vacancy

import acfem
from acfem import ContinuumMesh, read_mesh

PLATE = ROOT / "meshes" / "plate.msh"


def relaxed(mesh, core=6):
    return acfem.relax(vacancy("grac", None, core, mesh=mesh), modes=0)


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


def test_a_tetrahedral_mesh_with_a_hole_is_filled():
    problem = acfem.Problem(
        acfem.bcc(), acfem.Morse(a=4, shells=2), acfem.Domain(radius=12, core=2), acfem.Coupling("bgfc")
    )
    geometry = problem.model().geometry
    outside = geometry.mesh.cells[geometry.depth[geometry.mesh.cells].min(axis=1) > 1.5]
    mesh = ContinuumMesh(geometry.positions, acfem.io.mesh_file.oriented(geometry.positions, outside))
    joined = replace(problem, domain=acfem.Domain(core=2, mesh=mesh)).model().geometry
    assert len(joined.mesh.cells) == len(geometry.mesh.cells)


def inverted(mesh):
    points = mesh.points.copy()
    points[np.linalg.norm(points - [30, 30, 0], axis=1).argmin()] += [25, 0, 0]
    return replace(mesh, points=points)


def overlapping(mesh):
    corners = np.array([[40, 40, 0], [45, 40, 0], [40, 45, 0]])
    return replace(
        mesh, points=np.vstack([mesh.points, corners]), cells=np.vstack([mesh.cells, len(mesh.points) + np.arange(3)])
    )


@pytest.mark.parametrize(
    ("change", "core", "message"),
    [
        (inverted, 6, r"at \(.+\), element \d+ is inverted"),
        (overlapping, 6, r"at \(4.+\), elements overlap"),
        (lambda mesh: replace(mesh, points=1.03 * mesh.points), 6, r"at \(.+\), the mesh does not fit"),
        (lambda mesh: mesh, 8, r"at \(.+\), a lattice site .* is not a node"),
    ],
)
def test_a_bad_mesh_is_refused_with_its_place(change, core, message):
    with pytest.raises(acfem.InputError, match=message):
        relaxed(change(read_mesh(PLATE)), core)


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
    ],
)
def test_damaged_mesh_files(change, message, tmp_path):
    (path := tmp_path / "bad.msh").write_text(change(PLATE.read_text()))
    with pytest.raises(acfem.InputError, match=message):
        read_mesh(path)
