"""A round hole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from acfem.arrays import Array
from acfem.geometry.defects.protocol import Hole, atoms_within, centre_offset, translate_centre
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

    Examples
    --------
    >>> import acfem
    >>> len(acfem.Void(radius=0.75).removed(acfem.fcc()))  # one atom and its 12 nearest neighbours
    13
    """

    radius: float
    centre: Sequence[int] | None = None

    def removed(self, lattice: Lattice) -> Array:
        return atoms_within(lattice, self.radius) + centre_offset(lattice, self.centre)

    def translate(self, change: CellChange) -> list["Void"]:
        return [replace(self, centre=translate_centre(change, self.centre))]

    def describe(self, lattice: Lattice, unit: str) -> str:
        return f"a void of radius {self.radius * lattice.spacing:.3g} {unit}".rstrip()
