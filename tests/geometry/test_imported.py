from dataclasses import replace

import numpy as np
import pytest
from models import PLATE, relaxed

import acfem
from acfem import ContinuumMesh, read_mesh
from acfem.formats.mesh_file import orient_cells


def test_a_tetrahedral_mesh_with_a_hole_is_filled():
    problem = acfem.Problem(
        acfem.bcc(), acfem.Morse(a=4, shells=2), acfem.Domain(radius=12, core=2), acfem.Coupling("bgfc")
    )
    geometry = problem.model().geometry
    outside = geometry.mesh.cells[geometry.depth[geometry.mesh.cells].min(axis=1) > 1.5]
    mesh = ContinuumMesh(geometry.positions, orient_cells(geometry.positions, outside))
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
        (lambda mesh: replace(mesh, points=1.03 * mesh.points), 6, r"no node lies on a lattice site"),
        (lambda mesh: replace(mesh, points=mesh.points * [1.03, 1, 1]), 6, r"at \(.+\), the mesh does not fit"),
        (lambda mesh: mesh, 8, r"at \(.+\), a lattice site .* is not a node"),
    ],
)
def test_a_bad_mesh_is_refused_with_its_place(change, core, message):
    with pytest.raises(acfem.InputError, match=message):
        relaxed(change(read_mesh(PLATE)), core)
