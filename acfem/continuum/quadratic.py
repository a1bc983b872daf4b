"""The P2 element of scikit-fem, on cells in which some edges may lack their midside node.

Along such a "straight" edge the field is linear: its value at the midpoint is the mean of the values at the two ends.
This lets a P2 cell join a P1 cell continuously.
"""

from functools import cache
from typing import Any

import numpy as np
import skfem

from acfem.arrays import Array
from acfem.dimensions import DIMENSIONS
from acfem.geometry.mesh import Mesh, cell_edges


@cache
def _quadratic_element(dim: int) -> tuple[Any, Array, Array]:
    """Return the P2 element, the order of its shape functions, and the barycentric midpoints of its edges.

    The order lists the corners first, and then the edges as in `cell_edges`.
    """
    element, halves = getattr(skfem, DIMENSIONS[dim].skfem_quadratic)(), np.eye(dim + 1)[cell_edges(dim)].mean(axis=1)
    places = np.vstack([np.eye(dim + 1), halves])[:, 1:]
    return element, np.abs(places[:, None] - element.doflocs).sum(axis=2).argmin(axis=1), halves


@cache
def quadrature(dim: int, degree: int = 2) -> tuple[Array, Array]:
    """Return the barycentric quadrature points, of shape (P, dim + 1), and their weights, which sum to 1.

    The default degree of 2 is that of the square of a P2 gradient.
    """
    points, weights = skfem.quadrature.get_quadrature(_quadratic_element(dim)[0].refdom, degree)
    return np.vstack([1 - points.sum(axis=0), points]).T, weights / weights.sum()


def shape_functions(mesh: Mesh, cells: Array, hats: Array) -> tuple[Array, Array, Array]:
    """Return the nodes, values and derivatives of the L shape functions at one point in each of `cells`.

    `hats` holds the barycentric coordinates of the points, with shape (P, dim + 1). The nodes and the values have the
    shape (P, L), and a missing midside node is -1. The derivatives have the shape (P, L, dim), and are taken with
    respect to the barycentric coordinates of all corners except the first.
    """
    assert mesh.midside_nodes is not None
    corners = hats.shape[1]
    element, order, halves = _quadratic_element(corners - 1)
    found = (element.lbasis(hats[:, 1:].T, k) for k in order)
    functions = np.array([np.vstack([value, slope]) for value, slope in found]).transpose(2, 1, 0)
    straight = (mesh.midside_nodes[cells] < 0)[:, None]
    functions[..., :corners] += (functions[..., corners:] * straight) @ halves
    functions[..., corners:] *= ~straight
    return (
        np.hstack([mesh.cells[cells], mesh.midside_nodes[cells]]),
        functions[:, 0],
        functions[:, 1:].transpose(0, 2, 1),
    )
