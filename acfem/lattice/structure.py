"""A crystal structure before it is oriented and scaled, and the crystallography of the known structures."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from acfem.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Prototype:
    """The crystallography that all crystals of one structure type share. Indices refer to its conventional cell."""

    name: str = ""  # the name in messages such as "bcc Fe"; it is empty if the structure is not a known one
    # What relaxes in addition to the size of the cell: nothing, the ratio c / a, or the whole shape.
    shape: Literal["fixed", "hexagonal", "free"] = "fixed"
    slip_planes: tuple[tuple[int, int, int], ...] = ()  # the families of slip planes, the most densely packed first
    twin_planes: tuple[tuple[int, int, int], ...] = ()  # the families of the planes of deformation twins
    packing: str = "other"  # the structure that the atoms form if their elements are ignored
    has_superdislocations: bool = False  # whether a dislocation splits into halves around an antiphase boundary
    interstices: tuple[tuple[str, tuple[float, float, float]], ...] = ()  # the name and the place of each kind of site
    # The remaining fields describe the Burgers vectors that an emitted dislocation may have.
    # Whether their unit of length is the shortest lattice vector instead of the nearest-neighbour distance.
    slips_by_lattice_vectors: bool = False
    longest_slip: float = 1.2  # the longest Burgers vector of a perfect dislocation, in that unit
    # A Shockley partial is a third of 1/2<112>, and a twinning partial is a third of the shortest vector 1/2<111>.
    partials: Literal["shockley", "twinning"] = "shockley"
    has_prismatic_partials: bool = False  # whether half of a basal lattice vector is a partial too

    @property
    def is_hexagonal(self) -> bool:
        return self.shape == "hexagonal"


FCC = Prototype(
    name="fcc",
    slip_planes=((1, 1, 1),),
    twin_planes=((1, 1, 1),),
    packing="fcc",
    interstices=(("octahedral", (1 / 2, 1 / 2, 1 / 2)), ("tetrahedral", (1 / 4, 1 / 4, 1 / 4))),
)
BCC = Prototype(
    name="bcc",
    slip_planes=((0, 1, 1), (1, 1, 2)),
    twin_planes=((1, 1, 2),),
    packing="bcc",
    partials="twinning",
    interstices=(("octahedral", (1 / 2, 0, 0)), ("tetrahedral", (1 / 2, 1 / 4, 0))),
)
HCP = Prototype(
    name="hcp",
    shape="hexagonal",
    slip_planes=((0, 0, 1), (1, 0, 0), (1, 0, 1)),
    twin_planes=((1, 0, 2), (1, 0, 1), (1, 1, 1), (1, 1, 2)),
    packing="hcp",
    interstices=(("octahedral", (2 / 3, 1 / 3, 1 / 4)), ("tetrahedral", (0, 0, 3 / 8))),
    longest_slip=1.7,
    has_prismatic_partials=True,
)
DIAMOND = Prototype(
    name="diamond",
    slip_planes=((1, 1, 1),),
    interstices=(("tetrahedral", (1 / 2, 1 / 2, 1 / 2)), ("hexagonal", (5 / 8, 5 / 8, 5 / 8))),
    slips_by_lattice_vectors=True,
)
B2 = replace(BCC, name="B2", slip_planes=((0, 1, 1),))
L12 = replace(FCC, name="L12", has_superdislocations=True)
UNKNOWN = Prototype(shape="free")
MODEL_LATTICE = Prototype()  # the chain and the triangular lattice


class Reduction(NamedTuple):
    """How a cell that is not primitive divides into primitive cells."""

    primitive: Array  # (3, 3) the primitive vectors, in terms of the frame
    sublattices: Array  # (S,) the sublattice of the primitive cell to which each atom belongs

    @property
    def representatives(self) -> Array:
        """The first atom of each sublattice of the primitive cell."""
        return np.unique(self.sublattices, return_index=True)[1]


@dataclass(frozen=True, eq=False)
class Structure:
    """A crystal in three dimensions, before it is oriented and scaled."""

    frame: Array  # (3, 3) the cell that Miller indices refer to, in lattice constants
    primitive: Array  # (3, 3) the vectors by which the basis repeats, in terms of the frame
    basis: Array  # (S, 3) the positions of the atoms, in terms of the frame
    species: tuple[str, ...] = ()  # the element of each sublattice; if empty, all atoms are of the potential's host
    prototype: Prototype = UNKNOWN
    conventional: Array = field(default_factory=lambda: np.eye(3))  # the prototype's cell, in terms of the frame
    reduction: Reduction | None = None  # set if `primitive` is a user's cell that contains several primitive cells

    @property
    def has_four_indices(self) -> bool:
        """Whether results show Miller-Bravais indices, which they do if the frame is the hexagonal cell."""
        return self.prototype.is_hexagonal and np.array_equal(self.conventional, np.eye(3))
