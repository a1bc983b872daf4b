"""A round hole."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.geometry.defects.protocol import Hole, atoms_within, read_site, translate_centre
from acfem.lattice import Lattice
from acfem.lattice.reduction import CellChange


@dataclass(frozen=True)
class Void(Hole):
    """A round hole, made by removing all atoms within a radius of a site.

    The hole is a sphere in 3D, a disc in 2D, and a cylinder in a column-periodic crystal.

    Parameters
    ----------
    radius : float
        The radius, in lattice constants.
    centre : sequence of int, optional
        The central site, in lattice coordinates. The default is the origin.
    at : sequence of float, optional
        The central atom in Miller indices times the lattice constant, such as [0.5, 0.5, 0]. It replaces `centre`.

    Examples
    --------
    >>> import acfem
    >>> len(acfem.Void(radius=0.75).removed(acfem.fcc()))  # one atom and its 12 nearest neighbours
    13
    """

    radius: float
    centre: Sequence[int] | None = None
    at: Sequence[float] | None = None

    def removed(self, lattice: Lattice) -> Array:
        *site, sublattice = read_site(lattice, "centre", self.centre, None, self.at).tolist()
        return atoms_within(lattice, self.radius, sublattice) + np.append(site, 0)

    def likeness(self, lattice: Lattice) -> Hashable:
        return "void", self.radius, int(read_site(lattice, "centre", self.centre, None, self.at)[-1])

    def translate(self, change: CellChange) -> list["Void"]:
        return [self if self.at is not None else replace(self, centre=translate_centre(change, self.centre))]

    def describe(self, lattice: Lattice, unit: str) -> str:
        return f"a void of radius {self.radius * lattice.spacing:.3g} {unit}".rstrip()
