"""The result of a coupling method, and helper functions that build it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.atomistic import Reconstruction, SiteBlock
from acfem.errors import InputError
from acfem.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Scheme:
    """The result of a coupling method: which sites and which fractions of cells carry energy.

    The description is purely geometric. The model adds the potential and the defects. To define your own method, pass
    `Coupling` a function that takes a `Geometry` and returns a `Scheme`.

    Parameters
    ----------
    sites : sequence of SiteBlock
        The sites that carry atomistic energy, with their weights and reconstructions.
    cells : array of shape (cells,)
        The fraction of each cell of the mesh that carries Cauchy-Born energy, from 0 to 1.
    interface : array of int
        The nodes of the interface sites, on which a penalty acts.
    corrected : bool
        Whether the ghost forces of the perfect crystal are subtracted. The default is False.
    blend : array of shape (nodes,) or None
        The blending function, which is the weight of the continuum at each node. The default, None, is for a method
        that does not blend.

    Examples
    --------
    >>> import acfem
    >>> import numpy as np
    >>> def elements_only(geometry):
    ...     return acfem.Scheme([], np.ones(len(geometry.mesh.cells)), np.empty(0, int))
    >>> acfem.Coupling(elements_only).name
    'elements_only'
    """

    sites: Sequence[SiteBlock]
    cells: Array
    interface: Array
    corrected: bool = False
    blend: Array | None = None


Method = Callable[[Geometry], Scheme]


def interface_sites(geometry: Geometry) -> Array:
    """Return the sites of the core that have a bond to a continuum site."""
    reach = np.abs(geometry.bonds.offsets).sum(axis=1).max() * max(
        1, geometry.lattice.distance(np.eye(geometry.lattice.dim)).max()
    )
    near = np.flatnonzero(geometry.in_core & (geometry.depth > geometry.core - reach - 1))
    return near[geometry.leaves_core(near, geometry.bonds.offsets).any(axis=1)]


def corner_fraction(geometry: Geometry, continuum: Array) -> Array:
    """Return the fraction of each cell that has Cauchy-Born energy, as the mean of `continuum` over its corners.

    Each node thus gives the fraction `continuum` of its volume to the cells around it.
    """
    return continuum[geometry.mesh.around(geometry.mesh.cells)].mean(axis=1)


def sharp(geometry: Geometry, interface: Array, *blocks: tuple[Array | float, Reconstruction | None]) -> Scheme:
    """Return a scheme with a sharp interface, with ordinary sites inside it and elements outside.

    Each of `blocks` is a pair (weight, reconstruction) that applies to the sites of `interface`.
    """
    plain = np.setdiff1d(np.flatnonzero(geometry.in_core), interface)
    sites = [SiteBlock(plain), *(SiteBlock(interface, *block) for block in blocks)]
    return Scheme(sites, corner_fraction(geometry, ~geometry.in_core), interface)


def require(holds: bool, method: str, setting: str, instead: str) -> None:
    """Raise an InputError unless `holds` is true, saying that `method` applies only to `setting`."""
    if not holds:
        raise InputError(f"coupling.method: '{method}' applies only to {setting}. Use {instead}.")


def first_neighbours_on_triangular(geometry: Geometry) -> bool:
    """Return whether the lattice is triangular and only nearest neighbours interact."""
    return geometry.lattice.kind == "triangular" and len(geometry.bonds) == 6
