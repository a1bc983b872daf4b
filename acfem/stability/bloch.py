"""The stability constants of the infinite lattice and of its Cauchy-Born limit.

For a wave u = a exp(i k.x), both the Hessian and the gradient norm reduce to one site: gamma is the least
eigenvalue of the dynamical matrix over the norm's symbol, minimised over k. As k -> 0 along n, that tends to
the least eigenvalue of the acoustic tensor of W.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from acfem.arrays import Array
from acfem.continuum import CauchyBorn, Elements
from acfem.dimensions import DIMENSIONS
from acfem.geometry import periodic_box
from acfem.geometry.periodic import LEAST_PERIOD
from acfem.lattice import Bonds, Lattice
from acfem.potentials import Derivatives, Potential, bonds_at, homogeneous, spaced
from acfem.potentials.outside import OutsidePotential
from acfem.stability.search import zoom


@dataclass(frozen=True, eq=False)
class Wave:
    gamma: float
    wave_vector: Array  # in the first Brillouin zone; zero for a long wave
    direction: Array  # of unit length
    polarisation: Array

    @property
    def is_long(self) -> bool:
        return not self.wave_vector.any()


@lru_cache(maxsize=8)
def _unit_cells(lattice: Lattice) -> tuple[Array, Array, Array]:
    """The corners, hat gradients and volumes of the cells that belong to one site."""
    box = periodic_box(lattice, lattice.bonds(lattice.shell_radius(1)), [LEAST_PERIOD] * lattice.dim)
    elements, own = Elements.of(box), box.mesh.cells[:, 0] == 0
    return box.mesh.edges[own] @ lattice.cell, elements.gradients[own], elements.volumes[own] * lattice.volume


class BlochAnalysis:
    """The perfect crystal at the deformation F, by default undeformed."""

    def __init__(self, lattice: Lattice, potential: Potential, F: Array | float | None = None) -> None:
        lattice = spaced(lattice, potential)
        F = lattice.identity if F is None else np.asarray(F, float)
        self.F = F * lattice.identity if F.ndim == 0 else np.atleast_2d(F)
        self.lattice, self.bonds = lattice, bonds_at(potential, lattice, self.F)
        self._potential = potential
        self._density = CauchyBorn(potential, self.bonds).at(self.F)
        self.reciprocal = 2 * np.pi * np.linalg.inv(lattice.cell).T

    @property
    def stress(self) -> Array:
        """The first Piola-Kirchhoff stress."""
        return self._density.gradient[0].T / self.lattice.volume

    @cached_property
    def elasticity(self) -> Array:
        """A[i, a, j, b], the second derivative of W per volume by F[a, i] and F[b, j]."""
        return self._density.dense()[0] / self.lattice.volume

    @cached_property
    def _springs(self) -> tuple[Bonds, Derivatives]:
        """The bonds of a site, with its second derivatives."""
        if not isinstance(self._potential, OutsidePotential):
            return self.bonds, homogeneous(self._potential, self.bonds, self.F)
        bonds, constants = self._potential.force_constants(self.lattice, self.F)
        return bonds, Derivatives(np.zeros(1), np.zeros((1, len(bonds), 3)), diagonal=constants[None])

    def dynamical_matrix(self, k: Array) -> Array:
        """(points, m, m) the Hessian's symbol at wave vectors (points, dim)."""
        (bonds, site), m = self._springs, self.lattice.components
        d = _less_one(k @ bonds.vectors[:, : self.lattice.dim].T)
        symbol = np.zeros((len(k), m, m), complex)
        if site.diagonal is not None:
            symbol += ((d.real**2 + d.imag**2) @ site.diagonal[0].reshape(-1, m * m)).reshape(-1, m, m)
        if site.outer is not None:
            q = d @ site.outer[1][0]
            symbol += site.outer[0][0] * q.conj()[:, :, None] * q[:, None, :]
        if site.hessian is not None:
            d = d[:, : site.hessian.shape[1]]
            symbol += np.einsum("kasb,ks->kab", np.tensordot(d.conj(), site.hessian[0], 1), d)
        if isinstance(self._potential, OutsidePotential):  # elements make up what its springs lack of the long waves
            assert site.diagonal is not None
            dim, (slopes, volumes) = self.lattice.dim, self._slopes(k)
            own = np.einsum("ri,rab,rj->iajb", bonds.vectors, site.diagonal[0], bonds.vectors) / self.lattice.volume
            products = np.einsum("kti,t,ktj->kij", slopes.conj(), volumes, slopes)
            symbol += np.einsum("kij,iajb->kab", products, (self.elasticity - own)[:dim, :, :dim])
        return symbol

    def _slopes(self, k: Array) -> tuple[Array, Array]:
        """(points, T, dim) the gradient of each wave in the cells of one site, and their volumes."""
        corners, gradients, volumes = _unit_cells(self.lattice)
        return np.einsum("ktc,tci->kti", _less_one(np.tensordot(k, corners, (1, 2))), gradients), volumes

    def branches(self, k: Array) -> Array:
        """(points, m) the eigenvalues in the gradient norm; infinite where k is a reciprocal lattice vector."""
        slopes, volumes = self._slopes(k)
        norm = (np.sum(np.abs(slopes) ** 2, axis=2) @ volumes)[:, None]
        usable = norm > 1e-9 * self.lattice.volume / self.lattice.spacing**2
        return np.where(usable, np.linalg.eigvalsh(self.dynamical_matrix(k)) / np.where(usable, norm, 1), np.inf)

    def _acoustic(self, directions: Array) -> Array:
        dim = self.lattice.dim
        n = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
        return np.tensordot(n[:, :, None] * n[:, None, :], self.elasticity[:dim, :, :dim], ((1, 2), (0, 2)))

    @cached_property
    def cauchy_born(self) -> Wave:
        """The least stable long wave."""
        dim = self.lattice.dim
        side, rounds = DIMENSIONS[dim].direction_search
        grid = np.indices((2 * side + 1,) * dim).reshape(dim, -1).T / side - 1
        grid = grid[grid.max(axis=1) == 1]  # half the faces of a cube

        def least(directions: Array) -> Array:
            return np.linalg.eigvalsh(self._acoustic(directions))[:, 0]

        gamma, best = zoom(least, grid[np.argsort(least(grid))[:4]], 0.9 / side, rounds)
        return Wave(
            gamma,
            np.zeros(dim),
            best / np.linalg.norm(best),
            np.linalg.eigh(self._acoustic(best[None]))[1][0, :, 0],
        )

    @cached_property
    def atomistic(self) -> Wave:
        """The least stable wave of any length."""
        dim, long = self.lattice.dim, self.cauchy_born
        side, rounds = DIMENSIONS[dim].wave_search

        def least(fractions: Array) -> Array:
            return self.branches(fractions @ self.reciprocal)[:, 0]

        grid = np.indices((side,) * dim).reshape(dim, -1).T / side
        values = least(grid).reshape((side,) * dim)
        lowest = np.all([values <= np.roll(values, step, axis) for axis in range(dim) for step in (1, -1)], axis=0)
        valleys = np.flatnonzero(lowest.ravel() & (grid[:, 0] <= 0.5))
        starts = grid[valleys[np.argsort(values.ravel()[valleys])[:4]]]
        beside_long = long.direction @ np.linalg.inv(self.reciprocal)
        starts = np.vstack([starts, beside_long / np.abs(beside_long).max() / side / 2])
        gamma, best = zoom(least, starts, 1 / side, rounds)
        if gamma >= long.gamma - 1e-10 * np.abs(values[np.isfinite(values)]).max():
            return long
        images = (best - np.rint(best) + np.indices((3,) * dim).reshape(dim, -1).T - 1) @ self.reciprocal
        k = images[np.linalg.norm(images, axis=1).argmin()]
        polarisation = np.linalg.eigh(self.dynamical_matrix(k[None]))[1][0, :, 0]
        return Wave(
            gamma,
            k,
            k / np.linalg.norm(k),
            (polarisation / np.exp(1j * np.angle(polarisation[np.abs(polarisation).argmax()]))).real,
        )

    def dispersion(self, points: int = 60) -> dict[str, Array]:
        """The branches from k = 0 to the edge of the zone, along the critical wave and the main directions."""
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


def _less_one(phase: Array) -> Array:
    """exp(i phase) - 1 without cancellation."""
    half = np.sin(phase / 2)
    return -2 * half * half + 1j * np.sin(phase)
