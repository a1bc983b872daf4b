"""What a coupling method returns: which sites and which parts of cells carry energy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.atomistic import Reconstruction, SiteBlock
from acfem.errors import InputError
from acfem.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Scheme:
    """A purely geometric description. The model adds the potential and the defects."""

    sites: Sequence[SiteBlock]
    cells: Array  # (T,) the fraction of each cell that has Cauchy-Born energy
    interface: Array  # the nodes of the interface sites, where a penalty acts
    corrected: bool = False  # whether the ghost forces of the perfect crystal are subtracted
    blend: Array | None = None  # (nodes,) the continuum's share, where sites and cells are blended by it


Method = Callable[[Geometry], Scheme]


def interface_sites(geometry: Geometry) -> Array:
    """The core's sites that have a bond to a continuum site."""
    reach = np.abs(geometry.bonds.offsets).sum(axis=1).max() * max(
        1, geometry.lattice.distance(np.eye(geometry.lattice.dim)).max()
    )
    near = np.flatnonzero(geometry.in_core & (geometry.depth > geometry.core - reach - 1))
    return near[geometry.leaves_core(near, geometry.bonds.offsets).any(axis=1)]


def corner_share(geometry: Geometry, continuum: Array) -> Array:
    """Cell fractions when each node hands the share `continuum` of its volume to the cells around it."""
    return continuum[geometry.mesh.around(geometry.mesh.cells)].mean(axis=1)


def sharp(geometry: Geometry, interface: Array, *blocks: tuple[Array | float, Reconstruction | None]) -> Scheme:
    """Plain sites in the core, the given (weight, reconstruction) on `interface`, and elements beyond."""
    plain = np.setdiff1d(np.flatnonzero(geometry.in_core), interface)
    sites = [SiteBlock(plain), *(SiteBlock(interface, *block) for block in blocks)]
    return Scheme(sites, corner_share(geometry, ~geometry.in_core), interface)


def require(holds: bool, method: str, setting: str, instead: str) -> None:
    if not holds:
        raise InputError(f"coupling.method: '{method}' applies only to {setting}. Use {instead}.")


def first_neighbours_on_triangular(geometry: Geometry) -> bool:
    return geometry.lattice.kind == "triangular" and len(geometry.bonds) == 6
