"""The P2 element of scikit-fem, on cells of which some edges may be straight.

A straight edge has no middle node: its value there is the mean of its ends. That joins a P2 cell to a P1 cell.
"""

from functools import cache
from typing import Any

import numpy as np
import skfem

from acfem.arrays import Array
from acfem.dimensions import DIMENSIONS
from acfem.geometry.mesh import Mesh, cell_edges


@cache
def _element(dim: int) -> tuple[Any, Array, Array]:
    """The element; its functions in the order corners, `cell_edges`; and each edge's half of its ends."""
    element, halves = getattr(skfem, DIMENSIONS[dim].skfem_quadratic)(), np.eye(dim + 1)[cell_edges(dim)].mean(axis=1)
    places = np.vstack([np.eye(dim + 1), halves])[:, 1:]
    return element, np.abs(places[:, None] - element.doflocs).sum(axis=2).argmin(axis=1), halves


@cache
def quadrature(dim: int, degree: int = 2) -> tuple[Array, Array]:
    """Barycentric points (P, dim + 1) and their shares of a cell. Degree 2 is that of a squared P2 gradient."""
    points, weights = skfem.quadrature.get_quadrature(_element(dim)[0].refdom, degree)
    return np.vstack([1 - points.sum(axis=0), points]).T, weights / weights.sum()


def shape_functions(mesh: Mesh, cells: Array, hats: Array) -> tuple[Array, Array, Array]:
    """At barycentric points (P, dim + 1), one in each of `cells`: the nodes (P, L), with -1 for none, their
    functions' values (P, L), and the derivatives (P, L, dim) by the hat functions of all corners but the first.
    """
    assert mesh.middles is not None
    corners = hats.shape[1]
    element, order, halves = _element(corners - 1)
    found = (element.lbasis(hats[:, 1:].T, k) for k in order)
    jets = np.array([np.vstack([value, slope]) for value, slope in found]).transpose(2, 1, 0)
    straight = (mesh.middles[cells] < 0)[:, None]
    jets[..., :corners] += (jets[..., corners:] * straight) @ halves
    jets[..., corners:] *= ~straight
    return np.hstack([mesh.cells[cells], mesh.middles[cells]]), jets[:, 0], jets[:, 1:].transpose(0, 2, 1)
