import numpy as np
import pytest
from models import vacancy

import acfem
from acfem.geometry.graded import Grading, graded_mesh
from acfem.geometry.mesh import lattice_cells, signed_volumes
from acfem.geometry.sites import Region


@pytest.mark.parametrize("lattice", [acfem.triangular(), acfem.fcc(), acfem.bcc(), acfem.fcc(columns=True)])
def test_lattice_cells_tile_a_periodic_box(lattice):
    sites = np.indices((5,) * lattice.dim).reshape(lattice.dim, -1).T
    cells = lattice_cells(lattice, sites, (5,) * lattice.dim)
    assert len(cells) == len(sites) * (2 if lattice.dim == 2 else 6)
    assert set(np.abs(signed_volumes(sites, lattice_cells(lattice, sites)))) == {1}


def test_a_region_around_a_row_is_an_elongated_hexagon():
    region = Region(acfem.triangular(), np.array([[i, 0] for i in range(-2, 3)]))
    assert len(region.sites(3)) == 37 + 4 * 7


@pytest.mark.parametrize("radius", [9, 13, 50, 333, 100_000])
def test_graded_meshes_fill_the_hexagon_exactly(radius):
    mesh = vacancy("grac", radius, 5).model().geometry.mesh
    assert np.abs(signed_volumes(mesh.nodes, mesh.cells)).sum() == 6 * radius**2


@pytest.mark.parametrize(
    ("lattice", "radius"), [(acfem.fcc(columns=True), 1e6), (acfem.bcc(columns=True), 1e6), (acfem.fcc(), 1e4)]
)
def test_the_core_has_the_cells_of_the_lattice_at_the_largest_radius(lattice, radius):
    mesh = graded_mesh(Region(lattice, np.zeros((1, lattice.dim), int)), radius, 4, 2, Grading(1.5))
    inner = lattice.distance(mesh.nodes) <= 4
    own, found = lattice_cells(lattice, mesh.nodes), mesh.cells
    assert inner[own].all(axis=1).any()
    assert {frozenset(cell) for cell in own[inner[own].all(axis=1)].tolist()} == {
        frozenset(cell) for cell in found[inner[found].all(axis=1)].tolist()
    }
