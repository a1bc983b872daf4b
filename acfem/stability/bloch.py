"""The stability constants of the infinite lattice and of its Cauchy-Born limit.

For a wave u = a exp(i k.x), both the Hessian and the gradient norm reduce to small matrices on one site, which are
called their symbols. The symbol of the Hessian is the dynamical matrix. The stability constant gamma is its smallest
eigenvalue relative to the symbol of the norm, minimised over k. As k -> 0 along a direction n, this tends to the
smallest eigenvalue of the acoustic tensor of W.

In a crystal with a basis, the amplitude a has one vector for each sublattice, and the symbol of the norm is a matrix.
The unknowns of the long-wave limit are then the amplitude and the sublattice shifts.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from acfem.arrays import Array
from acfem.continuum import Elements
from acfem.continuum.norm import strain_scales
from acfem.dimensions import DIMENSIONS
from acfem.geometry import periodic_box
from acfem.geometry.periodic import LEAST_PERIOD
from acfem.lattice import Bonds, Lattice
from acfem.potentials import Derivatives, Potential, bonds_at, crystal_at, evaluate_perfect_site, settle_spacing
from acfem.potentials.perfect import perfect_crystal
from acfem.stability.search import refine_minimum

# In a crystal with a basis, rounding errors dominate a wave whose (wavenumber * lattice constant)^2 is below this.
_MIN_WAVENUMBER_SQUARED = 1e-6


@dataclass(frozen=True, eq=False)
class Wave:
    """A plane wave in the perfect crystal, with its stability constant `gamma`."""

    gamma: float
    wave_vector: Array  # in the first Brillouin zone; zero for a long wave
    direction: Array  # of unit length
    polarisation: Array

    @property
    def is_long(self) -> bool:
        """Whether the wave is the limit of infinite wavelength."""
        return not self.wave_vector.any()


@lru_cache(maxsize=8)
def _strain_map_of_site(lattice: Lattice) -> tuple[Array, Array, Array]:
    """Return the map from displacements to strains in the cells that belong to one site.

    The result holds the positions of the L sites that those cells touch, with shape (L, dim); the map from the S atoms
    of each such site to the strains at the P quadrature points, with shape (L, P, columns, S); and the volumes of the
    points.
    """
    box = periodic_box(lattice, lattice.nearest, [LEAST_PERIOD] * lattice.dim)
    elements, middle = Elements.of(box), np.full(lattice.dim, LEAST_PERIOD // 2)
    points = elements.points(np.flatnonzero(box.mesh.cells[:, 0] == box.mesh.find(middle)))
    sites = np.unique(box.mesh.cells[points.cells])
    rows = elements.gradient_map(points).toarray()[:, box.numbering[box.mesh.members[sites]]]
    rows = rows.reshape(len(points.cells), -1, *rows.shape[1:]) * strain_scales(lattice)[:, None, None]
    return (box.mesh.nodes[sites] - middle) @ lattice.cell, rows.transpose(2, 0, 1, 3), points.volumes * lattice.volume


class BlochAnalysis:
    """The stability of the infinite perfect crystal against plane waves, at a homogeneous deformation.

    The attribute `atomistic` is the least stable wave of any wavelength, and `cauchy_born` is the least stable long
    wave. Each has a `wave_vector`, a `direction`, a `polarisation` and a stability constant `gamma`, which is positive
    if the wave is stable. For a metal, energies are in eV, and `gamma`, stresses and moduli are in eV per cubic
    angstrom (per square angstrom for a sheet).

    Parameters
    ----------
    lattice : Lattice
        The crystal.
    potential : Potential
        The interatomic potential.
    F : array, float or None
        The deformation gradient. A number means that multiple of the identity. The default is the undeformed crystal.

    Examples
    --------
    >>> import acfem
    >>> analysis = acfem.BlochAnalysis(acfem.chain(), acfem.Quadratic([-0.99, 0.1, 0.15, -0.2]))
    >>> round(analysis.atomistic.gamma, 4), round(analysis.cauchy_born.gamma, 4)
    (0.02, 0.38)
    """

    def __init__(self, lattice: Lattice, potential: Potential, F: Array | float | None = None) -> None:
        lattice = settle_spacing(lattice, potential)
        F = lattice.identity if F is None else np.asarray(F, float)
        self.F = F * lattice.identity if F.ndim == 0 else np.atleast_2d(F)
        self.lattice, self.bonds = lattice, bonds_at(potential, lattice, self.F)
        self._potential = potential
        self._crystal = crystal_at(lattice, potential, self.F)
        self.reciprocal = 2 * np.pi * np.linalg.inv(lattice.cell).T

    @property
    def energy(self) -> float:
        """The energy per atom."""
        return self._crystal.energy

    @property
    def stress(self) -> Array:
        """The first Piola-Kirchhoff stress."""
        return self._crystal.stress

    @cached_property
    def elasticity(self) -> Array:
        """The tensor A[i, a, j, b] of second derivatives of W per volume with respect to F[a, i] and F[b, j].

        The sublattice shifts are relaxed.
        """
        return self._crystal.moduli

    @cached_property
    def _force_constants(self) -> tuple[Bonds, Array] | None:
        """The force constants from finite differences, or None if the potential has exact second derivatives."""
        return perfect_crystal(self.lattice, self._potential).force_constants(self.F, self._crystal.inner)

    @cached_property
    def _site_hessians(self) -> list[tuple[Bonds, Derivatives]]:
        """The bonds and the second derivatives of one site of each sublattice."""
        if self._force_constants is None:
            inner = self._crystal.inner
            return [
                (own, evaluate_perfect_site(self._potential, own, self.F, True, inner)) for own in self.bonds.by_site
            ]
        bonds, constants = self._force_constants
        even = ((constants + constants.transpose(0, 2, 1))[None, row[row >= 0]] / 2 for row in bonds.table)
        return [
            (own, Derivatives(np.zeros(1), K[..., 0], diagonal=K)) for own, K in zip(bonds.by_site, even, strict=True)
        ]

    def dynamical_matrix(self, k: Array) -> Array:
        """Return the symbol of the Hessian at the wave vectors k, of shape (points, dim). It has no masses.

        The result has the shape (points, S m, S m), for S sublattices and m components of the displacement.
        """
        size, m = len(self.lattice.basis), self.lattice.components
        symbol = np.zeros((len(k), size, m, size, m), complex)
        for own, (bonds, site) in enumerate(self._site_hessians):
            _add_site(symbol, own, bonds, site, _phase_minus_one(k @ (bonds.offsets @ self.lattice.cell).T))
        if self._force_constants is not None:
            symbol += self._force_constant_correction(k, *self._force_constants)
        return symbol.reshape(len(k), size * m, size * m)

    def _force_constant_correction(self, k: Array, bonds: Bonds, constants: Array) -> Array:
        """Return the part of the dynamical matrix that symmetric springs with these force constants leave out.

        It has two terms. One is the antisymmetric part of the force constants. The other uses the elements to supply
        the stiffness of long waves that the force constants lack.
        """
        lattice, dim, size = self.lattice, self.lattice.dim, len(self.lattice.basis)
        skew, phases = constants - constants.transpose(0, 2, 1), np.exp(1j * k @ (bonds.offsets @ lattice.cell).T)
        spread = np.einsum("rs,rab,rt->rsatb", np.eye(size)[bonds.joins[:, 0]], skew, np.eye(size)[bonds.joins[:, 1]])
        own = np.einsum("ri,rab,rj->iajb", bonds.vectors, constants - skew / 2, bonds.vectors) / lattice.volume / size
        strains, volumes = self._strains(k)
        slopes, lacking = strains[:, :, :dim], self._crystal.hessian[:dim, :, :dim] - own[:dim, :, :dim]
        products = np.einsum("kpis,p,kpjt->kisjt", slopes.conj(), volumes, slopes, optimize=True)
        return np.einsum("kisjt,iajb->ksatb", products, lacking, optimize=True) - np.tensordot(phases, spread, 1)

    def _strains(self, k: Array) -> tuple[Array, Array]:
        """Return the strains of a wave on each sublattice in the cells of one site, and the quadrature volumes.

        The strains have the shape (points, P, columns, S).
        """
        sites, rows, volumes = _strain_map_of_site(self.lattice)
        return np.tensordot(_phase_minus_one(k @ sites.T), rows, 1) + rows.sum(axis=0) * self.lattice.has_basis, volumes

    def _normalised_symbol(self, k: Array) -> tuple[Array, Array, Array]:
        """Return the dynamical matrix in a basis that is orthonormal in the gradient norm.

        The second result is that basis, of shape (points, S m, S m). The third marks the k at which the norm does not
        vanish.
        """
        (strains, volumes), size = self._strains(k), len(self.lattice.basis)
        weighted = (strains * np.sqrt(volumes)[:, None, None]).reshape(len(k), -1, size)
        norms, basis = np.linalg.eigh(weighted.conj().transpose(0, 2, 1) @ weighted)
        usable = (
            norms[:, :1]
            > (_MIN_WAVENUMBER_SQUARED if size > 1 else 1e-9) * self.lattice.volume / self.lattice.spacing**2
        )
        basis = basis / np.sqrt(np.where(usable, norms, 1))[:, None]
        whole = (basis[:, :, None, :, None] * np.eye(self.lattice.components)[:, None]).reshape(
            len(k), size * self.lattice.components, -1
        )
        return whole.conj().transpose(0, 2, 1) @ self.dynamical_matrix(k) @ whole, whole, usable

    def branches(self, k: Array) -> Array:
        """Return the eigenvalues relative to the gradient norm at the wave vectors k, with shape (points, S m).

        They are infinite where k is a reciprocal lattice vector.
        """
        symbol, _, usable = self._normalised_symbol(k)
        return np.where(usable, np.linalg.eigvalsh(symbol), np.inf)

    def _acoustic_tensor(self, directions: Array) -> Array:
        """Return the long-wave limit of the symbol, for the amplitude and the shifts, of shape (points, S m, S m)."""
        lattice, size = self.lattice, len(self.lattice.basis)
        spread = np.tile(np.eye(lattice.space + size - 1, size, 1 - lattice.space), (len(directions), 1, 1))
        spread[:, : lattice.space] = 0
        spread[:, : lattice.dim, 0] = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        spread /= strain_scales(lattice)[:, None]
        products = spread[:, :, :, None, None] * spread[:, None, None]
        found = np.tensordot(products, self._crystal.hessian, ((1, 3), (0, 2))).transpose(0, 1, 3, 2, 4)
        return found.reshape(len(directions), size * lattice.components, -1)

    @cached_property
    def cauchy_born(self) -> Wave:
        """The least stable long wave."""
        dim = self.lattice.dim
        side, rounds = DIMENSIONS[dim].direction_search
        grid = np.indices((2 * side + 1,) * dim).reshape(dim, -1).T / side - 1
        grid = grid[grid.max(axis=1) == 1]  # half the faces of a cube

        def least(directions: Array) -> Array:
            return np.linalg.eigvalsh(self._acoustic_tensor(directions))[:, 0]

        gamma, best = refine_minimum(least, grid[np.argsort(least(grid))[:4]], 0.9 / side, rounds)
        return Wave(
            gamma if self._crystal.is_settled else -abs(gamma),
            np.zeros(dim),
            best / np.linalg.norm(best),
            np.linalg.eigh(self._acoustic_tensor(best[None]))[1][0, :, 0],
        )

    @cached_property
    def atomistic(self) -> Wave:
        """The least stable wave of any wavelength."""
        dim, long = self.lattice.dim, self.cauchy_born
        side, rounds = DIMENSIONS[dim].wave_search

        def least(fractions: Array) -> Array:
            return self.branches(fractions @ self.reciprocal)[:, 0]

        grid = np.indices((side,) * dim).reshape(dim, -1).T / side
        values = least(grid).reshape((side,) * dim)
        lowest = np.all([values <= np.roll(values, step, axis) for axis in range(dim) for step in (1, -1)], axis=0)
        minima = np.flatnonzero(lowest.ravel() & (grid[:, 0] <= 0.5))
        starts = grid[minima[np.argsort(values.ravel()[minima])[:4]]]
        beside_long = long.direction @ np.linalg.inv(self.reciprocal)
        starts = np.vstack([starts, beside_long / np.abs(beside_long).max() / side / 2])
        gamma, best = refine_minimum(least, starts, 1 / side, rounds)
        if gamma >= long.gamma - 1e-10 * np.abs(values[np.isfinite(values)]).max():
            return long
        images = (best - np.rint(best) + np.indices((3,) * dim).reshape(dim, -1).T - 1) @ self.reciprocal
        k = images[np.linalg.norm(images, axis=1).argmin()]
        symbol, basis, _ = self._normalised_symbol(k[None])
        polarisation = basis[0] @ np.linalg.eigh(symbol[0])[1][:, 0]
        polarisation /= np.linalg.norm(polarisation)
        return Wave(
            gamma,
            k,
            k / np.linalg.norm(k),
            (polarisation / np.exp(1j * np.angle(polarisation[np.abs(polarisation).argmax()]))).real,
        )

    def dispersion(self, points: int = 60) -> dict[str, Array]:
        """Return a table of the branches from k = 0 to the edge of the Brillouin zone.

        It has `points` rows for the direction of the least stable wave, and as many for each main direction. The
        columns are `line`, which names the direction, the wavenumber `k`, and `gamma_1`, `gamma_2`, ... for the
        branches.
        """
        dim = self.lattice.dim
        lines = {"critical": self.atomistic.direction} if dim > 1 else {}
        for steps in ([1, 0, 0], [0, 1, 0]) if dim == 2 else ([1, 0, 0], [1, 1, 0], [1, 1, 1])[:dim]:
            lines["+".join(axis for axis, step in zip("xyz", steps, strict=True) if step)] = (
                np.array(steps[:dim]) / sum(steps) ** 0.5
            )
        faces = (np.indices((5,) * dim).reshape(dim, -1).T - 2) @ self.reciprocal
        faces = faces[faces.any(axis=1)]
        fraction = np.tile(np.linspace(1e-3, 1, points), len(lines))
        edges = [n / np.max(2 * faces @ n / np.sum(faces**2, axis=1)) for n in lines.values()]
        k = fraction[:, None] * np.repeat(edges, points, axis=0)
        table = {"line": np.repeat(list(lines), points), "k": np.linalg.norm(k, axis=1)}
        return table | {f"gamma_{b + 1}": values for b, values in enumerate(self.branches(k).T)}


def _add_site(symbol: Array, own: int, bonds: Bonds, site: Derivatives, phase_minus_one: Array) -> None:
    """Add the contribution of one site of the sublattice `own` to `symbol`.

    Under the wave, a bond changes by exp(i k . offset) a_end - a_own.
    """
    points, size, m = symbol.shape[:3]
    ends = np.eye(size)[bonds.joins[:, 1]].T
    d = phase_minus_one[:, None] * ends + (ends - np.eye(size)[own, :, None])  # (points, S, R)
    if site.diagonal is not None:
        blocks = site.diagonal[0].reshape(-1, m * m)
        alike = ((d.real**2 + d.imag**2).reshape(points * size, -1) @ blocks).reshape(points, size, m, m)
        for other in range(size):
            symbol[:, other, :, other] += alike[:, other]
            if other != own:  # such a bond has d = -1 on its own sublattice
                between = (d[:, other] @ blocks).reshape(points, m, m)
                symbol[:, own, :, other] -= between
                symbol[:, other, :, own] -= between.conj().transpose(0, 2, 1)
    if site.outer is not None:
        q = (d.reshape(points * size, -1) @ site.outer[1][0]).reshape(points, size, m)
        symbol += site.outer[0][0] * q.conj()[..., None, None] * q[:, None, None]
    if site.hessian is not None:
        d = d[..., : site.hessian.shape[1]]
        symbol += np.einsum("ksarb,ktr->ksatb", np.tensordot(d.conj(), site.hessian[0], 1), d)


def _phase_minus_one(phase: Array) -> Array:
    """Return exp(i phase) - 1, computed without cancellation."""
    half = np.sin(phase / 2)
    return -2 * half * half + 1j * np.sin(phase)
