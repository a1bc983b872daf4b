"""Couplings that fade from atoms to elements over a band."""

from dataclasses import dataclass

import numpy as np

from acfem.atomistic import SiteBlock
from acfem.coupling.scheme import Scheme, corner_share, require
from acfem.errors import InputError
from acfem.geometry import Geometry
from acfem.geometry.mesh import cell_reach


@dataclass(frozen=True)
class Blended:
    """Sites have weight 1 - beta and elements beta: B-QCE, or BGFC if `corrected`.

    beta is a cubic step in the straight distance, since the kinks of a hexagon would add ghost forces. It
    reaches 1 at the edge of the core. `blend` is the band's share of the way from the defects to that edge.
    """

    corrected: bool
    blend: float = 0.6

    def __call__(self, geometry: Geometry) -> Scheme:
        require(geometry.core > 0, "bgfc" if self.corrected else "bqce", "finite domains", "'grac' or 'qce'")
        if not 0 < self.blend <= 1:
            raise InputError(f"coupling.blend: {self.blend:g} is not a share of the core. Use 0 to 1, such as 0.6.")
        lattice, distance = geometry.lattice, geometry.straight
        outer = distance[~geometry.in_core].min()
        clear = geometry.clearance + 1.001 * cell_reach(lattice) if geometry.clearance >= 0 else 0
        inner = outer - self.blend * max(outer - clear, 1e-9)
        s = np.clip((distance - inner) / (outer - inner), 0, 1)
        beta = s * s * (3 - 2 * s)
        beta[beta > 1 - 1e-12] = 1
        sites = np.flatnonzero(beta < 1)
        band = sites[beta[sites] > 0]
        return Scheme([SiteBlock(sites, 1 - beta[sites])], corner_share(geometry, beta), band, self.corrected, beta)
