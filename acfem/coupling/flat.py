"""First-neighbour schemes for a flat interface in the triangular lattice.

Bonds 1 to 6 run anticlockwise from +x, so bonds 2 and 3 end in the continuum.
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
    """Interface sites have weight 1/2 and take -D_5, -D_6 for bonds 2, 3; the elements start at their row."""
    mirror = np.eye(6)
    mirror[[1, 2]] = -mirror[[4, 5]]
    _require_flat(geometry, "local-reflection")
    scheme = Reconstructed([0.5], [mirror])(geometry)
    return replace(scheme, cells=np.ceil(scheme.cells))


@dataclass(frozen=True, eq=False)
class Reconstructed:
    """The method whose interface sites have the energy sum_l weights[l] V(matrices[l] g)."""

    weights: Sequence[float]
    matrices: Sequence[Array] | Sequence[Sequence[Sequence[float]]]

    @classmethod
    def grac(cls, lambdas: Sequence[float]) -> "Reconstructed":
        """The GRAC family: bond i becomes lambda_i D_(i-1) + (1 - lambda_i) D_i + lambda_i D_(i+1).

        It has no ghost forces if lambda_1 = lambda_4, the two bonds along the interface.
        """
        if len(lambdas) != 6:
            raise InputError("coupling.lambdas: give six numbers, one for each bond anticlockwise from +x.")
        return cls([1.0], [grac_matrices(np.array(lambdas, float))])

    def __call__(self, geometry: Geometry) -> Scheme:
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
    """(..., 6, 6) reconstruction matrices from (..., 6) lambdas."""
    eye = np.eye(6)
    return eye + lambdas[..., None] * (np.roll(eye, 1, axis=1) - eye + np.roll(eye, -1, axis=1))


def cancel_mismatch(geometry: Geometry, scheme: Scheme, mismatch: float) -> Scheme:
    """Subtract mismatch ((g_2 - g_3)^2 - (g_5 - g_6)^2) / 4 from the energy of the interface sites.

    The paper's remark prints 1/2, which reverses the mismatch: rows 1 and -1 each move by that amount.
    """
    above, below = np.array([0, 1, -1, 0, 0, 0]), np.array([0, 0, 0, 0, 1, -1])
    correction = Quadratic(mismatch / 2 * (np.outer(below, below) - np.outer(above, above)))
    return replace(scheme, sites=[*scheme.sites, SiteBlock(scheme.interface, potential=correction)])


def _require_flat(geometry: Geometry, name: str) -> None:
    setting = "first neighbours on the triangular lattice, with domain.shape 'half-space' or 'strip'"
    require(geometry.is_flat and first_neighbours_on_triangular(geometry), name, setting, "'grac'")
