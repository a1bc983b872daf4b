"""Sets of lattice sites: how to look up a site, and how to measure the distance from a set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.lattice import Lattice


def site_keys(sites: Array) -> Array:
    """Return one integer for each site. Sorting these keys puts the sites in lexicographic order."""
    dim = sites.shape[-1]
    return np.asarray(sites, np.int64) @ (1 << (63 // dim) * np.arange(dim - 1, -1, -1))


def unique_sites(sites: Array) -> Array:
    """Return the sites in lexicographic order, without duplicates."""
    return sites[np.unique(site_keys(sites), return_index=True)[1]]


class SiteIndex:
    """An index that finds the node on a lattice site. `periods` holds the period of each coordinate, or 0."""

    def __init__(self, nodes: Array, periods: tuple[int, ...] = ()) -> None:
        self._periods, self._table = periods, None
        on_sites = np.flatnonzero(np.all(nodes == np.rint(nodes), axis=1))
        if periods and all(periods):  # there are only finitely many sites, and a table is faster than a search
            self._table = np.full(periods, -1)
            self._table[tuple((nodes[on_sites].astype(np.int64) % periods).T)] = on_sites
            return
        keys = site_keys(nodes[on_sites])
        order = np.argsort(keys)
        self._keys, self._nodes = keys[order], on_sites[order]

    def __call__(self, sites: Array) -> Array:
        """Return the node numbers for sites of shape (..., dim), with -1 where there is no node."""
        if self._table is not None:
            indices = tuple(np.moveaxis(np.asarray(sites, np.int64), -1, 0))
            return self._table.ravel()[np.ravel_multi_index(indices, self._periods, "wrap")]
        if any(self._periods):
            periods = np.array(self._periods)
            sites = np.where(periods > 0, sites % np.maximum(periods, 1), sites)
        keys = site_keys(sites)
        if not len(self._keys):
            return np.full(keys.shape, -1)
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[at] == keys, self._nodes[at], -1)


@dataclass(frozen=True, eq=False)
class Region:
    """The neighbourhoods of a set of seed sites.

    On the triangular lattice, for example, one seed gives a hexagon, and a row of seeds gives an elongated hexagon.
    """

    lattice: Lattice
    seeds: Array  # lattice coordinates, of shape (k, dim)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.lattice.gauge(self.seeds)[0])

    def depth(self, sites: Array) -> Array:
        """Return the distance from each site to the nearest seed, as `Lattice.distance` measures it."""
        if len(self.seeds) == 1:
            return self.lattice.distance(sites - self.seeds)
        coordinates, p = self.lattice.gauge(sites)
        return np.round(self._tree.query(coordinates, p=p)[0], 9)

    def is_within(self, depth: float, sites: Array) -> Array:
        return self.depth(sites) <= depth

    def straight(self, sites: Array) -> Array:
        """Return the Euclidean distance from each site to the nearest seed, in lattice constants."""
        unit = self.lattice.cell / self.lattice.spacing
        return KDTree(self.seeds @ unit).query(sites @ unit)[0]

    def sites(self, depth: float, stride: int = 1) -> Array:
        """Return the sites within `depth` of the seeds whose coordinates are multiples of `stride`."""
        block = stride * max(1, int(depth / stride))
        block_centres = unique_sites(np.rint(self.seeds / block).astype(np.int64) * block)
        spread = Region(self.lattice, block_centres).straight(self.seeds).max()
        ball = stride * self.lattice.ball((depth + spread) / stride)
        near = unique_sites((block_centres[:, None] + ball).reshape(-1, self.lattice.dim))
        return near[self.depth(near) <= depth]
