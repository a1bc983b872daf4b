"""Couplings of the chain that mirror the atoms about the last site of the core."""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.atomistic import Reconstruction
from acfem.coupling.scheme import Scheme, interface_sites, require, sharp
from acfem.errors import InputError
from acfem.geometry import Geometry


def reflection(geometry: Geometry) -> Scheme:
    """The core sees its own antisymmetric image beyond site K, which has weight 1/2; elements start at K.

    It is exactly as stable as the lattice, for any potential.
    """
    nodes, last, mirror = _mirrored(geometry, "reflection", straight=False)
    scheme = sharp(geometry, nodes, (np.where(last, 0.5, 1.0), mirror))
    return replace(scheme, cells=np.ceil(scheme.cells))


def qnl(geometry: Geometry) -> Scheme:
    """Quasi-nonlocal coupling of any range; elements start at K + 1/2.

    Site K takes rho D_1 for its bond rho. The sites before it fold their bonds at K, as in `reflection`. That
    covers every cell as often as the lattice does, and gives (D_-2, D_-1, D_1, 2 D_1) at range 2.
    """
    nodes, _, mirror = _mirrored(geometry, "qnl", straight=True)
    return sharp(geometry, nodes, (1.0, mirror))


def _mirrored(geometry: Geometry, name: str, straight: bool) -> tuple[Array, Array, Reconstruction]:
    """The interface sites, which of them end the core, and their bonds folded at that end."""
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
