"""The tip of a crack without end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect, describe_cut
from acfem.geometry.slits import Slit
from acfem.lattice import Lattice
from acfem.lattice.frames import axes_of
from acfem.lattice.miller import display_direction, display_plane, indices_text
from acfem.lattice.planes import Gap, Planes, Rows
from acfem.lattice.reduction import CellChange
from acfem.loading import Cut, Load
from acfem.loading.anisotropy import Stroh, elasticity
from acfem.loading.crack import CrackField
from acfem.loading.stress import cauchy_stress
from acfem.potentials import Potential

_MOST_LAYERS = 199  # a blunter notch is a job for the continuum alone
_STRESS_FREE = 1e-5  # strain; the faces would release more, as an intensity that grows with the domain


@dataclass(frozen=True)
class CrackTip(Defect):
    """A crack along the negative x axis: sharp, or with some atomic `layers` removed.

    The Miller indices of its `plane` and its `front` may stand in for the lattice's orientation. With a basis, `cut`
    chooses the gap between planes at which its lower face lies.
    """

    layers: int = 0
    plane: Sequence[int] | None = None
    front: Sequence[int] | None = None
    cut: Gap = None

    def __post_init__(self) -> None:
        if not 0 <= self.layers <= _MOST_LAYERS:
            raise InputError(
                f"defects.layers: {self.layers} does not suit a crack tip. Use 0 (sharp) to {_MOST_LAYERS}."
            )
        if (self.plane is None) != (self.front is None):
            raise InputError("defects.plane: a crack tip takes it together with 'front'. Give both, or neither.")

    def axes(self, lattice: Lattice) -> Array | None:
        return None if self.plane is None or self.front is None else axes_of(lattice, self.plane, self.front, "front")

    def parting(self, lattice: Lattice) -> int:
        return self.slit(lattice).planes[0]

    def where(self, lattice: Lattice) -> Array:
        return self.slit(lattice).tips

    def slit(self, lattice: Lattice) -> Slit:
        if lattice.dim != 2 or lattice.anti_plane:
            raise InputError(
                "defects: a crack tip needs lattice.columns = true, or the triangular lattice with two components. "
                "Its keys 'plane' and 'front' serve too."
            )
        slit = Slit(lattice, Planes.of(lattice).faces(self.layers, self.cut), (-math.inf, 0.0), np.empty(0))
        rows, (low, high) = Rows.of(lattice), slit.faces
        at_tip = range(low + 1, high) if self.layers and not lattice.has_basis else range(low, high + 1)
        return replace(slit, tips=np.array([rows.sites(row, -rows.pitch, 0)[-1] for row in at_tip]))

    def branch_cut(self, lattice: Lattice) -> Cut:
        """Midway between the faces, but below the centre of the sites that hold the upper one."""
        slit = self.slit(lattice)
        upper = slit.faces[1] * slit.rows.spacing + lattice.basis[:, 1].mean()
        highest = (upper + Planes.of(lattice).above(slit.planes[0])) / 2
        return Cut(np.array([0, min(sum(slit.heights) / 2, highest)]), is_sharp=not self.layers)

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        present = atoms.atoms
        atoms.remove(present[self.slit(lattice).lacks(present)])

    def complete_load(self, load: Load, lattice: Lattice) -> Load:
        return load  # the intensity is mode I by default

    def far_field(self, lattice: Lattice, potential: Potential, load: Load) -> CrackField:
        centre, moduli = self.branch_cut(lattice).centre, elasticity(lattice, potential)
        if np.abs(cauchy_stress(lattice, potential, lattice.identity)).max() > _STRESS_FREE * np.abs(moduli).max():
            raise InputError('lattice.spacing: a crack tip needs a crystal without stress. Set it to "relaxed".')
        field = CrackField(Stroh(moduli), centre, load.intensities(lattice, potential))
        if self.layers:
            return field
        if (energy := self.slab(lattice, potential).surface_energy()) <= 0:
            raise InputError("potential: it gives this plane no positive surface energy, so it cannot hold a crack.")
        return replace(field, first_load=field.load_releasing(2 * energy))

    def translate(self, change: CellChange) -> list["CrackTip"]:
        return [replace(self, cut=change.cut(self.cut))]

    def describe(self, lattice: Lattice, unit: str) -> str:
        name = f"a notch of {self.layers} atomic layer{'s' * (self.layers > 1)}" if self.layers else "a sharp crack"
        if lattice.axes is None:
            return name
        plane, front = display_plane(lattice, lattice.axes[1]), display_direction(lattice, lattice.axes[2])
        return f"{name} on {indices_text(plane, '()')}{indices_text(front, '[]')}{describe_cut(self.cut)}"
