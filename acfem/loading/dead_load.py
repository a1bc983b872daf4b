"""A force on every site of the chain."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice


class Nodes(Protocol):
    """The part of a geometry that a dead load needs."""

    @property
    def lattice(self) -> Lattice: ...
    @property
    def positions(self) -> Array: ...
    @property
    def free(self) -> Array: ...


@dataclass(frozen=True)
class DeadLoad:
    """An external force beta (1 + x^2)^(-(alpha + 1) / 2) on every site x of the chain.

    Here x is the integer number of the site. Pass the dead load as `Load(force=...)`. It does not change with the load
    parameter t.

    Parameters
    ----------
    alpha : float
        The exponent of the decay, above 0.5 and up to 10. Far from the origin, the force falls like `|x|^-(alpha + 1)`.
    beta : float
        The force on the site at the origin, in the potential's unit of energy per length.

    Examples
    --------
    >>> import acfem
    >>> force = acfem.DeadLoad(alpha=1.0, beta=0.1)
    >>> geometry = acfem.Problem(acfem.chain(), acfem.Morse(a=4.0), acfem.Domain(radius=3)).model().geometry
    >>> force.nodal(geometry).ravel().round(3).tolist()
    [0.02, 0.05, 0.1, 0.05, 0.02]
    """

    alpha: float
    beta: float

    def __post_init__(self) -> None:
        if not 0.5 < self.alpha <= 10:
            raise InputError(f"load.force.alpha: {self.alpha:g} is out of range. Use more than 0.5, up to 10.")

    def nodal(self, geometry: Nodes) -> Array:
        """Return the forces on the free nodes, with shape (free nodes, 1).

        Every site contributes. The force on a site inside a coarse element is divided between the two nodes of that
        element.
        """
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
