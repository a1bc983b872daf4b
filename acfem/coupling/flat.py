"""Coupling methods for a flat interface in the triangular lattice with nearest-neighbour interactions.

The bonds are numbered 1 to 6 anticlockwise from +x, so bonds 2 and 3 of an interface site end in the continuum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acfem.arrays import Array
from acfem.atomistic import Reconstruction, SiteBlock
from acfem.coupling.scheme import Scheme, first_neighbours_on_triangular, interface_sites, require, sharp
from acfem.errors import InputError
from acfem.geometry import Geometry
from acfem.potentials import Quadratic


def local_reflection(geometry: Geometry) -> Scheme:
    """Return the scheme of local reflection.

    Interface sites have the weight 1/2, and replace their bonds 2 and 3 by -D_5 and -D_6. The elements start at the row
    of the interface sites.
    """
    mirror = np.eye(6)
    mirror[[1, 2]] = -mirror[[4, 5]]
    _require_flat(geometry, "local-reflection")
    scheme = Reconstructed([0.5], [mirror])(geometry)
    return replace(scheme, cells=np.ceil(scheme.cells))


@dataclass(frozen=True, eq=False)
class Reconstructed:
    """A coupling method whose interface sites have the energy sum_l weights[l] V(matrices[l] g).

    Here g holds the six bonds of a site, numbered anticlockwise from +x. Bonds 2 and 3 end in the continuum. The method
    applies to a flat interface in the triangular lattice with nearest-neighbour interactions.

    Parameters
    ----------
    weights : sequence of float
        The weight of each term of the sum.
    matrices : sequence of arrays of shape (6, 6)
        The reconstruction matrix of each term. Row i gives the new bond i as a combination of the six true bonds.

    Examples
    --------
    >>> import acfem
    >>> method = acfem.Reconstructed.grac([0, 1 / 3, 1 / 3, 0, 0, 0])  # GRAC-2/3
    >>> method.matrices[0][1].round(2).tolist()
    [0.33, 0.67, 0.33, 0.0, 0.0, 0.0]
    >>> acfem.Coupling(method).name
    'reconstruction'
    """

    weights: Sequence[float]
    matrices: Sequence[Array] | Sequence[Sequence[Sequence[float]]]

    @classmethod
    def grac(cls, lambdas: Sequence[float]) -> "Reconstructed":
        """Return the GRAC method in which bond i becomes lambda_i D_(i-1) + (1 - lambda_i) D_i + lambda_i D_(i+1).

        It has no ghost forces if lambda_1 = lambda_4. Bonds 1 and 4 are the two that lie along the interface.
        """
        if len(lambdas) != 6:
            raise InputError("coupling.lambdas: give six numbers, one for each bond anticlockwise from +x.")
        return cls([1.0], [grac_matrices(np.array(lambdas, float))])

    def __call__(self, geometry: Geometry) -> Scheme:
        """Return the `Scheme` of this method on `geometry`."""
        _require_flat(geometry, "reconstruction")
        if (
            len(self.weights) != len(self.matrices)
            or not len(self.weights)
            or any([len(row) for row in matrix] != [6] * 6 for matrix in self.matrices)
        ):
            raise InputError("coupling.matrices: give one 6 by 6 matrix for each of coupling.weights.")
        nodes = interface_sites(geometry)
        tiled = (np.tile(np.array(matrix, float), (len(nodes), 1, 1)) for matrix in self.matrices)
        stencils = (Reconstruction.from_matrices(matrices, geometry.bonds.offsets) for matrices in tiled)
        return sharp(geometry, nodes, *zip(self.weights, stencils, strict=True))


def grac_matrices(lambdas: Array) -> Array:
    """Return the reconstruction matrices of GRAC, of shape (..., 6, 6), for lambdas of shape (..., 6)."""
    eye = np.eye(6)
    return eye + lambdas[..., None] * (np.roll(eye, 1, axis=1) - eye + np.roll(eye, -1, axis=1))


def cancel_mismatch(geometry: Geometry, scheme: Scheme, mismatch: float) -> Scheme:
    """Subtract mismatch ((g_2 - g_3)^2 - (g_5 - g_6)^2) / 4 from the energy of the interface sites.

    The remark in the paper (arXiv 1308.3894) has the factor 1/2 instead of 1/4. That reverses the sign of the mismatch
    instead of cancelling it, because the coefficients of both row 1 and row -1 change.
    """
    above, below = np.array([0, 1, -1, 0, 0, 0]), np.array([0, 0, 0, 0, 1, -1])
    correction = Quadratic(mismatch / 2 * (np.outer(below, below) - np.outer(above, above)))
    return replace(scheme, sites=[*scheme.sites, SiteBlock(scheme.interface, potential=correction)])


def _require_flat(geometry: Geometry, name: str) -> None:
    setting = "first neighbours on the triangular lattice, with domain.shape 'half-space' or 'strip'"
    require(geometry.is_flat and first_neighbours_on_triangular(geometry), name, setting, "'grac'")
