"""Where in the paper's triangle of hexagonal site Hessians a flat interface is stable."""

import numpy as np

from acfem.arrays import Array
from acfem.coupling import Coupling
from acfem.lattice import triangular
from acfem.potentials import Quadratic
from acfem.stability.interface import FlatInterface
from acfem.stability.strips import Strip


def hexagonal_coefficients(x: float, y: float) -> list[float]:
    """alpha_0 to alpha_3 for beta_1 = beta_3 = y / (1 - x - 2y) and beta_2 = x / (1 - x - 2y).

    The betas fix only alpha_0 + alpha_1. We take alpha_0 = 1.
    """
    betas = np.array([y, x, y]) / (1 - x - 2 * y)
    both, alpha_2, alpha_3 = np.linalg.solve([[1, -1, -1], [1, 1, 1], [2, 4, 1]], betas)
    return [1.0, both - 1, alpha_2, alpha_3]


def stability_region(coupling: Coupling, resolution: int = 40) -> dict[str, Array]:
    """On a grid inside the triangle, where the lattice is stable: a margin that is positive where the coupling is."""
    i, j = np.nonzero(np.add.outer(np.arange(resolution), np.arange(resolution)) < resolution)
    edge = 0.002
    x, y = edge + (1 - 3 * edge) * np.array([i, j]) / (resolution - 1)
    margins = []
    for point in zip(x, y / 2, strict=True):
        alphas = hexagonal_coefficients(*point)
        strip = Strip(triangular(components=1), Quadratic(alphas), coupling)
        margins.append(FlatInterface(strip).margin()[0] / np.abs(alphas).sum())
    return {"x": x, "y": y / 2, "margin": np.array(margins)}
