"""The forces that BGFC subtracts where a face, or the field of a line defect, runs through the blending region.

At u = 0, BGFC subtracts the difference between the forces of the blended energy and the blended forces, (1 - beta)
f_atoms + beta f_elements. In the perfect crystal, that difference is the ghost force. Here it also contains the
spurious forces that come from the stress of the far field, from a surface stress, and from a cut across which only the
atoms have slipped.
"""

import numpy as np

from acfem.arrays import Array
from acfem.atomistic import SiteBlock, site_term
from acfem.continuum import Elements, element_term
from acfem.coupling.scheme import corner_fraction
from acfem.loading import FarField
from acfem.model.linear_terms import Forces
from acfem.potentials import ABSENT, Potential


def spurious_forces(elements: Elements, potential: Potential, path: FarField, beta: Array) -> list[Forces]:
    """Return the parts of the spurious force.

    At node i, they sum (beta_i - beta_s) dV_s over the sites s, and (beta_T - beta_i) dW_T over the cells T.
    """
    geometry, on_free = elements.geometry, elements.geometry.on_free(beta)
    blended = np.flatnonzero(beta < 1)
    sites = np.union1d(blended, geometry.ends(blended))
    sites = sites[(sites >= 0) & (geometry.species[sites] != ABSENT)]
    near = geometry.ends(sites)
    varies = np.any(np.append(beta, 1)[near] != beta[sites, None], axis=1)
    feels = np.append(geometry.altered[: len(beta)], False)[near].any(axis=1) | geometry.altered[sites]
    parts = [
        Forces(site_term(geometry, potential, path, SiteBlock(nodes), defects), -beta[nodes], on_free)
        for nodes, defects in ((sites[varies & ~feels], False), (sites[varies & feels], True))
        if len(nodes)
    ]
    in_band = np.ptp(beta[geometry.mesh.around(geometry.mesh.cells)], axis=1) > 0
    cell_beta = corner_fraction(geometry, beta)[elements.points(np.flatnonzero(in_band)).cells]
    return [*parts, Forces(element_term(elements, potential, path, in_band * 1.0), cell_beta, -on_free)]
