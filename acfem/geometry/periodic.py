"""Periodic geometries: a box of atoms, a cell around point defects, and a strip along a flat interface."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.layout import Geometry
from acfem.geometry.mesh import Mesh, add_basis_nodes, lattice_cells
from acfem.lattice import Bonds, Lattice

LEAST_PERIOD = 5  # in sites; a cell must be shorter than half a period, or it cannot be unwrapped
_TIE_BREAKER = 1e-6 * np.sqrt([2.0, 3.0, 5.0])  # moves the centre, so that no site lies on a face of the cell


def periodic_box(lattice: Lattice, bonds: Bonds, counts: Sequence[int]) -> Geometry:
    """Return a fully atomistic periodic cell of `counts` primitive cells, with the first site clamped."""
    sites = np.indices(counts).reshape(lattice.dim, -1).T
    held = np.arange(len(sites)) == 0
    mesh = Mesh(sites, lattice_cells(lattice, sites, tuple(counts)), held, tuple(counts))
    mesh = add_basis_nodes(mesh, lattice)
    return Geometry.perfect(lattice, bonds, mesh, np.zeros(len(mesh.nodes)), np.zeros(len(mesh.nodes)), np.inf)


def cell_periods(lattice: Lattice, radius: float) -> tuple[int, ...]:
    """Return the number of sites along each primitive vector of a periodic cell that holds a ball of this radius."""
    return tuple(np.maximum(np.rint(2 * radius / _plane_spacings(lattice)), LEAST_PERIOD).astype(int).tolist())


def fit_cell_radius(lattice: Lattice, radius: float) -> float:
    """Return the nearest radius that a periodic cell can have, since it holds a whole number of lattice planes."""
    return round(float(max(cell_periods(lattice, radius)) * _plane_spacings(lattice).min() / 2), 3)


def _plane_spacings(lattice: Lattice) -> Array:
    """Return the distances between opposite faces of the primitive cell, in lattice constants."""
    return 1 / np.linalg.norm(np.linalg.inv(lattice.cell), axis=0) / lattice.spacing


def periodic_cell(lattice: Lattice, bonds: Bonds, radius: float, around: Array) -> Geometry:
    """Return a fully atomistic periodic cell, with its centre amid the sites `around`.

    Of the images of a site, the node is the one nearest to the centre, so the nodes fill a Wigner-Seitz cell. The
    farthest atom is clamped. That only removes the translation, since the other forces then balance the force on it.
    """
    periods, centre = cell_periods(lattice, radius), around.mean(axis=0) if len(around) else np.zeros(lattice.dim)
    sites = np.indices(periods).reshape(lattice.dim, -1).T + np.rint(centre).astype(int) - np.array(periods) // 2
    steps = (np.indices((3,) * lattice.dim).reshape(lattice.dim, -1).T - 1) * periods
    x, images = (sites - centre - _TIE_BREAKER[: lattice.dim]) @ lattice.cell, steps @ lattice.cell
    sites = sites + steps[np.argmin(2 * x @ images.T + np.sum(images**2, axis=1), axis=1)]
    mesh = Mesh(sites, lattice_cells(lattice, sites, periods), np.zeros(len(sites), bool), periods)
    mesh = add_basis_nodes(mesh, lattice)
    distances = lattice.distance(mesh.nodes - centre)
    mesh = replace(mesh, clamped=np.arange(len(distances)) == distances.argmax())
    return Geometry.perfect(lattice, bonds, mesh, distances, distances, np.inf)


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
