"""A homogeneous state across one flat interface, as the solver assembles it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from acfem.arrays import Array
from acfem.coupling import Coupling
from acfem.errors import InputError
from acfem.geometry import Geometry, strip
from acfem.geometry.periodic import LEAST_PERIOD
from acfem.lattice import Lattice
from acfem.loading import HomogeneousStrain, Load
from acfem.loading.load import Matrix
from acfem.model import Model
from acfem.potentials import Potential, bonds_at, settle_spacing
from acfem.stability.strain_gradient_2d import bond_form


@dataclass(frozen=True, eq=False)
class Strip:
    """Atoms in rows up to 0 and elements above, at the deformation F. On the chain, a row is a site.

    The strip is just large enough to show every coupling between sites once, and both bulks.
    """

    lattice: Lattice
    potential: Potential
    coupling: Coupling
    F: Matrix | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "lattice", settle_spacing(self.lattice, self.potential))

    @cached_property
    def deformation(self) -> Array:
        return Load(base=self.F).path(self.lattice).start.F

    @cached_property
    def band(self) -> int:
        """No entry of the Hessian joins rows, or sites of a row, further apart."""
        return 2 * int(np.abs(bonds_at(self.potential, self.lattice, self.deformation).offsets).max())

    @property
    def centre(self) -> int:
        """Rows beyond +-centre are plain lattice or plain continuum."""
        return self.band + 2

    @cached_property
    def geometry(self) -> Geometry:
        bonds = bonds_at(self.potential, self.lattice, self.deformation)
        return strip(self.lattice, bonds, self.centre + 2 * self.band + 2, max(2 * self.band + 1, LEAST_PERIOD))

    @cached_property
    def model(self) -> Model:
        coupling = self.coupling
        if isinstance(coupling.kappa, str):
            raise InputError('coupling.kappa: this analysis needs a number, not "auto".')
        if coupling.mismatch and not self.lattice.anti_plane:
            raise InputError("coupling.mismatch: it applies only to the triangular lattice with components = 1.")
        if isinstance(coupling.mismatch, str):
            plain = replace(self, coupling=replace(coupling, mismatch=0.0))
            coupling = replace(coupling, mismatch=bond_form(plain.by_shift(plain.hessian), plain.rows).mismatch)
        return Model(
            self.geometry,
            coupling.function(self.geometry),
            self.potential,
            coupling,
            HomogeneousStrain.fixed(self.deformation),
        )

    @cached_property
    def hessian(self) -> sparse.csr_array:
        return self.model.evaluate(np.zeros(self.model.size), hessian=True).hessian.to_scipy()

    def by_shift(self, matrix: sparse.csr_array) -> Array:
        """(2 band + 1, rows m, rows m): entry [d] joins each site to the sites d - band further along the interface.

        The chain has the one shift 0.
        """
        sites = self.geometry.mesh.nodes[self.geometry.free]
        if self.lattice.dim == 1:
            return matrix.toarray()[None]
        width = self.geometry.mesh.periods[0]
        size = matrix.shape[0] // width
        assert not sites[: len(sites) // width, 0].any()  # the first column of sites comes first
        return (
            matrix[:size].toarray().reshape(size, width, size).transpose(1, 0, 2)[np.arange(-self.band, self.band + 1)]
        )

    @property
    def rows(self) -> Array:
        """The free rows, in the order of `by_shift`."""
        return np.unique(self.geometry.mesh.nodes[self.geometry.free, -1])
