"""The region in which a flat interface is stable, within the paper's triangle of hexagonal site Hessians.

The paper is that of Ortner, Shapeev and Zhang (arXiv 1308.3894).
"""

import numpy as np

from acfem.arrays import Array
from acfem.coupling import Coupling
from acfem.lattice import triangular
from acfem.potentials import Quadratic
from acfem.stability.interface import FlatInterface
from acfem.stability.strips import Strip


def hexagonal_coefficients(x: float, y: float) -> list[float]:
    """Return alpha_0 to alpha_3 for beta_1 = beta_3 = y / (1 - x - 2y) and beta_2 = x / (1 - x - 2y).

    The betas determine alpha_0 and alpha_1 only through their sum. We take alpha_0 = 1.
    """
    betas = np.array([y, x, y]) / (1 - x - 2 * y)
    both, alpha_2, alpha_3 = np.linalg.solve([[1, -1, -1], [1, 1, 1], [2, 4, 1]], betas)
    return [1.0, both - 1, alpha_2, alpha_3]


def stability_region(coupling: Coupling, resolution: int = 40) -> dict[str, Array]:
    """Return a table of x, y and a margin that is positive where the coupling is stable.

    The points form a grid inside the triangle in which the lattice itself is stable.
    """
    i, j = np.nonzero(np.add.outer(np.arange(resolution), np.arange(resolution)) < resolution)
    edge = 0.002
    x, y = edge + (1 - 3 * edge) * np.array([i, j]) / (resolution - 1)
    margins = []
    for point in zip(x, y / 2, strict=True):
        alphas = hexagonal_coefficients(*point)
        strip = Strip(triangular(components=1), Quadratic(alphas), coupling)
        margins.append(FlatInterface(strip).margin()[0] / np.abs(alphas).sum())
    return {"x": x, "y": y / 2, "margin": np.array(margins)}
