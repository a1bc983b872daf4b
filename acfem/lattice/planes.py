"""Atomic planes and the rows within them."""

import math
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.lattice.bravais import SLACK, Lattice
from acfem.lattice.miller import whole_indices


def plane_spacing(lattice: Lattice, normal: Array | None = None) -> float:
    """The distance between neighbouring atomic planes with this unit normal, by default y."""
    heights = np.abs(lattice.vectors[:, 1] if normal is None else lattice.vectors @ normal)
    heights = heights[heights > SLACK * lattice.spacing]
    return float(heights.max() / max(whole_indices(heights)))


class Rows(NamedTuple):
    """The sites of a 2D lattice as rows along x. Row k lies at y = k * spacing."""

    step: Array  # lattice coordinates from a site to the next in its row
    rise: Array  # and to a site of the row above
    pitch: float  # the length of the step
    offset: float  # the x of the rise
    spacing: float

    @classmethod
    def of(cls, lattice: Lattice) -> "Rows":
        spacing, along = plane_spacing(lattice), lattice.cell[:, 0]
        a, b = (round(height / spacing) for height in lattice.cell[:, 1])
        first = pow(a, -1, abs(b)) if b else a
        step, rise = np.array([b, -a]), np.array([first, (1 - a * first) // b if b else 0])
        step *= 1 if step @ along > 0 else -1
        return cls(step, rise, float(step @ along), float(rise @ along), spacing)

    def sites(self, row: int, low: float, high: float, stride: int = 1) -> Array:
        """Every `stride`-th site of a row with x from `low` to `high`, counted from the one nearest to x = 0."""
        middle = round(-row * self.offset / self.pitch)
        ends = (np.array([low, high]) - row * self.offset - middle * self.pitch) / (stride * self.pitch)
        counts = middle + stride * np.arange(math.ceil(ends[0] - SLACK), math.floor(ends[1] + SLACK) + 1)
        return row * self.rise + counts[:, None] * self.step
