"""The paper's analysis of a flat interface in the scalar triangular lattice."""

import numpy as np
from scipy import sparse

from acfem.coupling import Coupling
from acfem.errors import InputError
from acfem.lattice import triangular
from acfem.potentials import Quadratic
from acfem.stability.interface import FlatInterface, InterfaceMode
from acfem.stability.strain_gradient_2d import BondCoefficients, bond_form
from acfem.stability.strips import Strip


def bond_coefficients(strip: Strip) -> BondCoefficients:
    if not strip.lattice.anti_plane:
        raise InputError("lattice.components: bond coefficients describe the triangular lattice with one component.")
    return bond_form(strip.by_shift(strip.hessian), strip.rows)


def lambda_kappa(kappa: float) -> InterfaceMode:
    """The least <(K_0 + kappa S) u, u> over sum_j |D_j u|^2, j = 1 to 3, where K_0 = sum D_2 D_1 u D_1 u on row 0."""
    strip = Strip(triangular(components=1), Quadratic([0, 0, 0, 0]), Coupling("qce", kappa / 2))
    geometry = strip.geometry
    row = geometry.neighbours(strip.model.scheme.interface, np.array([[0, 0], [1, 0], [0, 1], [1, 1]]))
    here, right, up, up_right = (
        sparse.eye_array(len(geometry.free), format="csr")[geometry.numbering[k]] for k in row.T
    )
    k_0 = (up_right - up - right + here).T @ (right - here)
    # The sum over bonds is sqrt(3) times the integral of |grad u|^2.
    return FlatInterface(strip, strip.by_shift((strip.hessian + (k_0 + k_0.T) / 2).tocsr()) / 3**0.5, 0.0).mode
