import numpy as np
import pytest
from models import PLATE, cli, example, relaxed

import acfem
from acfem import read_mesh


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
    ],
)
def test_damaged_mesh_files(change, message, tmp_path):
    (path := tmp_path / "bad.msh").write_text(change(PLATE.read_text()))
    with pytest.raises(acfem.InputError, match=message):
        read_mesh(path)
