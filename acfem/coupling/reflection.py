"""Coupling methods for the chain that mirror the atoms about the last site K of the core."""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.atomistic import Reconstruction
from acfem.coupling.scheme import Scheme, interface_sites, require, sharp
from acfem.errors import InputError
from acfem.geometry import Geometry


def reflection(geometry: Geometry) -> Scheme:
    """Return the scheme of the reflection method, which is exactly as stable as the lattice for any potential.

    Beyond site K, the core interacts with its own antisymmetric image. Site K has the weight 1/2, and the elements
    start at K.
    """
    nodes, last, mirror = _mirror_bonds(geometry, "reflection", straight=False)
    scheme = sharp(geometry, nodes, (np.where(last, 0.5, 1.0), mirror))
    return replace(scheme, cells=np.ceil(scheme.cells))


def qnl(geometry: Geometry) -> Scheme:
    """Return the scheme of the quasi-nonlocal method, for any interaction range. The elements start at K + 1/2.

    Site K replaces its bond rho by rho D_1. The sites before it mirror their bonds at K, as in `reflection`. Every cell
    is then covered by as many bonds as in the lattice. At range 2, site K has the bonds (D_-2, D_-1, D_1, 2 D_1).
    """
    nodes, _, mirror = _mirror_bonds(geometry, "qnl", straight=True)
    return sharp(geometry, nodes, (1.0, mirror))


def _mirror_bonds(geometry: Geometry, name: str, straight: bool) -> tuple[Array, Array, Reconstruction]:
    """Return the interface sites, a mask of those that end the core, and their bonds mirrored at that end.

    If `straight` is true, the last site extends its nearest-neighbour bond instead of mirroring, as QNL requires.
    """
    require(geometry.lattice.dim == 1, name, "the chain", "'grac' or 'bgfc'")
    offsets, nodes = geometry.bonds.offsets, interface_sites(geometry)
    leaves = geometry.leaves_core(nodes, offsets)
    if geometry.in_core.sum() < 2 * offsets.max() + 1:
        raise InputError(f"domain.core: the two interfaces overlap. Use {offsets.max()} or more.")
    site, bond = np.nonzero(leaves)
    rho = offsets[bond, 0]
    gap = np.sign(rho) * np.rint(np.floor(geometry.core) - geometry.depth[nodes[site]]).astype(int)
    # With the last site at distance `gap`, the image of the far end gives 2 D_gap - D_(2 gap - rho).
    offset, coefficient = np.array([gap, 2 * gap - rho]), np.array([[2.0], [-1.0]]) * np.ones(len(rho))
    if straight:
        offset[1, gap == 0], coefficient[1, gap == 0] = np.sign(rho[gap == 0]), np.abs(rho[gap == 0])
    last = np.isin(np.arange(len(nodes)), site[gap == 0])
    return (
        nodes,
        last,
        Reconstruction(np.tile(site, 2), np.tile(bond, 2), offset.reshape(-1, 1), coefficient.ravel()),
    )
