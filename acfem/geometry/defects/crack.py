"""A crack of finite length."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from acfem.arrays import Array
from acfem.docstrings import described
from acfem.errors import InputError
from acfem.geometry.defects.protocol import Hole, atoms_within, centre_offset, translate_centre
from acfem.geometry.sites import unique_sites
from acfem.geometry.slits import Slit
from acfem.lattice import Lattice
from acfem.lattice.lattice import SLACK
from acfem.lattice.planes import Gap, Planes
from acfem.lattice.reduction import CellChange

_TIP_LENGTH = 1.0  # the core surrounds this length at each end of the slit, in lattice constants


@described
@dataclass(frozen=True)
class Crack(Hole):
    """A crack of finite length in the plane y = 0, made by removing atoms.

    It is a slit along x in a 2D or column-periodic crystal, and a disc in 3D. For a semi-infinite crack, see
    `CrackTip`.

    Parameters
    ----------
    length : float
        The length of the slit, or the diameter of the disc, in lattice constants.
    layers : int, default 1
        The number of atomic planes that are removed.
    centre : sequence of int, optional
        The central site, in lattice coordinates. The default is the origin.
    $face_cut

    Examples
    --------
    >>> import acfem
    >>> sorted(acfem.Crack(length=4).where(acfem.triangular()).tolist())
    [[-2, 0], [-1, 0], [0, 0], [1, 0], [2, 0]]
    """

    length: float
    layers: int = 1
    centre: Sequence[int] | None = None
    cut: Gap = None

    def removed(self, lattice: Lattice) -> Array:
        return _slit_atoms(lattice, self.length, self.layers, self.cut) + centre_offset(lattice, self.centre)

    def parting(self, lattice: Lattice) -> int | None:
        return None if lattice.dim == 1 else Planes.of(lattice).faces(self.layers, self.cut)[0]

    def slit(self, lattice: Lattice) -> Slit | None:
        """Return the crack as a slit, or None if the lattice is not 2D or the crack is too short to have faces."""
        if lattice.dim != 2:
            return None
        atoms = self.removed(lattice)
        (x, y), tip = lattice.places(atoms)[:, :2].T, _TIP_LENGTH * lattice.spacing
        span, (low, high) = (x.min() + tip, x.max() - tip), Planes.of(lattice).number(np.array([y.min(), y.max()]))
        tips = unique_sites(atoms[np.minimum(x - span[0], span[1] - x) < -SLACK * tip, :-1])
        slit = Slit(lattice, (int(low) - 1, int(high) + 1), span, tips)
        return slit if span[1] - span[0] >= 2 * slit.rows.pitch else None

    def translate(self, change: CellChange) -> list["Crack"]:
        return [replace(self, centre=translate_centre(change, self.centre), cut=change.cut(self.cut))]

    def describe(self, lattice: Lattice, unit: str) -> str:
        shape = "a disc-shaped crack of diameter" if lattice.dim == 3 else "a slit of length"
        return f"{shape} {self.length * lattice.spacing:.4g} {unit}".rstrip()


@lru_cache(maxsize=8)  # a long slit is selected from a million sites, and every model needs it several times
def _slit_atoms(lattice: Lattice, length: float, layers: int, cut: Gap) -> Array:
    """Return the atoms that a crack centred on the origin removes."""
    if lattice.dim == 1:
        raise InputError("defects: a crack needs two or three dimensions. Use vacancies on the chain.")
    if layers < 1 or length < 0:
        raise InputError("defects: a crack needs layers >= 1 and length >= 0.")
    planes = Planes.of(lattice)
    low, high = planes.faces(layers, cut)
    middle = np.delete(planes.middle(layers, cut)[: lattice.dim], 1)
    margin = max(-planes.height(low), planes.height(high)) + np.linalg.norm(middle)
    ball = atoms_within(lattice, length / 2 + float(margin) / lattice.spacing)
    x = lattice.places(ball)[:, : lattice.dim]
    within = np.linalg.norm(np.delete(x, 1, axis=1) - middle, axis=1) / lattice.spacing <= length / 2 + SLACK * (
        1 + length
    )
    numbers = planes.number(x[:, 1])
    if not (within := within & (low < numbers) & (numbers < high)).any():
        raise InputError("defects.length: the crack is so short that it removes no atom. Make it longer.")
    return ball[within]
