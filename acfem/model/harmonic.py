"""The harmonic approximation of the perfect crystal: its dynamical matrix, and its elastic constants."""

from functools import cached_property, lru_cache

import numpy as np

from acfem.arrays import Array
from acfem.caching import remembered
from acfem.continuum import Elements
from acfem.continuum.norm import strain_scales
from acfem.geometry import periodic_box
from acfem.geometry.periodic import LEAST_PERIOD
from acfem.lattice import Bonds, Lattice
from acfem.potentials import Derivatives, Potential, bonds_at, crystal_at, evaluate_perfect_site, settle_spacing
from acfem.potentials.perfect import perfect_crystal


@lru_cache(maxsize=8)
def _strain_map_of_site(lattice: Lattice) -> tuple[Array, Array, Array]:
    """Return the map from displacements to strains in the cells that belong to one site.

    The result holds the positions of the L sites that those cells touch, with shape (L, dim); the map from the S atoms
    of each such site to the strains at the P quadrature points, with shape (L, P, columns, S); and the volumes of the
    points.
    """
    box = periodic_box(lattice, lattice.nearest, [LEAST_PERIOD] * lattice.dim)
    elements, middle = Elements(box), np.full(lattice.dim, LEAST_PERIOD // 2)
    points = elements.points(np.flatnonzero(box.mesh.cells[:, 0] == box.mesh.find(middle)))
    sites = np.unique(box.mesh.cells[points.cells])
    rows = elements.gradient_map(points).toarray()[:, box.numbering[box.mesh.members[sites]]]
    rows = rows.reshape(len(points.cells), -1, *rows.shape[1:]) * strain_scales(lattice)[:, None, None]
    return (box.mesh.nodes[sites] - middle) @ lattice.cell, rows.transpose(2, 0, 1, 3), points.volumes * lattice.volume


class HarmonicCrystal:
    """The infinite perfect crystal at the deformation gradient F, for small displacements."""

    # Force constants from differences end at the potential's range. The stiffness that long waves then lack decides
    # their stability, so it is supplied. That costs the short waves up to half a per cent of their frequency.
    has_exact_long_waves = True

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
        if not self.has_exact_long_waves:
            return -np.tensordot(phases, spread, 1)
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


def harmonic_crystal(lattice: Lattice, potential: Potential, F: Array) -> HarmonicCrystal:
    """Return the `HarmonicCrystal`. The models of one study share it."""
    return _remembered_crystal(lattice, potential, np.asarray(F, float).tobytes())


@remembered
def _remembered_crystal(lattice: Lattice, potential: Potential, F: bytes) -> HarmonicCrystal:
    return HarmonicCrystal(lattice, potential, np.frombuffer(F).reshape(lattice.identity.shape).copy())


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
