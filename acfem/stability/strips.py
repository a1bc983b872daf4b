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
    """A homogeneously deformed crystal with one flat interface, as the input of the interface analyses.

    The rows up to 0 are atomistic, and the rows above are elements. On the chain, a row is a single site. The strip is
    just large enough to contain every interaction between sites once, and some bulk on each side of the interface.

    Parameters
    ----------
    lattice : Lattice
        A Bravais lattice in one or two dimensions.
    potential : Potential
        The interatomic potential.
    coupling : Coupling
        The coupling method and its penalty. Its `kappa` must be a number.
    F : array, float or None
        The deformation gradient. A number means that multiple of the identity. The default is the undeformed crystal.

    Examples
    --------
    >>> import acfem
    >>> strip = acfem.Strip(acfem.chain(), acfem.Quadratic([-0.9, -0.3, 0.1, 0]), acfem.Coupling("qnl"))
    >>> strip.band  # two second neighbours of one site are four sites apart
    4
    """

    lattice: Lattice
    potential: Potential
    coupling: Coupling
    F: Matrix | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "lattice", settle_spacing(self.lattice, self.potential))

    @cached_property
    def deformation(self) -> Array:
        """The deformation gradient F as a matrix."""
        return Load(base=self.F).path(self.lattice).start.F

    @cached_property
    def band(self) -> int:
        """The largest distance, in rows or in sites along a row, between two sites that the Hessian can couple."""
        return 2 * int(np.abs(bonds_at(self.potential, self.lattice, self.deformation).offsets).max())

    @property
    def centre(self) -> int:
        """The row number beyond which, on either side, the strip is pure lattice or pure continuum."""
        return self.band + 2

    @cached_property
    def geometry(self) -> Geometry:
        """The sites and the mesh of the strip, which is periodic along the interface."""
        bonds = bonds_at(self.potential, self.lattice, self.deformation)
        return strip(self.lattice, bonds, self.centre + 2 * self.band + 2, max(2 * self.band + 1, LEAST_PERIOD))

    @cached_property
    def model(self) -> Model:
        """The coupled model on the strip."""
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
        """The Hessian of the model at u = 0, as a sparse matrix."""
        return self.model.evaluate(np.zeros(self.model.size), hessian=True).hessian.to_scipy()

    def by_shift(self, matrix: sparse.csr_array) -> Array:
        """Return a matrix of the strip as one block for each shift along the interface.

        The result has the shape (2 band + 1, rows m, rows m), for m components. Block d couples each site to the sites
        that lie d - band places further along the interface. The chain has only one block, for the shift 0.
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
        """The numbers of the free rows, in the order that `by_shift` uses."""
        return np.unique(self.geometry.mesh.nodes[self.geometry.free, -1])
