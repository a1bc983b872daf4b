"""The continuum model, written as forms of scikit-fem.

On linear cells the gradient norm is always assembled from its form. The Cauchy-Born forms state in a readable way what
the compiled `element_term` computes. The setting `domain.assembly = "scikit-fem"` selects them. In every form,
`w.share` is the weight of the cell.
"""

import math
from typing import Any

import numpy as np
import skfem
from skfem.helpers import ddot, dot, grad

from acfem.arrays import Array
from acfem.assembly import Assembly
from acfem.continuum.elements import Elements
from acfem.loading import FarField, Loading
from acfem.potentials import CauchyBorn, SiteEnergy


@skfem.BilinearForm
def gradient_norm(u: Any, v: Any, w: Any) -> Array:
    """Return the integrand grad u . grad v of the gradient norm."""
    return w.share * dot(grad(u), grad(v))


@skfem.Functional
def energy(w: Any) -> Array:
    """Return the integrand W(grad y) of the energy."""
    return w.share * w.density


@skfem.LinearForm
def residual(v: Any, w: Any) -> Array:
    """Return the integrand P : grad v, with the first Piola-Kirchhoff stress P = W'(grad y)."""
    return w.share * ddot(w.stress, grad(v))


@skfem.BilinearForm
def tangent(u: Any, v: Any, w: Any) -> Array:
    """Return the integrand grad v : A : grad u, with A = W''(grad y)."""
    return w.share * np.einsum("ai...,aibj...,bj...->...", grad(v), w.elasticity, grad(u))


class CauchyBornForms:
    """The energy term sum_T fractions[T] |T| W(grad y) of a model, assembled by scikit-fem."""

    def __init__(self, elements: Elements, potential: SiteEnergy, far_field: FarField, fractions: Array) -> None:
        lattice, scalar, cells = elements.geometry.lattice, elements.basis, np.flatnonzero(fractions)
        self._elements, self._density = elements, CauchyBorn(potential, elements.geometry.bonds)
        element = skfem.ElementVector(scalar.elem, lattice.components)
        self._basis = skfem.CellBasis(
            scalar.mesh, element, scalar.mapping, elements=cells, quadrature=scalar.quadrature, disable_doflocs=True
        )
        self._unknowns = elements.unknowns(self._basis)
        self._fraction = fractions[cells, None] / abs(np.linalg.det(lattice.cell))  # W is per lattice cell
        self._axes = np.tile(np.eye(lattice.space), (len(cells), 1, 1))
        self._shifts = None if far_field.is_homogeneous else elements.far_field_gradients(far_field)[:, cells]

    def add(self, u: Array, load: Loading, into: Assembly) -> None:
        dim = self._elements.geometry.lattice.dim
        unrelaxed = load.deformed(self._axes, self._shifts)  # (T, space, m) the columns of grad y
        columns = unrelaxed.copy()
        columns[:, :dim] += grad(self._basis.interpolate(np.where(self._unknowns < 0, 0, u.ravel()[self._unknowns])))[
            ..., 0
        ].T
        found = self._density.of_columns(columns, into.hessian is not None or into.rate is not None)
        into.energy += self._integral(found.energy - self._density.of_columns(unrelaxed, False).energy)
        into.roundoff += 1e-15 * self._integral(np.abs(found.energy))
        into.gradient += self._forces(found.gradient[:, :dim], u.shape)
        if into.rate is not None and into.velocity is not None:
            stress_rate = found.times(load.deformation_rate(into.velocity, self._axes, self._shifts))
            into.rate += self._forces(stress_rate[:, :dim], u.shape)
        if into.hessian is not None:
            elasticity = found.dense()[:, :dim, :, :dim].T[..., None]
            matrix = self._elements.assemble(tangent, self._basis, share=self._fraction, elasticity=elasticity)
            into.hessian.values[:] += into.hessian.pattern.holding(matrix).values

    def _integral(self, density: Array) -> float:
        return float(energy.assemble(self._basis, share=self._fraction, density=density[:, None]))

    def _forces(self, stress: Array, shape: tuple[int, ...]) -> Array:
        """Return the gradient of the energy on the free nodes, given the stress in each cell."""
        local = residual.assemble(self._basis, share=self._fraction, stress=stress.T[..., None])
        free = self._unknowns >= 0
        return np.bincount(self._unknowns[free], local[free], math.prod(shape)).reshape(shape)
