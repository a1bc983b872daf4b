"""The atoms on the nodes of a mesh, while defects are being inserted."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, unknown_name_error
from acfem.geometry.mesh import Mesh
from acfem.potentials import ABSENT


class AddedAtom(NamedTuple):
    """An interstitial atom, which has no node in the mesh."""

    position: Array
    species: int
    beside: int  # the nearest node


@dataclass(eq=False)
class Occupancy:
    """The atoms that the defects change. It implements `Atoms`, with one row for each node, as in `Geometry`."""

    mesh: Mesh
    elements: Sequence[str]
    species: Array
    size: Array
    strength: Array
    added: list[AddedAtom] = field(default_factory=list)

    @property
    def atoms(self) -> Array:
        mesh = self.mesh
        return np.column_stack([np.rint(mesh.nodes).astype(np.int64), mesh.sublattice])[~mesh.is_midside]

    def remove(self, atoms: Array) -> None:
        nodes = self.mesh.atom(atoms[:, :-1], atoms[:, -1])
        # Where the face of a slit bounds the elements, some sites have no nodes for their atoms.
        self.species[nodes[(nodes >= 0) & ~self.mesh.is_midside[nodes]]] = ABSENT

    def substitute(self, atoms: Array, element: str | None, size: float, strength: float) -> None:
        nodes = self.mesh.atom(atoms[:, :-1], atoms[:, -1])
        self.size[nodes], self.strength[nodes] = size, strength
        if element is not None or self.mesh.basis is None:
            self.species[nodes] = _species_index(element, self.elements)

    def insert(self, position: Array, beside: Array, element: str | None) -> None:
        self.added.append(AddedAtom(position, _species_index(element, self.elements), self.mesh.find(beside)[0]))


def _species_index(element: str | None, elements: Sequence[str]) -> int:
    """Return the index of the element among the potential's elements, or 0 if no element is named."""
    if element is None:
        return 0
    if not elements:
        raise InputError(f"defects: this potential has no element '{element}'. Use an EAM file, or a misfit 'size'.")
    names = [name.lower() for name in elements]
    if element.lower() not in names:
        raise unknown_name_error("defects: element", element, elements)
    return names.index(element.lower())
