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
_WIDTH_TOLERANCE = 1e-3  # of the repeat distance; two gaps whose widths differ by less are equally wide


def plane_spacing(lattice: Lattice, normal: Array | None = None) -> float:
    """Return the distance between neighbouring planes of sites with this unit normal, which is y by default."""
    heights = np.abs(lattice.vectors[:, 1] if normal is None else lattice.vectors @ normal)
    heights = heights[heights > SLACK * lattice.spacing]
    return float(heights.max() / max(whole_indices(heights)))


def plane_basis(lattice: Lattice, normal: Array) -> Array:
    """Return primitive vectors of which the last rises by one plane of sites, and the others are the shortest in it."""
    vectors = lattice.vectors.copy()
    rises = np.rint(vectors @ normal / plane_spacing(lattice, normal))
    while np.count_nonzero(rises) > 1:  # Euclid's algorithm
        second, first = np.abs(rises).argsort()[-2:]
        times = np.rint(rises[first] / rises[second])
        vectors[first], rises[first] = vectors[first] - times * vectors[second], rises[first] - times * rises[second]
    return np.array([*reduce_periods(vectors[rises == 0]), rises @ vectors])


def reduce_periods(periods: Array) -> Array:
    """Return the shortest vectors that span the same lattice as one or two periods, with the shorter first."""
    within = sorted(periods, key=np.linalg.norm)
    while len(within) == 2 and abs(times := within[0] @ within[1] / (within[0] @ within[0])) > 0.5 + SLACK:
        within = sorted([within[0], within[1] - np.rint(times) * within[0]], key=np.linalg.norm)
    return np.array(within)


def count_layers(heights: Array, level: float, spacing: float) -> Array:
    """Return the number of the layer that contains each height. Layer 0 is the one just below `level`."""
    return np.ceil((heights - level) / spacing).astype(int)


class Planes(NamedTuple):
    """A stack of parallel atomic planes. They are numbered upwards, and plane 0 contains the origin."""

    spacing: float  # the distance after which the stack repeats
    heights: Array  # the heights of the planes within one repeat distance
    lattice: Lattice
    normal: Array | None  # None stands for y, in a lattice whose x and z are those of a crack or a dislocation

    @classmethod
    def of(cls, lattice: Lattice, normal: Array | None = None) -> "Planes":
        """Return the atomic planes of a lattice with this unit normal, which is y by default."""
        spacing, slack = plane_spacing(lattice, normal), _PLANE_TOLERANCE * lattice.spacing
        heights = lattice.basis[:, 1] if normal is None else lattice.basis @ normal
        heights = np.sort((heights + slack) % spacing - slack)
        return cls(spacing, np.append(0, heights[1:][np.diff(heights) > 2 * slack]), lattice, normal)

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

    def list_cuts(self, gap: Gap, key: str = "defects.cut") -> list[int]:
        """Return the numbers of the planes that have a gap of this kind above them, within one repeat distance.

        The shuffle gap is the widest and is the default. The glide gap is the narrowest.
        """
        widths, slack = self.widths, _WIDTH_TOLERANCE * self.spacing
        name, is_uneven = gap.strip().lower() if isinstance(gap, str) else gap, np.ptp(widths) > slack
        if name in (None, "shuffle") or (name == "glide" and is_uneven):
            return np.flatnonzero(
                np.abs(widths - (widths.min() if name == "glide" else widths.max())) <= slack
            ).tolist()
        if isinstance(name, int) and 0 <= name < len(widths):
            return [name]
        if len(widths) == 1:
            raise InputError(f"{key}: this plane has only one cut. Remove the key.")
        names = '"shuffle", "glide", or ' * bool(is_uneven)
        raise InputError(
            f"{key}: {gap!r} is not a cut of this plane. Give {names}a number from 0 to {len(widths) - 1}."
        )

    def below(self, gap: Gap, key: str = "defects.cut", near: int = 0) -> int:
        """Return the number of a plane that has a gap of this kind above it, and of several the one `near` to this.

        Among gaps of equal width, the bonds that cross them decide, so that equivalent planes get equivalent cuts.
        """
        cuts, count = self.list_cuts(gap, key), len(self.heights)
        if len(cuts) == 1:
            return cuts[0]
        return min(cuts, key=lambda cut: (*self._describe_bonds(cut), abs(math.remainder(cut - near - 0.25, count))))

    def _describe_bonds(self, plane: int) -> list[float]:
        """Return sums over the bonds that cross the gap above a plane: their number, their directions and elements."""
        lattice, bonds = self.lattice, self.lattice.coordination
        normal = np.eye(lattice.space)[1] if self.normal is None else self.normal
        starts, vectors = lattice.basis[bonds.joins[:, 0]] @ normal, bonds.vectors / lattice.spacing
        before, after = (
            count_layers(y, self.above(plane), self.spacing) for y in (starts, starts + bonds.vectors @ normal)
        )
        weights = [np.ones(len(vectors)), -np.linalg.norm(vectors, axis=1)]
        if self.normal is None:  # a bond that is normal to the front or the line comes first
            weights += [vectors[:, 2] ** 2, vectors[:, 0] * vectors[:, 1], vectors[:, 0] ** 3]
        weights += [np.sum(lattice.kinds[bonds.joins], axis=1), np.prod(lattice.kinds[bonds.joins], axis=1)]
        return np.round(np.array(weights) @ np.maximum(after - before, 0), 3).tolist()

    def faces(self, layers: int, gap: Gap) -> tuple[int, int]:
        """Return the numbers of the two planes that remain as faces when `layers` planes are removed at the origin.

        The removed planes start just above a gap of the kind `gap`, as near to the origin as that allows.
        """
        low, count = -1 - (layers - 1) // 2, len(self.heights)
        low += (self.below(gap, near=low) - low + (count - 1) // 2) % count - (count - 1) // 2
        return low, low + layers + 1

    def opening(self, layers: int, gap: Gap) -> float:
        """Return the distance between those faces."""
        low, high = self.faces(layers, gap)
        return self.height(high) - self.height(low)

    def middle(self, layers: int, gap: Gap) -> Array:
        """Return the position of the atom from which the ends of these removed planes are measured.

        It is the atom of their middle plane that is nearest to the origin. Of atoms whose bonds point different ways,
        the same kind is taken in every equivalent orientation. A gap that is given by its number keeps the origin.
        """
        lattice = self.lattice
        if not (layers and lattice.has_basis) or isinstance(gap, int):
            return np.zeros(lattice.space)
        plane = self.faces(layers, gap)[0] + 1 + (layers - 1) // 2
        atoms = lattice.atoms(lattice.ball(2 * np.linalg.norm(lattice.vectors, axis=1).max() / lattice.spacing))
        places = lattice.places(atoms)

        def rank(k: int) -> tuple[float, ...]:
            x, y, z = lattice.nearest.by_site[atoms[k, -1]].vectors.T / lattice.spacing
            moments = np.round(np.sum([x**3, x * y**2, x * z**2, y**3, y * x**2, y * z**2], axis=1), 3)
            return *moments, float(np.linalg.norm(places[k, : lattice.dim]))

        return places[min(np.flatnonzero(self.number(places[:, 1]) == plane).tolist(), key=rank)]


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
