"""The analysis of a flat interface in the scalar triangular lattice, after arXiv 1308.3894."""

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
    """Return the Hessian at a flat interface as a sum of bond terms and squares of strain gradients.

    The form is `<Hu, u> = sum_x sum_j c_j(x) |D_j u(x)|^2`, plus squares of expressions that vanish for affine u. With
    nearest neighbours it is unique. With a longer range it depends on the paths that are chosen for long bonds, and
    acfem takes straight ones.

    Parameters
    ----------
    strip : Strip
        A flat interface in the triangular lattice with `components=1`.

    Returns
    -------
    BondCoefficients
        `c`, of shape (rows, 3), holds the coefficients of the bonds (1, 0), (0, 1) and (-1, 1) that start in each of
        the `rows`, in units of energy per length squared. `squares` lists the strain-gradient terms. `mismatch` is
        c_1 in row 1 minus c_1 in row -1. Unless it is zero, no penalty makes the coupling as stable as the lattice.

    Examples
    --------
    >>> import acfem
    >>> strip = acfem.Strip(acfem.triangular(components=1), acfem.Quadratic([1, -1, 0, 0]), acfem.Coupling("grac"))
    >>> round(acfem.bond_coefficients(strip).mismatch, 6)
    1.0
    """
    if not strip.lattice.anti_plane:
        raise InputError("lattice.components: bond coefficients describe the triangular lattice with one component.")
    return bond_form(strip.by_shift(strip.hessian), strip.rows)


def lambda_kappa(kappa: float) -> InterfaceMode:
    """Return the stability constant of the model operator K_0 + kappa S of a flat interface.

    It is the minimum of `<(K_0 + kappa S) u, u> / sum_j |D_j u|^2`, with j = 1 to 3, on the scalar triangular lattice.
    Here <K_0 u, u> is the sum of D_2 D_1 u D_1 u over row 0, and S is the full penalty on that row. The constant is
    negative for every kappa, and tends to zero like kappa^-2 (Ortner, Shapeev and Zhang, arXiv 1308.3894).

    Parameters
    ----------
    kappa : float
        The factor on S in the Hessian, which is twice the `kappa` of a `Coupling`. It has no unit.

    Returns
    -------
    InterfaceMode
        `gamma` is the constant, which has no unit. `wavenumber` is that of the least stable mode, per site along the
        interface, and `profile` holds its complex amplitudes in the `rows`.

    Examples
    --------
    >>> import acfem
    >>> round(acfem.lambda_kappa(0.1).gamma, 4)
    -0.0024
    """
    strip = Strip(triangular(components=1), Quadratic([0, 0, 0, 0]), Coupling("qce", kappa / 2))
    geometry = strip.geometry
    row = geometry.neighbours(strip.model.scheme.interface, np.array([[0, 0], [1, 0], [0, 1], [1, 1]]))
    here, right, up, up_right = (
        sparse.eye_array(len(geometry.free), format="csr")[geometry.numbering[k]] for k in row.T
    )
    k_0 = (up_right - up - right + here).T @ (right - here)
    # The sum over bonds is sqrt(3) times the integral of |grad u|^2.
    return FlatInterface(strip, strip.by_shift((strip.hessian + (k_0 + k_0.T) / 2).tocsr()) / 3**0.5, 0.0).mode
