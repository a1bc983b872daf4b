"""A force on every site of the chain."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice


class Nodes(Protocol):
    """What a dead load needs of a geometry."""

    @property
    def lattice(self) -> Lattice: ...
    @property
    def positions(self) -> Array: ...
    @property
    def free(self) -> Array: ...


@dataclass(frozen=True)
class DeadLoad:
    """The force beta (1 + x^2)^(-(alpha + 1) / 2) on every site x of the chain."""

    alpha: float
    beta: float

    def __post_init__(self) -> None:
        if not 0.5 < self.alpha <= 10:
            raise InputError(f"load.force.alpha: {self.alpha:g} is out of range. Use more than 0.5, up to 10.")

    def nodal(self, geometry: Nodes) -> Array:
        """(free nodes, 1) the forces summed over every site, also inside coarse elements."""
        if geometry.lattice.dim != 1:
            raise InputError("load.force: the dead load is defined on the chain only. Remove it.")
        x = np.rint(geometry.positions[:, 0] / geometry.lattice.spacing)
        order = np.argsort(x)
        forces, x = np.zeros(len(geometry.positions)), x[order]
        for first in range(int(x[0]) + 1, int(x[-1]), 2**20):
            sites = np.arange(first, min(first + 2**20, int(x[-1])), dtype=float)
            left = np.searchsorted(x, sites, side="right") - 1
            along = (sites - x[left]) / (x[left + 1] - x[left])
            f = self.beta * (1 + sites * sites) ** (-(self.alpha + 1) / 2)
            forces[order] += np.bincount(left, f * (1 - along), len(x)) + np.bincount(left + 1, f * along, len(x))
        return forces[geometry.free, None]
