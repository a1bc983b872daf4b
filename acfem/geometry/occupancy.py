"""The atoms on the nodes of a mesh, while defects are being inserted."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, unknown_name_error
from acfem.geometry.defects.protocol import Defect
from acfem.geometry.mesh import Mesh
from acfem.lattice import Lattice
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
    _touched: list[Array] = field(default_factory=list)  # the nodes that the present defect has emptied or refilled

    @property
    def atoms(self) -> Array:
        mesh = self.mesh
        return np.column_stack([np.rint(mesh.nodes).astype(np.int64), mesh.sublattice])[~mesh.is_midside]

    def put(self, defects: Sequence[Defect], lattice: Lattice) -> None:
        """Insert the defects. Raise an `InputError` if one of them, or one of its parts, adds nothing to the others."""
        claims, nodes = np.zeros(len(self.species), int), []
        for defect in defects:
            self._touched = [np.empty(0, int)]
            defect.put_into(self, lattice)
            nodes.append(np.unique(np.concatenate(self._touched)))
            claims[nodes[-1]] += 1
        for k, own in reversed(list(enumerate(nodes))):
            shared = own[claims[own] > 1]
            if len(shared) and len(own) in (len(shared), len(defects[k].parts(lattice))):
                other = next(j for j, theirs in enumerate(nodes) if j != k and shared[0] in theirs)
                raise InputError(
                    f"defects: a site of defect number {k + 1} belongs to defect number {other + 1} already, so it "
                    "adds nothing. Move or remove one of them."
                )

    def remove(self, atoms: Array) -> None:
        nodes = self.mesh.atom(atoms[:, :-1], atoms[:, -1])
        # Where the face of a slit bounds the elements, some sites have no nodes for their atoms.
        self._touched.append(nodes := nodes[(nodes >= 0) & ~self.mesh.is_midside[nodes]])
        self.species[nodes] = ABSENT

    def substitute(self, atoms: Array, element: str | None, size: float, strength: float) -> None:
        self._touched.append(nodes := self.mesh.atom(atoms[:, :-1], atoms[:, -1]))
        before = self.species[nodes]
        self.size[nodes], self.strength[nodes] = size, strength
        if element is not None or self.mesh.basis is None:
            self.species[nodes] = _species_index(element, self.elements)
        if self.elements and size == strength == 1 and before[0] == self.species[nodes[0]] != ABSENT:
            raise InputError(
                f"defects.element: this site holds {self.elements[before[0]]} already, so the impurity changes "
                "nothing. Name another element, or another place or sublattice."
            )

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
