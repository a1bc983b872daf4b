"""The translation of a domain and its defects from a user's cell to the primitive cell."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acfem.geometry.defects.protocol import Defect, read_coordinates
from acfem.geometry.domain import Domain
from acfem.geometry.imported import count_sites
from acfem.lattice.reduction import CellChange


def translate(change: CellChange, domain: Domain, defects: Sequence[Defect]) -> tuple[Domain, list[Defect]] | None:
    """Return the domain and the defects in the coordinates of the new cell.

    Return None if the mesh lacks the additional sites of the new cell.
    """
    has_more_sites = not np.isclose(*(abs(np.linalg.det(lattice.cell)) for lattice in change))
    mesh = domain.mesh
    if has_more_sites and not isinstance(mesh, str) and count_sites(mesh, change.new) <= count_sites(mesh, change.old):
        return None
    if len(domain.seeds):
        seeds = read_coordinates("domain.seeds", domain.seeds, [change.old.dim], True)
        domain = replace(domain, seeds=change.sites(seeds).tolist())
    return domain, [part for defect in defects for part in defect.translate(change)]
