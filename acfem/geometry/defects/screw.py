"""The anti-plane screw dislocation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect, read_coordinates
from acfem.lattice import Lattice
from acfem.loading import Load
from acfem.loading.screw import ScrewField
from acfem.potentials import Abilities, Potential


@dataclass(frozen=True)
class Screw(Defect):
    """An anti-plane screw dislocation. Its far field burgers * angle / 2 pi is part of the reference state."""

    burgers: float = 1.0
    position: Sequence[float] = (1 / 3, 1 / 3)

    def where(self, lattice: Lattice) -> Array:
        if not lattice.anti_plane:
            raise InputError("defects: a screw is anti-plane. Use the triangular lattice with components = 1.")
        i, j = read_coordinates("defects.position", [self.position], [2], False)[0]
        if min(abs(c - round(c)) for c in (i, j, i + j)) < 1e-3:
            raise InputError("defects: the screw's position lies on a row of atoms. Try [0.333, 0.333].")
        return np.rint([[i, j]]).astype(np.int64)

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        """It changes no atom."""

    def far_field(self, lattice: Lattice, potential: Potential, load: Load) -> ScrewField:
        self.where(lattice)  # which checks the lattice and the position
        return self._elastic(lattice)

    def require(self, abilities: Abilities) -> None:
        period = abilities.period
        if period is None or abs(self.burgers / period - round(self.burgers / period)) > 1e-9:
            raise InputError(
                "defects: a screw needs potential.kind = 'anti-plane-eam', with burgers a multiple of its period."
            )

    def field(self, lattice: Lattice, sites: Array) -> Array:
        """The far-field displacement, with its jump along the negative x axis."""
        return self._elastic(lattice).shapes(sites @ lattice.cell)[0, ..., 0]

    def difference(self, lattice: Lattice, start: Array, end: Array) -> Array:
        """The elastic change of the far field from `start` to `end`, which has no jump."""
        return self._elastic(lattice).differences(start @ lattice.cell, end @ lattice.cell)[0, ..., 0]

    def _elastic(self, lattice: Lattice) -> ScrewField:
        return ScrewField(self.burgers, np.array(self.position) @ lattice.cell)

    def describe(self, lattice: Lattice, unit: str) -> str:
        return "a screw dislocation"
