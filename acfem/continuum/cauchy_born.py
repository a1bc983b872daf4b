"""The Cauchy-Born energy W(G) = V(G R), derived from any site potential.

An element is a site whose "bonds" are the columns of its deformation gradient, so it shares the assembly path.
"""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array, Width, compiled, width
from acfem.assembly import SiteTerm
from acfem.continuum.elements import Elements
from acfem.lattice import Bonds
from acfem.potentials import Derivatives, SiteEnergy, Stencils

_BATCH = 30_000  # bonds at a time, which stay in the cache


@dataclass(frozen=True, eq=False)
class CauchyBorn:
    potential: SiteEnergy
    bonds: Bonds

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        n, space, m = stencils.g.shape
        vectors, count = self.bonds.vectors, len(self.bonds)
        spread = np.kron(vectors.T, np.eye(m))  # from the columns of G to the bond vectors
        energy, gradient = np.empty(n), np.empty((n, space * m))
        hessian = np.zeros((n * second, space, m, space, m))
        for first in range(0, n, step := max(1, _BATCH // count)):
            part = slice(first, first + step)
            g = (stencils.g[part].reshape(-1, space * m) @ spread).reshape(-1, count, m)
            site = self.potential.evaluate(Stencils.perfect(g, self.bonds), second)
            energy[part], gradient[part] = site.energy, site.gradient.reshape(len(g), -1) @ spread.T
            if not second:
                continue
            flat = hessian[part].reshape(len(g), space * m, space * m)
            if site.diagonal is not None:
                _add_diagonal(np.ascontiguousarray(site.diagonal), vectors, hessian[part], width(space), width(m))
            if site.outer is not None:
                q = site.outer[1].reshape(len(g), -1) @ spread.T
                flat += (site.outer[0][:, None] * q)[:, :, None] * q[:, None, :]
            if site.hessian is not None:
                used = spread[:, : site.hessian.shape[1] * m]
                flat += used @ (site.hessian.reshape(-1, used.shape[1]) @ used.T).reshape(len(g), -1, space * m)
        return Derivatives(energy, gradient.reshape(n, space, m), hessian if second else None)

    def at(self, F: Array) -> Derivatives:
        """W, its gradient (1, space, m) and its Hessian (1, space, m, space, m) at one F."""
        axes = Bonds(np.eye(F.shape[1], dtype=int), np.eye(F.shape[1]))
        return self.evaluate(Stencils.perfect(F.T[None], axes), True)


def element_term(elements: Elements, potential: SiteEnergy, fractions: Array) -> SiteTerm:
    """sum_T fractions[T] |T| W(F + grad u), with volumes in lattice cells."""
    geometry, cells = elements.geometry, np.flatnonzero(fractions)
    space = geometry.lattice.space
    shift = elements.far_field_gradient()[cells].transpose(0, 2, 1) if geometry.screws else None
    host = np.zeros((1, space), np.int8)
    weights, density = (fractions * elements.volumes)[cells], CauchyBorn(potential, geometry.bonds)
    return SiteTerm(density, weights, elements.gradient_map(cells), np.eye(space)[None], host, host[0, :1], shift)


@compiled
def _add_diagonal(diagonal: Array, vectors: Array, hessian: Array, axes: Width, components: Width) -> None:
    for s in range(len(diagonal)):
        for r in range(len(vectors)):
            for i in range(len(axes)):
                for j in range(i + 1):
                    product = vectors[r, i] * vectors[r, j]
                    for a in range(len(components)):
                        for b in range(len(components)):
                            hessian[s, i, a, j, b] += product * diagonal[s, r, a, b]
        for i in range(len(axes)):
            for j in range(i):
                for a in range(len(components)):
                    for b in range(len(components)):
                        hessian[s, j, b, i, a] = hessian[s, i, a, j, b]
