"""The half-plane across which the field of a crack tip or a dislocation jumps."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array


@dataclass(frozen=True, eq=False)
class Cut:
    """It runs from `centre` towards -x. The crystal above has slipped by `burgers`; without that, the cut is open.

    A bond keeps the name of the lattice vector that it looks like. Across a slipped cut, it ends on the atom that has
    come to lie there (Ehrlacher, Ortner and Shapeev, arXiv 1306.5334).
    """

    centre: Array  # (2,)
    burgers: Array | None = None  # (space,)
    is_sharp: bool = False  # whether it is a crack that lacks no atom, and so can heal

    def crossings(self, start: Array, end: Array) -> Array:
        """For bonds between points (..., 2): 1 downwards across the cut, -1 upwards, otherwise 0."""
        x, y = self.centre
        return (start[..., 0] < x) * ((start[..., 1] > y) * 1 - (end[..., 1] > y))

    def slips(self, start: Array, end: Array) -> Array:
        """(..., space) from the site that a bond is named after to the one that it ends on."""
        assert self.burgers is not None
        return self.crossings(start, end)[..., None] * self.burgers

    def site_slips(self, cell: Array, start: Array, end: Array) -> Array:
        """The same in the coordinates of a lattice with this cell."""
        assert self.burgers is not None
        step = np.rint(self.burgers[:2] @ np.linalg.inv(cell)).astype(np.int64)
        return self.crossings(start @ cell, end @ cell)[..., None] * step

    @property
    def edge_slip(self) -> float:
        """The length by which the upper half has slipped along x. Bonds across the cut end that much further off."""
        return 0.0 if self.burgers is None else abs(float(self.burgers[0]))

    @property
    def has_slipped(self) -> bool:
        """Within the plane, so that atoms have new neighbours."""
        return self.edge_slip > 0
