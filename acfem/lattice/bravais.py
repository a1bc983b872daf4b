"""A Bravais lattice, the distance between its sites, and the bonds of one site."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError

SLACK = 1e-9  # lengths this close, relatively, count as equal


@dataclass(frozen=True, eq=False)
class Bonds:
    """The bonds of one site, sorted by length and then anticlockwise from the x axis."""

    offsets: Array  # (R, dim) integer lattice coordinates of the far ends
    vectors: Array  # (R, space) reference bond vectors

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def forward(self) -> Array:
        """(R,) True for one bond of each opposite pair."""
        return self.vectors @ np.sqrt([1.0, 2e-3, 3e-6][: self.vectors.shape[1]]) > 0

    @property
    def reach(self) -> float:
        """The length of the longest bond."""
        return float(np.linalg.norm(self.vectors[-1]))


@dataclass(frozen=True, eq=False)
class Lattice:
    """Sites `n @ vectors` for integer n, with a displacement of `components` components on each.

    Fields vary along the first `dim` lattice vectors. In a column-periodic crystal `dim` is 2, the third
    vector is the period along z, and a site stands for a whole column of atoms.
    """

    kind: str
    spacing: float
    vectors: Array  # (space, space), one primitive vector per row
    dim: int
    components: int
    axes: Array | None = None  # (3, 3) the Miller directions of x, y and z, in a cubic crystal
    sizing: str = "given"  # or "relaxed" or "default": the spacing is then settled once the potential is known

    @property
    def space(self) -> int:
        """The dimension of the space that the reference atoms lie in."""
        return len(self.vectors)

    @property
    def cell(self) -> Array:
        """The primitive vectors of the domain on which fields vary, (dim, dim)."""
        return self.vectors[: self.dim, : self.dim]

    @property
    def volume(self) -> float:
        """The reference volume of one atom."""
        return abs(float(np.linalg.det(self.vectors)))

    @property
    def period(self) -> float:
        """Of a column; 1 without columns."""
        return self.volume / abs(float(np.linalg.det(self.cell)))

    @property
    def anti_plane(self) -> bool:
        return self.components < self.space

    @property
    def counts_hops(self) -> bool:
        """Whether `distance` counts nearest-neighbour hops; if not, it counts lattice constants."""
        return self.kind in ("chain", "triangular")

    @property
    def identity(self) -> Array:
        """The F of the undeformed crystal, (components, space)."""
        return np.zeros((self.components, self.space)) if self.anti_plane else np.eye(self.space)

    @cached_property
    def neighbours(self) -> Array:
        """Offsets to the sites whose Voronoi cells share a face with the origin's, shortest first."""
        offsets = _within(self.cell, 2.001 * np.linalg.norm(self.cell, axis=1).max())[1:]
        x = offsets @ self.cell
        overlap = x @ x.T - np.sum(x * x, axis=1)  # >= 0 where column j lies in the ball on diameter i
        return offsets[np.sum(overlap > -SLACK * self.spacing**2, axis=1) == 1]

    def scaled(self, spacing: float) -> "Lattice":
        """The same crystal with another lattice constant."""
        if not 1e-3 <= spacing <= 1e3:
            raise InputError(f"lattice.spacing: {spacing:g} is out of range. Give a length between 0.001 and 1000.")
        return replace(self, spacing=spacing, vectors=self.vectors * (spacing / self.spacing), sizing="given")

    def positions(self, sites: Array) -> Array:
        """Reference positions (..., space) of lattice coordinates (..., dim)."""
        return sites @ self.vectors[: self.dim]

    def gauge(self, sites: Array) -> tuple[Array, float]:
        """Coordinates, and the p of the p-norm in them that measures `distance`."""
        if self.kind == "triangular":
            return sites @ np.array([[1.0, 0, 1], [0, 1, 1]]), np.inf
        return sites @ (self.cell / self.spacing), 2

    def distance(self, sites: Array) -> Array:
        """From the origin: hops on the chain and the triangular lattice, lattice constants otherwise."""
        coordinates, p = self.gauge(sites)
        return np.round(np.linalg.norm(coordinates, ord=p, axis=-1), 9)

    def ball(self, radius: float) -> Array:
        """Lattice coordinates of the sites within `radius` lattice constants of the origin."""
        box = _box(self.cell, radius * self.spacing)
        return box[np.linalg.norm(box @ self.cell, axis=1) <= radius * self.spacing * (1 + SLACK)]

    def bonds(self, reach: float) -> Bonds:
        """All bonds no longer than `reach`."""
        steps = _within(self.vectors, reach)[1:]
        return Bonds(steps[:, : self.dim], steps @ self.vectors)

    def shell_radius(self, shell: int) -> float:
        """The length of the bonds to neighbour shell number `shell`, counted from 1."""
        reach = self.spacing
        while True:
            lengths = np.linalg.norm(self.bonds(reach).vectors, axis=1)
            radii = lengths[np.diff(lengths, prepend=0) > 1e-7 * self.spacing]
            if len(radii) >= shell:
                return float(radii[shell - 1])
            reach *= 1.5


def _box(vectors: Array, radius: float) -> Array:
    counts = np.floor(radius * (1 + SLACK) * np.linalg.norm(np.linalg.inv(vectors), axis=0)).astype(int)
    return np.indices(tuple(2 * counts + 1)).reshape(len(counts), -1).T - counts


def _within(vectors: Array, radius: float) -> Array:
    """Integer combinations no longer than `radius`, by length and then by angle; the origin is first."""
    steps = _box(vectors, radius)
    steps = steps[np.linalg.norm(steps @ vectors, axis=1) <= radius * (1 + SLACK)]
    x = np.pad(steps @ vectors / np.linalg.norm(vectors[0]), ((0, 0), (0, 3 - len(vectors))))
    angle = np.round(np.arctan2(x[:, 1], x[:, 0]) + 1e-7, 9) % (2 * np.pi)
    return steps[np.lexsort((x[:, 2], angle, np.round(np.linalg.norm(x, axis=1), 7)))]
