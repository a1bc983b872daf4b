"""Periodic geometries: a box of atoms, and a strip along a flat interface."""

from collections.abc import Sequence

import numpy as np

from acfem.errors import InputError
from acfem.geometry.layout import Geometry
from acfem.geometry.mesh import Mesh, add_basis_nodes, lattice_cells
from acfem.lattice import Bonds, Lattice

LEAST_PERIOD = 5  # in sites; a cell must be shorter than half a period, or it cannot be unwrapped


def periodic_box(lattice: Lattice, bonds: Bonds, counts: Sequence[int]) -> Geometry:
    """Return a fully atomistic periodic cell of `counts` primitive cells, with the first site clamped."""
    sites = np.indices(counts).reshape(lattice.dim, -1).T
    held = np.arange(len(sites)) == 0
    mesh = Mesh(sites, lattice_cells(lattice, sites, tuple(counts)), held, tuple(counts))
    mesh = add_basis_nodes(mesh, lattice)
    return Geometry.perfect(lattice, bonds, mesh, np.zeros(len(mesh.nodes)), np.zeros(len(mesh.nodes)), np.inf)


def strip(lattice: Lattice, bonds: Bonds, rows: int, width: int = LEAST_PERIOD) -> Geometry:
    """Return a strip with atoms in the rows up to 0, and continuum in the rows above.

    The strip is clamped from the rows -`rows` and `rows` outwards. In 2D it is periodic along the first lattice vector,
    with `width` sites in a row.
    """
    if lattice.dim == 3 or lattice.has_basis:
        raise InputError("domain.shape: a flat interface needs a Bravais lattice in 1D or 2D. Use 'finite'.")
    if width < LEAST_PERIOD:
        raise InputError(f"domain.width: {width} is too narrow. Use {LEAST_PERIOD} or more.")
    last = rows + int(np.abs(bonds.offsets[:, -1]).max())
    counts, periods = ((width, 2 * last + 1), (width, 0)) if lattice.dim == 2 else ((2 * last + 1,), (0,))
    sites = np.indices(counts).reshape(lattice.dim, -1).T
    sites[:, -1] -= last
    row = sites[:, -1].astype(float)
    mesh = Mesh(sites, lattice_cells(lattice, sites, periods), np.abs(row) >= rows, periods)
    return Geometry.perfect(lattice, bonds, mesh, row, row, 0.0)
