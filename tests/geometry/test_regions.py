import numpy as np
import pytest
from models import vacancy

import acfem
from acfem.geometry.mesh import lattice_cells, signed_volumes
from acfem.geometry.sites import Region


@pytest.mark.parametrize("lattice", [acfem.triangular(), acfem.fcc(), acfem.bcc(), acfem.fcc(columns=True)])
def test_lattice_cells_tile_a_periodic_box(lattice):
    sites = np.indices((5,) * lattice.dim).reshape(lattice.dim, -1).T
    cells = lattice_cells(lattice, sites, (5,) * lattice.dim)
    assert len(cells) == len(sites) * (2 if lattice.dim == 2 else 6)
    assert np.all(np.abs(signed_volumes(sites, lattice_cells(lattice, sites))) == 1)


def test_a_region_around_a_row_is_an_elongated_hexagon():
    region = Region(acfem.triangular(), np.array([[i, 0] for i in range(-2, 3)]))
    assert len(region.sites(3)) == 37 + 4 * 7


@pytest.mark.parametrize("radius", [9, 13, 50, 333, 100_000])
def test_graded_meshes_fill_the_hexagon_exactly(radius):
    mesh = vacancy("grac", radius, 5).model().geometry.mesh
    assert np.abs(signed_volumes(mesh.nodes, mesh.cells)).sum() == 6 * radius**2
