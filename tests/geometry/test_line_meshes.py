"""Meshes that are cut open along a crack, or joined across a dislocation's slip."""

import numpy as np
import pytest
from models import COPPER, iron, line_problem

import acfem
from acfem import CrackTip, Dislocation, Load
from acfem.geometry.mesh import cell_edges, signed_volumes
from acfem.model import Transfer

PLANES = [([1, 1, 1], [1, 1, -2]), ([1, 1, 2], [1, -1, 0]), ([1, 2, 3], [1, 1, -1]), ([0, 1, 5], [1, 0, 0])]


def rim(mesh):
    edges, counts = np.unique(np.sort(mesh.cells[:, cell_edges(2)]).reshape(-1, 2), axis=0, return_counts=True)
    assert counts.max() == 2
    return edges[counts == 1]


@pytest.mark.parametrize(("plane", "front"), PLANES)
@pytest.mark.parametrize(("layers", "radius"), [(0, 1e6), (5, 40), (1, 3000)])
def test_the_faces_of_a_tip_bound_the_mesh_on_any_plane(plane, front, layers, radius):
    problem = iron(CrackTip(layers, plane, front), radius=radius, core=4)
    geometry = problem._geometry(problem.bonds())
    mesh, x = geometry.mesh, geometry.positions[:, :2] / problem.lattice.spacing
    outer = {tuple(edge) for edge in rim(mesh).tolist() if x[edge, 0].max() < -3 and not mesh.clamped[edge].all()}
    faces = np.sort(np.vstack([np.column_stack([face[:-1], face[1:]]) for face in mesh.faces]))
    assert outer and outer == {tuple(edge) for edge in faces.tolist() if x[edge, 0].max() < -3}
    assert all(mesh.clamped[face[0]] for face in mesh.faces)
    assert np.abs(signed_volumes(x, mesh.cells)).sum() / 2 == pytest.approx(np.pi * radius**2, rel=0.15)


@pytest.mark.parametrize("line", [[1, -2, 1], [1, -1, 1], [0, 1, 0]])
def test_a_stress_puts_no_force_on_the_cut_of_a_dislocation(line):
    """The elements across it are those of a whole crystal, and carry any field from one model to another."""
    small, large = (iron(Dislocation([0.5] * 3, line=line), radius=300, core=c, order=2).model() for c in (4, 6))
    geometry, points = small.geometry, small.elements.points(np.arange(len(small.geometry.mesh.cells)))
    forces = small.elements.gradient_map(points).T @ np.outer(points.volumes, [1, 2, 0]).ravel()
    assert np.abs(forces[geometry.straight[geometry.free] > 2]).max() < 1e-9
    carried = Transfer(small, large)(np.ones(small.size))
    assert np.abs(carried[np.repeat(large.geometry.straight[large.geometry.free] < 100, 3)] - 1).max() < 1e-5


def test_a_field_is_carried_out_of_long_cells_beside_many_small_ones():
    seeds = [[-4, -6], [-2, -3], [0, 8], [1, 14], [0, -7], [1, -14], [2, 2], [5, 4]]
    tip = CrackTip(0, [1, 1, 1], [1, 1, -2])
    small, large = (iron(tip, radius=1e6, core=7.44, order=2, seeds=seeds[:count]).model() for count in (6, 8))
    carried = Transfer(small, large)(np.ones(small.size))
    assert np.abs(carried[np.repeat(large.geometry.straight[large.geometry.free] < 100, 3)] - 1).max() < 1e-5


def test_a_plane_and_a_direction_give_right_handed_axes():
    assert line_problem(COPPER, acfem.fcc, CrackTip(1, [2, 2, 2], [1, -1, 0])).lattice.axes[0].tolist() == [1, 1, -2]
    screw = iron(Dislocation([0.5] * 3, line=[1, 1, 1]), Load(stop=1))
    assert sorted(np.abs(screw.lattice.axes[1])) == [0, 1, 1] and np.linalg.det(screw.lattice.axes) > 0
    assert np.allclose(screw.load.stress, [[0, 0, 0], [0, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize(
    ("defect", "load", "message"),
    [
        (lambda: Dislocation([0.5, 0.4, 0.5], line=[1, 1, 1]), {}, r"nearest is \[0.5, 0.5, 0.5\]"),
        (lambda: Dislocation([0.5] * 3, line=[1, -1, 0], plane=[1, 1, 0]), {}, r"and the line is \[-1, -1, 2\]"),
        (lambda: Dislocation([0.5] * 3), {}, "columns = true, or its key 'line'"),
        (lambda: Dislocation([0.5] * 3, [0, 0], line=[1, 1, 1]), {}, "Midway between two is 0.3536"),
        (lambda: Dislocation([0.5] * 3, separation=3, line=[1, 1, 1]), {}, "has partials"),
        (lambda: Dislocation([0.5] * 3, line=[1, 1, 1]), {"intensity": 1}, "load.intensity: it loads"),
        (lambda: CrackTip(0, [1, 1, 1], [1, 1, -1]), {}, r"that does is \[1, 1, -2\]"),
        (lambda: CrackTip(-1), {}, "does not suit a crack tip"),
        (lambda: CrackTip(0, [1, 1, 1]), {}, "Give both"),
        (lambda: CrackTip(0, [0, 1, 0], [0, 0, 1]), {"direction": 1}, "load.direction: a crack tip is loaded"),
        (lambda: CrackTip(0, [0, 1, 0], [0, 0, 1]), {"intensity": [-1, 0, 0]}, "negative K_I"),
        (lambda: CrackTip(0, [0, 1, 0], [0, 0, 1]), {"stop": 0.1}, "starts at Griffith's value"),
        (lambda: CrackTip(3, [0, 1, 0], [0, 0, 1]), {"start": 2, "stop": 1}, "load.start"),
    ],
)
def test_a_wrong_description_is_told_what_would_do(defect, load, message):
    with pytest.raises(acfem.InputError, match=message):
        iron(defect(), Load(**load), radius=30, core=5).model()
