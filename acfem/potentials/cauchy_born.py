"""The Cauchy-Born energy per atom, derived from any site potential.

Its argument is a set of vectors that the code calls "columns". The first are the columns of the deformation gradient G.
One more follows for each sublattice after the first: its shift relative to the first sublattice, in addition to the
motion that G gives (Olson, Li, Ortner and Van Koten, arXiv 1611.05935).
"""

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Bonds
from acfem.potentials.central_density import CentralDensity
from acfem.potentials.eam import EmbeddedAtom
from acfem.potentials.protocol import Derivatives, SiteEnergy, Stencils


class CauchyBorn:
    """The Cauchy-Born energy in the form of a site energy, whose "bonds" are the columns of its argument.

    A finite element is therefore assembled by the same code as an atomistic site.
    """

    def __init__(self, potential: SiteEnergy, bonds: Bonds) -> None:
        self.potential, self.bonds, self._central = potential, bonds, CentralDensity.of(potential, bonds)
        self._to_bonds: dict[int, list[Array]] = {}  # the maps from columns of m components to each sublattice's bonds

    @property
    def cost(self) -> int:
        """The number of bonds per site for which an evaluation stores arrays, as `SiteTerm.cost` needs it.

        The kernel for an EAM table stores no array over the bonds, so only the columns count there.
        """
        uses_table_kernel = self._central is not None and isinstance(self.potential, EmbeddedAtom)
        return self.bonds.vectors.shape[1] if uses_table_kernel else self.bonds.table.shape[1]

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        return self.of_columns(stencils.g, second)

    def at(self, F: Array) -> Derivatives:
        """Return the energy W of a Bravais lattice at one F, with its derivatives.

        The gradient has shape (1, space, m), and the Hessian has shape (1, space, m, space, m).
        """
        return self.of_columns(F.T[None], True)

    def of_columns(self, columns: Array, second: bool) -> Derivatives:
        """Return the energy per atom and its derivatives for n sets of columns, of shape (n, space + S - 1, m)."""
        # The fast method does not apply to an anti-plane model.
        if self._central is not None and columns.shape[2] == self.bonds.vectors.shape[1]:
            return self._central.evaluate(np.ascontiguousarray(columns), second)
        m = columns.shape[2]
        if m not in self._to_bonds:
            self._to_bonds[m] = [np.kron(own.arms.T, np.eye(m)) for own in self.bonds.by_site]
        pairs = zip(self.bonds.by_site, self._to_bonds[m], strict=True)
        sites = [self._evaluate_sublattice(own, to_bonds, columns, second) for own, to_bonds in pairs]
        energy, gradient, hessian = (sum(parts[1:], parts[0]) / len(sites) for parts in zip(*sites, strict=True))
        return Derivatives(energy, gradient, hessian.reshape(*columns.shape, *columns.shape[1:]) if second else None)

    def _evaluate_sublattice(
        self, bonds: Bonds, to_bonds: Array, columns: Array, second: bool
    ) -> tuple[Array, Array, Array]:
        """Return the site energy of one sublattice, and its gradient and Hessian with respect to the columns."""
        n, count, m = columns.shape
        g = (columns.reshape(n, -1) @ to_bonds).reshape(n, -1, m)
        site = self.potential.evaluate(Stencils.perfect(g, bonds), second)
        gradient = (site.gradient.reshape(n, -1) @ to_bonds.T).reshape(columns.shape)
        hessian = np.zeros((n * second, count * m, count * m))
        if second and site.diagonal is not None:
            moments = (bonds.arms[:, :, None] * bonds.arms[:, None, :]).reshape(len(bonds), -1)
            blocks = (moments.T @ site.diagonal.reshape(n, -1, m * m)).reshape(n, count, count, m, m)
            hessian += blocks.transpose(0, 1, 3, 2, 4).reshape(hessian.shape)
        if second and site.outer is not None:
            q = site.outer[1].reshape(n, -1) @ to_bonds.T
            hessian += (site.outer[0][:, None] * q)[:, :, None] * q[:, None, :]
        if second and site.hessian is not None:
            used = to_bonds[:, : site.hessian.shape[1] * m]
            hessian += used @ (site.hessian.reshape(-1, used.shape[1]) @ used.T).reshape(n, -1, count * m)
        return site.energy, gradient, hessian
