"""The Cauchy-Born energy W(G) = V(G R), derived from any site potential.

An element is a site whose "bonds" are the columns of its deformation gradient, so it shares the assembly path.
"""

import numpy as np

from acfem.arrays import Array
from acfem.assembly import SiteTerm
from acfem.continuum.central import CentralDensity
from acfem.continuum.elements import Elements
from acfem.lattice import Bonds
from acfem.loading import FarField
from acfem.potentials import Derivatives, EmbeddedAtom, SiteEnergy, Stencils
from acfem.potentials.central import CentralPotential


class CauchyBorn:
    def __init__(self, potential: SiteEnergy, bonds: Bonds) -> None:
        self.potential, self.bonds = potential, bonds
        self._central = None
        if isinstance(potential, CentralPotential) and potential.is_central:
            self._central = CentralDensity(potential, bonds)

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        if self._central is not None and not stencils.anti_plane:
            return self._central.evaluate(np.ascontiguousarray(stencils.g), second)
        n, space, m = stencils.g.shape
        vectors = self.bonds.vectors
        spread = np.kron(vectors.T, np.eye(m))  # from the columns of G to the bond vectors
        g = (stencils.g.reshape(n, -1) @ spread).reshape(n, -1, m)
        site = self.potential.evaluate(Stencils.perfect(g, self.bonds), second)
        gradient = (site.gradient.reshape(n, -1) @ spread.T).reshape(n, space, m)
        if not second:
            return Derivatives(site.energy, gradient)
        hessian = np.zeros((n, space * m, space * m))
        if site.diagonal is not None:
            moments = vectors[:, :, None] * vectors[:, None, :]
            hessian += np.tensordot(site.diagonal, moments, (1, 0)).transpose(0, 3, 1, 4, 2).reshape(hessian.shape)
        if site.outer is not None:
            q = site.outer[1].reshape(n, -1) @ spread.T
            hessian += (site.outer[0][:, None] * q)[:, :, None] * q[:, None, :]
        if site.hessian is not None:
            used = spread[:, : site.hessian.shape[1] * m]
            hessian += used @ (site.hessian.reshape(-1, used.shape[1]) @ used.T).reshape(n, -1, space * m)
        return Derivatives(site.energy, gradient, hessian.reshape(n, space, m, space, m))

    def at(self, F: Array) -> Derivatives:
        """W, its gradient (1, space, m) and its Hessian (1, space, m, space, m) at one F."""
        return self.of_columns(F.T[None], True)

    def of_columns(self, columns: Array, second: bool) -> Derivatives:
        """At deformation gradients given by their columns, (n, space, m)."""
        space = columns.shape[1]
        return self.evaluate(Stencils.perfect(columns, Bonds(np.eye(space, dtype=int), np.eye(space))), second)


def element_term(elements: Elements, potential: SiteEnergy, far_field: FarField, fractions: Array) -> SiteTerm:
    """sum_T fractions[T] |T| W(grad y), with volumes in lattice cells."""
    geometry, points = elements.geometry, elements.points(np.flatnonzero(fractions))
    space, bonds = geometry.lattice.space, geometry.bonds
    shifts = None if far_field.is_homogeneous else elements.far_field_at(points, far_field)
    host = np.zeros((1, space), np.int8)
    # A table's kernel keeps no array over the bonds.
    cost = space if isinstance(potential, EmbeddedAtom) else len(bonds)
    weights, rows = fractions[points.cells] * points.volumes, elements.gradient_map(points)
    return SiteTerm(CauchyBorn(potential, bonds), weights, rows, np.eye(space)[None], host, host[0, :1], shifts, cost)
