"""The two models that a coupling joins: the fully atomistic model and the Cauchy-Born continuum."""

import numpy as np

from acfem.atomistic import SiteBlock
from acfem.coupling.scheme import Scheme
from acfem.geometry import Geometry


def atomistic(geometry: Geometry) -> Scheme:
    """Return the scheme without elements, in which every site counts whose bonds can reach a free site."""
    return Scheme(
        [SiteBlock(np.arange(len(geometry.mesh.nodes)))], np.zeros(len(geometry.mesh.cells)), np.empty(0, int)
    )


def cauchy_born(geometry: Geometry) -> Scheme:
    """Return the scheme that has elements everywhere and no atomistic sites."""
    return Scheme([], np.ones(len(geometry.mesh.cells)), np.empty(0, int))
