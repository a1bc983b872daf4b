"""The harmonic approximation of the perfect crystal: its dynamical matrix, and its elastic constants."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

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
    of each such site to the strains at the P quadrature points, with shape (L + 1, P, columns, S); and the volumes of
    the points. The last row of the map is the sum of the others, which vanishes exactly without a basis.
    """
    box = periodic_box(lattice, lattice.nearest, [LEAST_PERIOD] * lattice.dim)
    elements, middle = Elements(box), np.full(lattice.dim, LEAST_PERIOD // 2)
    points = elements.points(np.flatnonzero(box.mesh.cells[:, 0] == box.mesh.find(middle)))
    sites = np.unique(box.mesh.cells[points.cells])
    rows = elements.gradient_map(points).toarray()[:, box.numbering[box.mesh.members[sites]]]
    rows = rows.reshape(len(points.cells), -1, *rows.shape[1:]) * strain_scales(lattice)[:, None, None]
    rows = np.concatenate([rows, rows.sum(axis=2, keepdims=True) * lattice.has_basis], axis=2)
    return (box.mesh.nodes[sites] - middle) @ lattice.cell, rows.transpose(2, 0, 1, 3), points.volumes * lattice.volume


class _ByCell(NamedTuple):
    """The parts `diagonal` and `outer` of all sites' Hessians, summed over the bonds that end in each of L cells.

    A wave multiplies each cell's entry by its phase minus one. The parts at rest are those for k = 0.
    """

    offsets: Array  # (L, dim)
    even_springs: Array  # (L, S, m, S, m) from the sublattice of the site to that of the bond's end, plus the transpose
    odd_springs: Array  # the same less the transpose
    springs_at_rest: Array  # (S, m, S, m)
    slopes: Array  # (L, S, S, m) of the density of each site
    slopes_at_rest: Array  # (S, S, m)
    curvatures: Array  # (S,) of the embedding energies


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

    @cached_property
    def _by_cell(self) -> _ByCell:
        return _gather_by_cell(self._site_hessians, self.lattice.components)

    def dynamical_matrix(self, k: Array) -> Array:
        """Return the symbol of the Hessian at the wave vectors k, of shape (points, dim). It has no masses.

        The result has the shape (points, S m, S m), for S sublattices and m components of the displacement.
        """
        size, m, cells = len(self.lattice.basis), self.lattice.components, self._by_cell
        phases = _phase_minus_one(k @ (cells.offsets @ self.lattice.cell).T)
        symbol = np.empty((len(k), size, m, size, m), complex)
        symbol.real = cells.springs_at_rest - np.tensordot(phases.real, cells.even_springs, 1)
        symbol.imag = np.tensordot(-phases.imag, cells.odd_springs, 1)
        if cells.curvatures.any():
            q = (np.tensordot(phases, cells.slopes, 1) + cells.slopes_at_rest).reshape(len(k), size, -1)
            symbol += ((q.conj().transpose(0, 2, 1) * cells.curvatures) @ q).reshape(symbol.shape)
        for own, (bonds, site) in enumerate(self._site_hessians):
            if site.hessian is not None:
                symbol += _dense_part(own, size, bonds, site.hessian[0], k @ (bonds.offsets @ self.lattice.cell).T)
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
        _, rows, volumes = _strain_map_of_site(lattice)
        slopes = np.tensordot(self._factors_of_strains(k), rows[:, :, :dim], 1)
        lacking = self._crystal.hessian[:dim, :, :dim] - own[:dim, :, :dim]
        products = np.einsum("kpis,p,kpjt->kisjt", slopes.conj(), volumes, slopes, optimize=True)
        return np.einsum("kisjt,iajb->ksatb", products, lacking, optimize=True) - np.tensordot(phases, spread, 1)

    def _norm_symbol(self, k: Array) -> Array:
        """Return the symbol of the gradient norm at the wave vectors k, with the shape (points, S, S)."""
        weights = self._factors_of_strains(k)
        return np.tensordot(weights.conj()[:, :, None] * weights[:, None], self._products_of_strains, 2)

    @cached_property
    def _products_of_strains(self) -> Array:
        _, rows, volumes = _strain_map_of_site(self.lattice)
        return np.einsum("lpis,p,npit->lnst", rows, volumes, rows, optimize=True).astype(complex)

    def _factors_of_strains(self, k: Array) -> Array:
        """Return the factors by which a wave multiplies the rows of `_strain_map_of_site`."""
        return np.column_stack([_phase_minus_one(k @ _strain_map_of_site(self.lattice)[0].T), np.ones(len(k))])


def harmonic_crystal(lattice: Lattice, potential: Potential, F: Array) -> HarmonicCrystal:
    """Return the `HarmonicCrystal`. The models of one study share it."""
    return _remembered_crystal(lattice, potential, np.asarray(F, float).tobytes())


@remembered
def _remembered_crystal(lattice: Lattice, potential: Potential, F: bytes) -> HarmonicCrystal:
    return HarmonicCrystal(lattice, potential, np.frombuffer(F).reshape(lattice.identity.shape).copy())


def _gather_by_cell(sites: Sequence[tuple[Bonds, Derivatives]], m: int) -> _ByCell:
    """Under a wave, a bond changes by (exp(i k . offset) - 1) a_end + (a_end - a_own)."""
    offsets, cells = np.unique(np.vstack([bonds.offsets for bonds, _ in sites]), axis=0, return_inverse=True)
    size, starts = len(sites), np.cumsum([0, *(len(bonds) for bonds, _ in sites)])
    springs, slopes = np.zeros((len(offsets), size, m, size, m)), np.zeros((len(offsets), size, size, m))
    at_rest, slopes_at_rest, curvatures = np.zeros(springs.shape[1:]), np.zeros(slopes.shape[1:]), np.zeros(size)
    for own, (bonds, site) in enumerate(sites):
        cell, ends = cells.ravel()[starts[own] : starts[own + 1]], bonds.joins[:, 1]
        shifts = np.eye(size)[ends] - np.eye(size)[own]
        if site.diagonal is not None:
            np.add.at(springs[:, own].swapaxes(1, 2), (cell, ends), site.diagonal[0])
            at_rest += np.einsum("rs,rab,rt->satb", shifts, site.diagonal[0], shifts, optimize=True)
        if site.outer is not None:
            np.add.at(slopes[:, own], (cell, ends), site.outer[1][0])
            slopes_at_rest[own], curvatures[own] = shifts.T @ site.outer[1][0], site.outer[0][0]
    back = springs.transpose(0, 3, 4, 1, 2)
    return _ByCell(offsets, springs + back, springs - back, at_rest, slopes, slopes_at_rest, curvatures)


def _dense_part(own: int, size: int, bonds: Bonds, hessian: Array, phases: Array) -> Array:
    """Return what the dense Hessian of one site of the sublattice `own` adds to the dynamical matrix."""
    ends = np.eye(size)[bonds.joins[: len(hessian), 1]].T
    d = _phase_minus_one(phases[:, None, : len(hessian)]) * ends + (ends - np.eye(size)[own, :, None])
    return np.einsum("ksarb,ktr->ksatb", np.tensordot(d.conj(), hessian, 1), d)


def _phase_minus_one(phase: Array) -> Array:
    """Return exp(i phase) - 1, computed without cancellation."""
    half = np.sin(phase / 2)
    return -2 * half * half + 1j * np.sin(phase)
