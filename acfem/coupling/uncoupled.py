"""The two models that a coupling joins."""

import numpy as np

from acfem.atomistic import SiteBlock
from acfem.coupling.scheme import Scheme
from acfem.geometry import Geometry


def atomistic(geometry: Geometry) -> Scheme:
    """Every site whose stencil can reach a free one."""
    return Scheme(
        [SiteBlock(np.arange(len(geometry.mesh.nodes)))], np.zeros(len(geometry.mesh.cells)), np.empty(0, int)
    )


def cauchy_born(geometry: Geometry) -> Scheme:
    """Elements everywhere."""
    return Scheme([], np.ones(len(geometry.mesh.cells)), np.empty(0, int))
