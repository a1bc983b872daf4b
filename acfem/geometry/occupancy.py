"""The atoms of a mesh while defects are put in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, unknown
from acfem.geometry.mesh import Mesh
from acfem.potentials import ABSENT


class AddedAtom(NamedTuple):
    position: Array
    species: int
    beside: int  # the nearest node


@dataclass(eq=False)
class Occupancy:
    """Arrays have one row per node, as in `Geometry`."""

    mesh: Mesh
    elements: Sequence[str]
    species: Array
    size: Array
    strength: Array
    added: list[AddedAtom] = field(default_factory=list)

    @property
    def sites(self) -> Array:
        return np.rint(self.mesh.nodes[~self.mesh.is_middle]).astype(np.int64)

    def remove(self, sites: Array) -> None:
        self.species[self.mesh.find(sites)] = ABSENT

    def substitute(self, sites: Array, element: str | None, size: float, strength: float) -> None:
        nodes = self.mesh.find(sites)
        self.species[nodes], self.size[nodes], self.strength[nodes] = _species(element, self.elements), size, strength

    def insert(self, position: Array, beside: Array, element: str | None) -> None:
        self.added.append(AddedAtom(position, _species(element, self.elements), self.mesh.find(beside)[0]))


def _species(element: str | None, elements: Sequence[str]) -> int:
    if element is None:
        return 0
    if not elements:
        raise InputError(f"defects: this potential has no element '{element}'. Use an EAM file, or a misfit 'size'.")
    names = [name.lower() for name in elements]
    if element.lower() not in names:
        raise unknown("defects: element", element, elements)
    return names.index(element.lower())
