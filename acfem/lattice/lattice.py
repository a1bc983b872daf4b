"""A lattice with its basis, the distance between its sites, and its bonds."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice.bonds import Bonds
from acfem.lattice.structure import MODEL_LATTICE, Prototype, Structure

SLACK = 1e-9  # lengths this close, relatively, count as equal
_ONE_SHELL = 0.02  # share by which the bonds of one shell may differ where the cell's shape relaxes
_FURTHEST = 2  # cells for each shell, within which it is looked for
_NEAREST = 1.12  # times an atom's shortest bond: more than hcp zinc has, and less than the second shell of bcc


@dataclass(frozen=True, eq=False)
class Lattice:
    """Sites `n @ vectors` for integer n. Each has an atom at `basis` from it for each of S sublattices.

    Fields vary along the first `dim` lattice vectors, and a displacement has `components` components. In a
    column-periodic crystal `dim` is 2, the third vector is the period along z, and an atom stands for a whole column.
    """

    kind: str
    spacing: float
    vectors: Array  # (space, space), one primitive vector per row
    dim: int
    components: int
    axes: Array | None = None  # (3, 3) Miller indices: the directions of x and z, and between them the plane of both
    sizing: str = "given"  # or "relaxed" or "default": the spacing is then settled once the potential is known
    basis: Array = field(default_factory=lambda: np.empty(0))  # (S, space), from 0; by default one atom
    kinds: Array = field(default_factory=lambda: np.zeros(1, np.int8))  # (S,) indices of the potential's elements
    structure: Structure | None = None

    def __post_init__(self) -> None:
        if not self.basis.size:
            object.__setattr__(self, "basis", np.zeros((1, self.space)))

    @property
    def has_basis(self) -> bool:
        return len(self.basis) > 1

    @property
    def species(self) -> tuple[str, ...]:
        """The element of each sublattice; empty if they are all the potential's host."""
        return self.structure.species if self.structure else ()

    @property
    def prototype(self) -> Prototype:
        """The structure type, with its slip systems. A cell from a file has that of the structure that it describes."""
        return self.structure.prototype if self.structure else MODEL_LATTICE

    @property
    def name(self) -> str:
        """The name of the structure for a message, such as "bcc"."""
        return self.prototype.name or ("given" if self.is_from_cell else self.kind)

    @property
    def is_from_cell(self) -> bool:
        """Whether the user gave the crystal as a cell of atoms, and not by the name of its structure."""
        return self.kind == "cell"

    @property
    def has_four_indices(self) -> bool:
        """Whether results show Miller-Bravais indices."""
        return self.structure is not None and self.structure.has_four_indices

    @cached_property
    def bravais(self) -> "Lattice":
        """Without the basis."""
        return replace(self, basis=self.basis[:1], kinds=self.kinds[:1]) if self.has_basis else self

    @property
    def dual(self) -> "Lattice":
        """Its vectors are normal to the planes on which fields vary; the shortest belong to the densest."""
        return Lattice("dual", self.spacing, np.linalg.inv(self.cell).T * self.spacing**2, self.dim, self.dim)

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
        return abs(float(np.linalg.det(self.vectors))) / len(self.basis)

    @property
    def period(self) -> float:
        """Of a column; 1 without columns."""
        return self.volume * len(self.basis) / abs(float(np.linalg.det(self.cell)))

    @cached_property
    def fractions(self) -> Array:
        """(S, dim) the basis in lattice coordinates."""
        return self.basis[:, : self.dim] @ np.linalg.inv(self.cell)

    @cached_property
    def extent(self) -> float:
        """The largest `distance` of an atom from the centre of its cell."""
        return float(self.distance(self.fractions - self.fractions.mean(axis=0)).max())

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
        factor = spacing / self.spacing
        return replace(self, spacing=spacing, vectors=self.vectors * factor, basis=self.basis * factor, sizing="given")

    def positions(self, sites: Array) -> Array:
        """Reference positions (..., space) of lattice coordinates (..., dim)."""
        return sites @ self.vectors[: self.dim]

    def atoms(self, sites: Array) -> Array:
        """(k S, dim + 1) those of k sites, each as its site and its sublattice."""
        count = len(self.basis)
        return np.column_stack([np.repeat(sites, count, axis=0), np.tile(np.arange(count), len(sites))])

    def places(self, atoms: Array) -> Array:
        """Their reference positions."""
        return self.positions(atoms[..., :-1]) + self.basis[atoms[..., -1]]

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
        count, apart = len(self.basis), self.basis - self.basis[:, None]
        steps = _within(self.vectors, reach + np.linalg.norm(apart, axis=2).max())
        vectors = ((steps @ self.vectors)[:, None, None] + apart).reshape(-1, self.space)
        lengths = np.linalg.norm(vectors, axis=1)
        kept = np.flatnonzero((lengths > 0) & (lengths <= reach * (1 + SLACK)))
        if self.has_basis:
            kept = kept[np.argsort(np.round(lengths[kept] / self.spacing, 7), kind="stable")]
        step, *joins = np.unravel_index(kept, (len(steps), count, count))
        return Bonds(steps[step, : self.dim], vectors[kept], np.column_stack(joins), self.kinds)

    @cached_property
    def nearest(self) -> Bonds:
        """The bonds to first neighbours."""
        bonds = self.bonds(float(np.linalg.norm(self.vectors, axis=1).min()))
        return self.bonds(_NEAREST * max(float(np.linalg.norm(own.vectors[0])) for own in bonds.by_site))

    def span(self, bonds: Bonds) -> float:
        """The largest `distance` between the ends of a bond."""
        return float(self.distance(bonds.offsets + np.diff(self.fractions[bonds.joins], axis=1)[:, 0]).max())

    def shell_radius(self, shell: int) -> float:
        """The length of the bonds to neighbour shell number `shell`, counted from 1."""
        if shell not in self._shells:
            self._shells[shell] = self._shell_radius(shell)
        return self._shells[shell]

    def _shell_radius(self, shell: int) -> float:
        """Where the shape relaxes, a shell has a width, and its longest bond counts. Far shells then run together."""
        longest, is_wide = float(np.linalg.norm(self.vectors, axis=1).max()), self.prototype.shape != "fixed"
        reach = min(self.spacing, 1.5 * longest)  # the lattice constant of a supercell spans many shells
        while reach < _FURTHEST * shell * longest:
            lengths = np.linalg.norm(self.bonds(reach).vectors, axis=1)
            gaps = np.diff(lengths, append=reach) if is_wide else np.diff(lengths, prepend=0)
            if len(radii := lengths[gaps > (_ONE_SHELL if is_wide else 1e-7) * lengths]) >= shell:
                return float(radii[shell - 1])
            reach *= 1.5
        return self.shell_radius(shell - 1)

    @cached_property
    def _shells(self) -> dict[int, float]:
        return {}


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
