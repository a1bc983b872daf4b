"""The tip of a crack without end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Atoms, Defect
from acfem.geometry.slits import Slit
from acfem.lattice import Lattice
from acfem.lattice.frames import axes_of
from acfem.lattice.miller import indices_text
from acfem.lattice.planes import Rows
from acfem.loading import Cut, Load
from acfem.loading.anisotropy import Stroh, elasticity
from acfem.loading.crack import CrackField
from acfem.loading.slab import slab_of
from acfem.loading.stress import cauchy_stress
from acfem.potentials import Potential

_MOST_LAYERS = 199  # a blunter notch is a job for the continuum alone
_STRESS_FREE = 1e-5  # strain; the faces would release more, as an intensity that grows with the domain


@dataclass(frozen=True)
class CrackTip(Defect):
    """A crack along the negative x axis: sharp, or with an odd number of atomic `layers` removed.

    In a cubic crystal, the Miller indices of its `plane` and its `front` may stand in for the lattice's orientation.
    """

    layers: int = 0
    plane: Sequence[int] | None = None
    front: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.layers <= _MOST_LAYERS or (self.layers and not self.layers % 2):
            raise InputError(
                f"defects.layers: {self.layers} does not suit a crack tip. Use 0 for a sharp one, or an odd number up "
                f"to {_MOST_LAYERS}."
            )
        if (self.plane is None) != (self.front is None):
            raise InputError("defects.plane: a crack tip takes it together with 'front'. Give both, or neither.")

    def axes(self, lattice: Lattice) -> Array | None:
        return None if self.plane is None or self.front is None else axes_of(self.plane, self.front, "front")

    def where(self, lattice: Lattice) -> Array:
        return self.slit(lattice).tips

    def slit(self, lattice: Lattice) -> Slit:
        if lattice.dim != 2 or lattice.anti_plane:
            raise InputError(
                "defects: a crack tip needs lattice.columns = true, or the triangular lattice with two components. "
                "In a cubic crystal, its keys 'plane' and 'front' serve too."
            )
        rows, half = Rows.of(lattice), (self.layers + 1) // 2
        at_tip = range(1 - half, half) if self.layers else (0, 1)
        tips = np.array([rows.sites(row, -rows.pitch, 0)[-1] for row in at_tip])
        return Slit(lattice, (-half, max(half, 1)), (-math.inf, 0.0), tips)

    def cut(self, lattice: Lattice) -> Cut:
        return Cut(np.array([0, 0 if self.layers else self.slit(lattice).gap / 2]))

    def put_into(self, atoms: Atoms, lattice: Lattice) -> None:
        atoms.remove(atoms.sites[self.slit(lattice).covers(atoms.sites)])

    def far_field(self, lattice: Lattice, potential: Potential, load: Load) -> CrackField:
        centre, moduli = self.cut(lattice).centre, elasticity(lattice, potential)
        if np.abs(cauchy_stress(lattice, potential, lattice.identity)).max() > _STRESS_FREE * np.abs(moduli).max():
            raise InputError('lattice.spacing: a crack tip needs a crystal without stress. Set it to "relaxed".')
        field = CrackField(Stroh(moduli), centre, load.intensities(lattice, potential))
        if self.layers:
            return field
        if (energy := slab_of(lattice, potential).surface_energy()) <= 0:
            raise InputError("potential: it gives this plane no positive surface energy, so it cannot hold a crack.")
        return replace(field, first_load=field.load_releasing(2 * energy))

    def describe(self, lattice: Lattice, unit: str) -> str:
        name = f"a notch of {self.layers} atomic layer{'s' * (self.layers > 1)}" if self.layers else "a sharp crack"
        if lattice.axes is None:
            return name
        return f"{name} on {indices_text(lattice.axes[1], '()')}{indices_text(lattice.axes[2], '[]')}"
