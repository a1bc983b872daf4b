"""Quadratic potentials, which are defined by the Hessian of their site energy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import circulant

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Lattice
from acfem.potentials.protocol import Derivatives, Stencils


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A harmonic potential that is defined by the Hessian H of its site energy.

    The site energy is ``V = e . H e / 2``, where e is the change of the bond vectors from the undeformed crystal. The
    potential has no units.

    Parameters
    ----------
    coefficients : array_like
        Either four numbers or the matrix H. On the chain, the four numbers are alpha, beta, gamma and delta. On the
        anti-plane triangular lattice, they are alpha_0 to alpha_3, where alpha_k couples first-neighbour bonds that are
        60 k degrees apart. The matrix must be symmetric, with one row for each component of each bond, and must cover
        whole neighbour shells.

    Examples
    --------
    >>> import acfem
    >>> acfem.Quadratic([-0.99, 0.1, 0.15, -0.2]).reach(acfem.chain())  # first and second neighbours
    2.0
    """

    coefficients: Sequence[float] | Sequence[Sequence[float]] | Array

    @cached_property
    def _checked_coefficients(self) -> Array:
        try:
            given = np.array(self.coefficients, dtype=float)
        except ValueError:
            given = np.empty(0)
        symmetric = given.ndim == 2 and given.shape == given.T.shape and np.allclose(given, given.T)
        if not (given.shape == (4,) or symmetric):
            raise InputError("potential.coefficients: give four numbers, or a symmetric square matrix.")
        return given

    def reach(self, lattice: Lattice) -> float:
        """Return the radius of the last shell that the coefficients cover. Raise an `InputError` if there is none."""
        if self._checked_coefficients.ndim == 1:
            if lattice.components > 1:
                raise InputError(
                    "potential.coefficients: four coefficients describe the chain or the scalar triangular "
                    "lattice. Set lattice.components = 1, or give the whole site Hessian."
                )
            return lattice.shell_radius(2 if lattice.dim == 1 else 1)
        shell = 1
        while (size := len(lattice.bonds(lattice.shell_radius(shell))) * lattice.components) < len(
            self._checked_coefficients
        ):
            shell += 1
        if size != len(self._checked_coefficients):
            raise InputError(
                f"potential.coefficients: {len(self._checked_coefficients)} rows do not cover whole shells of bonds. "
                f"Give {size} rows for {shell} shell(s)."
            )
        return lattice.shell_radius(shell)

    def _site_hessian(self, space: int) -> Array:
        """Return the matrix H for a lattice in `space` dimensions."""
        if self._checked_coefficients.ndim == 2:
            return self._checked_coefficients
        if space == 2:
            return circulant(self._checked_coefficients[[0, 1, 2, 3, 2, 1]])
        a, b, c, d = self._checked_coefficients  # the bonds of the chain are in the order +1, -1, +2, -2
        return np.array([[1, a, d, -d], [a, 1, -d, d], [d, -d, b, c], [-d, d, c, b]])

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        """Return the site energies and their gradients, and also their second derivatives if `second` is True."""
        n, count, m = stencils.g.shape
        matrix = self._site_hessian(stencils.reference.shape[2])
        if len(matrix) != count * m:
            raise InputError("defects: a quadratic potential has no bonds to an atom off the lattice.")
        keep = np.repeat(stencils.present, m, axis=1)
        e = keep * (stencils.g if stencils.anti_plane else stencils.g - stencils.reference).reshape(n, -1)
        gradient = keep * (e @ matrix)
        hessian = None
        if second:
            masked = matrix * keep[:, :, None] * keep[:, None, :]
            hessian = np.broadcast_to(masked, (n, *matrix.shape)).reshape(n, count, m, count, m).copy()
        return Derivatives(np.sum(e * gradient, axis=1) / 2, gradient.reshape(n, count, m), hessian)


class SumOfSquares:
    """The site energy V = sum |g|^2, from which the penalties and the gradient norm are assembled."""

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        g = stencils.g
        diagonal = np.tile(2 * np.eye(g.shape[2]), (*g.shape[:2], 1, 1)) if second else None
        return Derivatives(np.einsum("nra,nra->n", g, g), 2 * g, diagonal=diagonal)
