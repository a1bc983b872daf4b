"""A scalar Hessian on the triangular lattice, written as first-order bond terms and squares of strain gradients.

    <Hu, u> = sum_x sum_j c_j(x) |D_j u(x)|^2 + sum of c |linear form that vanishes on affine u|^2

H is a sum of terms -H_pq (u_p - u_q)^2. The segment from p to q crosses some triangles, and u_p - u_q is the mean of
the directional derivative over them. The square of this mean equals the mean of the squares minus the variance. The
squares are combinations of squared differences along edges, and the variance is a sum of squared jumps of the gradient.

For nearest neighbours, this gives the unique representation of Ortner, Shapeev and Zhang (arXiv 1308.3894). For a
longer range, it gives the representation of their appendix, with straight paths.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from acfem.arrays import Array


@dataclass(frozen=True, eq=False)
class Square:
    """The term coefficient * (sum_k weights[k] u(sites[k]))^2, repeated at every site along the interface."""

    coefficient: float
    sites: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class BondCoefficients:
    """The coefficients c_j of the bond terms in each row, and the squares of strain gradients."""

    rows: Array
    c: Array  # (rows, 3) for the bonds a_1 = (1, 0), a_2 = (0, 1) and a_3 = (-1, 1) that start in each row
    squares: list[Square]

    @property
    def mismatch(self) -> float:
        """The coefficient c_1 in row 1 minus c_1 in row -1. Unless it is zero, no penalty restores full stability."""
        return float(self.c[self.rows == 1, 0][0] - self.c[self.rows == -1, 0][0])


def bond_form(hessian: Array, rows: Array) -> BondCoefficients:
    """Return the bond coefficients of a Hessian that is given in the form of `Strip.by_shift`."""
    band = len(hessian) // 2
    c, squares = np.zeros((len(rows), 3)), []
    for shift, start, end in np.argwhere(np.abs(hessian) > 1e-14 * np.abs(hessian).max()):
        i, j = int(shift) - band, int(end - start)
        if (j, i) <= (0, 0):
            continue
        weight, edges = -hessian[shift, start, end], np.array([i * (i + j), j * (i + j), -i * j])
        pieces = list(_crossed_triangles(i, j))
        for fraction, corners, _ in pieces:
            low, top = corners[:, 1].min(), int(np.median(corners[:, 1]))
            for bond, row in enumerate((top, low, low)):
                if edges[bond]:
                    c[start + row, bond] += weight * fraction * edges[bond]
        for (fraction, corners, slope), (other_fraction, other_corners, other_slope) in itertools.combinations(
            pieces, 2
        ):
            sites = np.vstack([corners, other_corners]) + np.array([0, rows[start]])
            squares.append(Square(-weight * fraction * other_fraction, sites, np.append(slope, -other_slope)))
    complete = slice(band, -band)
    return BondCoefficients(rows[complete], c[complete], squares)


def _crossed_triangles(i: int, j: int) -> Iterator[tuple[float, Array, Array]]:
    """Yield the triangles that the segment from 0 to (i, j) crosses.

    Each is given by the fraction of the segment that lies in it, its corners, and their weights in (i, j) . grad u.
    """
    cuts = sorted({Fraction(k, abs(n)) for n in (i, j, i + j) if n for k in range(abs(n) + 1)})
    for a, b in itertools.pairwise(cuts):
        (x, dx), (y, dy) = divmod((a + b) / 2 * i, 1), divmod((a + b) / 2 * j, 1)
        if dx + dy <= 1:
            yield float(b - a), np.array([[x, y], [x + 1, y], [x, y + 1]]), np.array([-i - j, i, j])
        else:
            yield float(b - a), np.array([[x + 1, y + 1], [x, y + 1], [x + 1, y]]), np.array([i + j, -i, -j])
