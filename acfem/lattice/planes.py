"""Atomic planes and the rows within them."""

import math
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice.lattice import SLACK, Lattice
from acfem.lattice.miller import whole_indices

Gap = str | int | None  # a gap between atomic planes: "shuffle", "glide", or the number of the plane below it
_PLANE_TOLERANCE = 1e-4  # lattice constants; atoms whose heights differ by less lie in the same plane


def plane_spacing(lattice: Lattice, normal: Array | None = None) -> float:
    """Return the distance between neighbouring planes of sites with this unit normal, which is y by default."""
    heights = np.abs(lattice.vectors[:, 1] if normal is None else lattice.vectors @ normal)
    heights = heights[heights > SLACK * lattice.spacing]
    return float(heights.max() / max(whole_indices(heights)))


def count_layers(heights: Array, level: float, spacing: float) -> Array:
    """Return the number of the layer that contains each height. Layer 0 is the one just below `level`."""
    return np.ceil((heights - level) / spacing).astype(int)


class Planes(NamedTuple):
    """A stack of parallel atomic planes. They are numbered upwards, and plane 0 contains the origin."""

    spacing: float  # the distance after which the stack repeats
    heights: Array  # the heights of the planes within one repeat distance

    @classmethod
    def of(cls, lattice: Lattice, normal: Array | None = None) -> "Planes":
        """Return the atomic planes of a lattice with this unit normal, which is y by default."""
        spacing, slack = plane_spacing(lattice, normal), _PLANE_TOLERANCE * lattice.spacing
        heights = lattice.basis[:, 1] if normal is None else lattice.basis @ normal
        heights = np.sort((heights + slack) % spacing - slack)
        return cls(spacing, np.append(0, heights[1:][np.diff(heights) > 2 * slack]))

    @property
    def widths(self) -> Array:
        """The width of the gap above each plane of one repeat distance."""
        return np.diff(self.heights, append=self.spacing)

    def height(self, plane: int) -> float:
        """Return the height of the plane with this number."""
        period, within = divmod(plane, len(self.heights))
        return float(period * self.spacing + self.heights[within])

    def above(self, plane: int) -> float:
        """Return the height of the middle of the gap above this plane."""
        return (self.height(plane) + self.height(plane + 1)) / 2

    def number(self, heights: Array) -> Array:
        """Return the number of the plane that is nearest to each height."""
        periods, within = np.divmod(heights - self.above(-1), self.spacing)
        gaps = [self.above(plane) - self.above(-1) for plane in range(len(self.heights))]
        return periods.astype(int) * len(self.heights) + np.searchsorted(gaps, within)

    def below(self, gap: Gap, key: str = "defects.cut") -> int:
        """Return the number of the first plane, counted from 0, that has a gap of this kind above it.

        The shuffle gap is the widest and is the default. The glide gap is the narrowest.
        """
        widths = np.round(self.widths / self.spacing, 3)
        name = gap.strip().lower() if isinstance(gap, str) else gap
        if name in (None, "shuffle") or (name == "glide" and np.ptp(widths)):
            return int(widths.argmin() if name == "glide" else widths.argmax())
        if isinstance(name, int) and 0 <= name < len(widths):
            return name
        if len(widths) == 1:
            raise InputError(f"{key}: this plane has only one cut. Remove the key.")
        names = '"shuffle", "glide", or ' * bool(np.ptp(widths))
        raise InputError(
            f"{key}: {gap!r} is not a cut of this plane. Give {names}a number from 0 to {len(widths) - 1}."
        )

    def faces(self, layers: int, gap: Gap) -> tuple[int, int]:
        """Return the numbers of the two planes that remain as faces when `layers` planes are removed at the origin.

        The removed planes start just above a gap of the kind `gap`.
        """
        low, count = -1 - (layers - 1) // 2, len(self.heights)
        if gap is not None or not layers:
            low += (self.below(gap) - low + (count - 1) // 2) % count - (count - 1) // 2
        return low, low + layers + 1


class Rows(NamedTuple):
    """The sites of a 2D lattice as rows along x. Row k lies at y = k * spacing."""

    step: Array  # the lattice coordinates of the step from a site to the next site in its row
    rise: Array  # the lattice coordinates of a step from a site to a site in the row above
    pitch: float  # the length of `step`
    offset: float  # the x component of `rise`
    spacing: float  # the distance between rows
    level: float  # the y coordinate midway between the atoms of rows 0 and 1

    @classmethod
    def of(cls, lattice: Lattice) -> "Rows":
        """Return the rows of a two-dimensional or column-periodic lattice."""
        spacing, along = plane_spacing(lattice), lattice.cell[:, 0]
        a, b = (round(height / spacing) for height in lattice.cell[:, 1])
        first = pow(a, -1, abs(b)) if b else a
        step, rise = np.array([b, -a]), np.array([first, (1 - a * first) // b if b else 0])
        step *= 1 if step @ along > 0 else -1
        level = float(lattice.basis[:, 1].max() + lattice.basis[:, 1].min() + spacing) / 2
        return cls(step, rise, float(step @ along), float(rise @ along), spacing, level)

    def holding(self, y: float) -> int:
        """Return the number of the row to which the atoms at height `y` belong."""
        return int(count_layers(np.array(y), self.level, self.spacing))

    def sites(self, row: int, low: float, high: float, stride: int = 1) -> Array:
        """Return the sites of a row with x from `low` to `high`.

        Only every `stride`-th site is included, counted from the site nearest to x = 0.
        """
        middle = round(-row * self.offset / self.pitch)
        ends = (np.array([low, high]) - row * self.offset - middle * self.pitch) / (stride * self.pitch)
        counts = middle + stride * np.arange(math.ceil(ends[0] - SLACK), math.floor(ends[1] + SLACK) + 1)
        return row * self.rise + counts[:, None] * self.step
