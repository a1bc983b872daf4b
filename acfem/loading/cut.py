"""The half-plane across which the field of a crack tip or a dislocation jumps."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array


@dataclass(frozen=True, eq=False)
class Cut:
    """A branch cut that runs from `centre` towards -x.

    The crystal above the cut has slipped by `burgers`. If `burgers` is None, the cut is an open crack.

    A bond is labelled by the lattice vector that it resembles in the deformed crystal. Across a slipped cut, it
    therefore ends on the atom that has moved to that place (Ehrlacher, Ortner and Shapeev, arXiv 1306.5334).
    """

    centre: Array  # the x and y at which the cut ends
    burgers: Array | None = None  # the Burgers vector, of shape (space,)

    def crossings(self, start: Array, end: Array) -> Array:
        """Return 1 for a bond that crosses the cut downwards, -1 for one that crosses it upwards, and otherwise 0.

        The bonds run between points of shape (..., 2).
        """
        x, y = self.centre
        return (start[..., 0] < x) * ((start[..., 1] > y) * 1 - (end[..., 1] > y))

    def slips(self, start: Array, end: Array) -> Array:
        """Return the vector from the site at which each bond would end without slip to the site at which it does end.

        The result has the shape (..., space).
        """
        assert self.burgers is not None
        return self.crossings(start, end)[..., None] * self.burgers

    def site_slips(self, cell: Array, start: Array, end: Array) -> Array:
        """Return the `slips` of bonds, with points and result in the coordinates of a lattice with the given cell."""
        assert self.burgers is not None
        step = np.rint(self.burgers[:2] @ np.linalg.inv(cell)).astype(np.int64)
        return self.crossings(start @ cell, end @ cell)[..., None] * step

    @property
    def edge_slip(self) -> float:
        """The distance by which the upper half has slipped along x. Bonds across the cut end that much further away."""
        return 0.0 if self.burgers is None else abs(float(self.burgers[0]))

    @property
    def has_slipped(self) -> bool:
        """Whether the slip has a component in the xy plane, so that atoms have new neighbours."""
        return self.edge_slip > 0
