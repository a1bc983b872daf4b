"""The anti-plane screw dislocation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect, read_coordinates
from acfem.lattice import Lattice
from acfem.lattice.reduction import CellChange
from acfem.loading import Load
from acfem.loading.screw import ScrewField
from acfem.potentials import Abilities, Potential


@dataclass(frozen=True)
class Screw(Defect):
    """An anti-plane screw dislocation in the triangular lattice with one displacement component.

    Its far field, burgers * angle / (2 pi), is part of the reference state. It needs the potential `AntiPlaneEAM`. For
    a screw dislocation in a real crystal, see `Dislocation`.

    Parameters
    ----------
    burgers : float, default 1.0
        The Burgers vector, in the unit of the displacement. It must be a multiple of the period of the potential.
    position : sequence of float, default (1/3, 1/3)
        The position of the line in fractional lattice coordinates, which must not lie on a row of atoms. The default is
        the centre of a triangle of atoms.

    Examples
    --------
    >>> import acfem
    >>> lattice = acfem.triangular(components=1)
    >>> acfem.Screw(position=[2.33, 0.33]).where(lattice).tolist()  # the nearest site
    [[2, 0]]
    """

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
        """Do nothing, because a dislocation neither removes nor adds an atom."""

    def far_field(self, lattice: Lattice, potential: Potential, load: Load) -> ScrewField:
        self.where(lattice)  # this call checks the lattice and the position
        return ScrewField(self.burgers, np.array(self.position) @ lattice.cell)

    def require(self, abilities: Abilities) -> None:
        period = abilities.period
        if period is None or abs(self.burgers / period - round(self.burgers / period)) > 1e-9:
            raise InputError(
                "defects: a screw needs potential.kind = 'anti-plane-eam', with burgers a multiple of its period."
            )

    def translate(self, change: CellChange) -> list["Screw"]:
        """Return the screw itself, because the triangular lattice has only one cell."""
        return [self]

    def describe(self, lattice: Lattice, unit: str) -> str:
        return "a screw dislocation"
