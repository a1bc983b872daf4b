"""The Cauchy-Born energy per atom, derived from any site potential.

Its argument has a column for each axis, those of the deformation gradient G, and then one for each sublattice but the
first: its shift from that one, beyond what G gives (Olson, Li, Ortner and Van Koten, arXiv 1611.05935).
"""

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Bonds
from acfem.potentials.central_density import CentralDensity
from acfem.potentials.eam import EmbeddedAtom
from acfem.potentials.protocol import Derivatives, SiteEnergy, Stencils


class CauchyBorn:
    """As a site energy, its "bonds" are those columns. So an element shares the assembly path of a site."""

    def __init__(self, potential: SiteEnergy, bonds: Bonds) -> None:
        self.potential, self.bonds, self._central = potential, bonds, CentralDensity.of(potential, bonds)

    @property
    def cost(self) -> int:
        """As `SiteTerm` has it. A table's kernel keeps no array over the bonds."""
        is_lean = self._central is not None and isinstance(self.potential, EmbeddedAtom) and self.bonds.are_plain
        return self.bonds.vectors.shape[1] if is_lean else self.bonds.table.shape[1]

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        return self.of_columns(stencils.g, second)

    def at(self, F: Array) -> Derivatives:
        """Of a Bravais lattice: W, its gradient (1, space, m) and its Hessian (1, space, m, space, m) at one F."""
        return self.of_columns(F.T[None], True)

    def of_columns(self, columns: Array, second: bool) -> Derivatives:
        """At (n, space + S - 1, m) of them."""
        if self._central is not None and columns.shape[2] == self.bonds.vectors.shape[1]:  # not in anti-plane
            return self._central.evaluate(np.ascontiguousarray(columns), second)
        sites = [self._of_site(own, columns, second) for own in self.bonds.by_site]
        energy, gradient, hessian = (sum(parts[1:], parts[0]) / len(sites) for parts in zip(*sites, strict=True))
        return Derivatives(energy, gradient, hessian.reshape(*columns.shape, *columns.shape[1:]) if second else None)

    def _of_site(self, bonds: Bonds, columns: Array, second: bool) -> tuple[Array, Array, Array]:
        n, count, m = columns.shape
        spread = (bonds.arms.T[:, None, :, None] * np.eye(m)[:, None]).reshape(count * m, -1)  # from columns to bonds
        g = (columns.reshape(n, -1) @ spread).reshape(n, -1, m)
        site = self.potential.evaluate(Stencils.perfect(g, bonds), second)
        gradient = (site.gradient.reshape(n, -1) @ spread.T).reshape(columns.shape)
        hessian = np.zeros((n * second, count * m, count * m))
        if second and site.diagonal is not None:
            moments = (bonds.arms[:, :, None] * bonds.arms[:, None, :]).reshape(len(bonds), -1)
            blocks = (moments.T @ site.diagonal.reshape(n, -1, m * m)).reshape(n, count, count, m, m)
            hessian += blocks.transpose(0, 1, 3, 2, 4).reshape(hessian.shape)
        if second and site.outer is not None:
            q = site.outer[1].reshape(n, -1) @ spread.T
            hessian += (site.outer[0][:, None] * q)[:, :, None] * q[:, None, :]
        if second and site.hessian is not None:
            used = spread[:, : site.hessian.shape[1] * m]
            hessian += used @ (site.hessian.reshape(-1, used.shape[1]) @ used.T).reshape(n, -1, count * m)
        return site.energy, gradient, hessian
