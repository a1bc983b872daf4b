"""Coupling methods that change gradually from atoms to elements across a blending region."""

from dataclasses import dataclass

import numpy as np

from acfem.atomistic import SiteBlock
from acfem.coupling.scheme import Scheme, corner_fraction, require
from acfem.errors import InputError
from acfem.geometry import Geometry
from acfem.geometry.mesh import cell_reach


@dataclass(frozen=True)
class Blended:
    """The blended coupling methods: B-QCE, and BGFC (blending with ghost force correction).

    Sites have the weight 1 - beta, and elements have the weight beta. The blending function beta rises as a cubic from
    0 to 1, which it reaches at the edge of the core. It depends on the Euclidean distance, because the corners of a
    hexagon would add ghost forces. The method applies to finite domains.

    Parameters
    ----------
    corrected : bool
        Whether the ghost forces of the perfect crystal are subtracted. True gives BGFC, and False gives B-QCE.
    blend : float
        The width of the blending region, as a fraction of the distance from the defects to the edge of the core. It
        must be above 0 and at most 1. The default is 0.6.

    Examples
    --------
    >>> import acfem
    >>> acfem.Coupling(acfem.Blended(corrected=True, blend=0.5)).name
    'bgfc'
    """

    corrected: bool
    blend: float = 0.6

    def __call__(self, geometry: Geometry) -> Scheme:
        """Return the `Scheme` of this method on `geometry`."""
        require(geometry.core > 0, "bgfc" if self.corrected else "bqce", "finite domains", "'grac' or 'qce'")
        if not 0 < self.blend <= 1:
            raise InputError(f"coupling.blend: {self.blend:g} is not a fraction of the core. Use 0 to 1, such as 0.6.")
        lattice, distance = geometry.lattice, geometry.straight
        outer = distance[~geometry.in_core].min()
        clear = geometry.clearance + 1.001 * cell_reach(lattice) if geometry.clearance >= 0 else 0
        inner = outer - self.blend * max(outer - clear, 1e-9)
        s = np.clip((distance - inner) / (outer - inner), 0, 1)
        beta = s * s * (3 - 2 * s)
        beta[beta > 1 - 1e-12] = 1
        sites = np.flatnonzero(beta < 1)
        band = sites[beta[sites] > 0]
        return Scheme([SiteBlock(sites, 1 - beta[sites])], corner_fraction(geometry, beta), band, self.corrected, beta)
