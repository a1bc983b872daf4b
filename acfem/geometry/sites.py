"""Sets of lattice sites: look-up, and the distance from one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.lattice import Lattice


def site_keys(sites: Array) -> Array:
    """One integer per site, in lexicographic order."""
    dim = sites.shape[-1]
    return np.asarray(sites, np.int64) @ (1 << (63 // dim) * np.arange(dim - 1, -1, -1))


def unique_sites(sites: Array) -> Array:
    return sites[np.unique(site_keys(sites), return_index=True)[1]]


class SiteIndex:
    """Finds the node on a lattice site. `periods` holds the period of each lattice coordinate, or 0."""

    def __init__(self, nodes: Array, periods: tuple[int, ...] = ()) -> None:
        self._periods = periods
        whole = np.flatnonzero(np.all(nodes == np.rint(nodes), axis=1))
        keys = site_keys(nodes[whole])
        order = np.argsort(keys)
        self._keys, self._nodes = keys[order], whole[order]

    def __call__(self, sites: Array) -> Array:
        """Node numbers for sites (..., dim), and -1 where there is no node."""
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
    """The neighbourhoods of some seed sites: a hexagon for one, an elongated one for a row, and so on."""

    lattice: Lattice
    seeds: Array  # (k, dim)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.lattice.gauge(self.seeds)[0])

    def depth(self, sites: Array) -> Array:
        """The lattice's distance to the nearest seed."""
        if len(self.seeds) == 1:
            return self.lattice.distance(sites - self.seeds)
        coordinates, p = self.lattice.gauge(sites)
        return np.round(self._tree.query(coordinates, p=p)[0], 9)

    def is_within(self, depth: float, sites: Array) -> Array:
        return self.depth(sites) <= depth

    def straight(self, sites: Array) -> Array:
        """The straight distance to the nearest seed, in lattice constants."""
        unit = self.lattice.cell / self.lattice.spacing
        return KDTree(self.seeds @ unit).query(sites @ unit)[0]

    def sites(self, depth: float, stride: int = 1) -> Array:
        """The sites within `depth` whose coordinates are multiples of `stride`."""
        block = stride * max(1, int(depth / stride))
        hubs = unique_sites(np.rint(self.seeds / block).astype(np.int64) * block)
        spread = Region(self.lattice, hubs).straight(self.seeds).max()
        ball = stride * self.lattice.ball((depth + spread) / stride)
        near = unique_sites((hubs[:, None] + ball).reshape(-1, self.lattice.dim))
        return near[self.depth(near) <= depth]
