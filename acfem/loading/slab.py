"""The crystal as a stack of rigid atomic planes, for the energy of a face or a fault."""

import math
from collections.abc import Hashable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.lattice import Lattice
from acfem.lattice.planes import plane_spacing
from acfem.loading.anisotropy import elasticity
from acfem.potentials import ABSENT, Derivatives, Potential, Stencils, abilities_of, bonds_at, homogeneous
from acfem.potentials.outside import Computed, OutsidePotential

_DEPTH = 6  # planes relax to this many times the potential's reach; below, the displacements have died out
_SKIN = 0.15  # of the cutoff, for the planes' inward relaxation
_HALF_STACK = 2  # ranges of an outside potential, from a face to the middle of its stack
_OUTSIDE_DIGITS = 1e-10  # of its energy; each further one costs calls
_STRAIN = 0.005  # of the differences for a face's stiffness: wide enough to pass over a table's roughness


class _Relaxed(NamedTuple):
    energy: float  # per area, beyond that of the bulk; likewise
    force: Array  # (m,) across a line along z
    moves: Array  # (planes, m) from the top down


class Slab:
    """Planes with a unit `normal`, by default y."""

    def __init__(self, lattice: Lattice, potential: Potential, normal: Array | None = None) -> None:
        self.lattice, self.potential = lattice, potential
        self.normal = np.eye(lattice.space)[1] if normal is None else normal
        self.spacing = plane_spacing(lattice, self.normal)
        self.area = lattice.volume / self.spacing  # of one atom in its plane

    def surface_energy(self) -> float:
        """Per area, of the relaxed face."""
        return self._face.energy

    def surface_stress(self) -> Array:
        """(m,) the rise of that energy, per undeformed area, with the derivative of the displacement along x."""
        return self._face.force

    @property
    def relaxation(self) -> Array:
        """(planes, m) of the crystal below a face, from the top down. The last does not move."""
        return self._face.moves

    @cached_property
    def surface_stiffness(self) -> Array:
        """(m, m) the rise of that stress, if the bulk is taken to end in the middle of the top plane."""
        moduli, unit = elasticity(self.lattice, self.potential), self.lattice.identity
        free = -np.linalg.solve(moduli[1, :, 1], moduli[1, :, 0])  # the derivative along y that leaves no traction
        stiffness = self.spacing / 2 * (moduli[0, :, 0] + moduli[0, :, 1] @ free)
        for axis in range(0, len(unit), 2):  # along y, the face merely turns
            change = _STRAIN * (np.outer(unit[axis], unit[0]) + np.outer(free[:, axis], unit[1]))
            ahead, behind = (self._relax(unit + sign * change).force for sign in (1, -1))
            stiffness[:, axis] += (ahead - behind) / (2 * _STRAIN)
        return (stiffness + stiffness.T) / 2

    def fault_energy(self, slip: Array) -> float:
        """Per area, when the upper half has slipped by this vector. The planes relax along their normal."""
        return self._relax(self.lattice.identity, slip).energy

    @cached_property
    def _face(self) -> _Relaxed:
        return self._relax(self.lattice.identity)

    def _relax(self, F: Array, slip: Array | None = None) -> _Relaxed:
        """A half-space under a face; or, with a `slip`, two that meet in a fault. Its last planes are held."""
        from scipy.optimize import minimize

        margin = _SKIN * (abilities_of(self.potential).cutoff or 0)
        bonds = bonds_at(self.potential, self.lattice, F, margin + (0 if slip is None else np.linalg.norm(slip)))
        steps = np.rint(bonds.vectors @ self.normal / self.spacing).astype(int)
        reach, bulk = steps.max(), homogeneous(self.potential, bonds, F, False)
        count = (_DEPTH + 1) * reach
        planes = np.arange(count)[:, None]
        ends, rest = planes - steps, np.tile(bonds.vectors @ F.T, (count, 1, 1))
        if slip is None:
            neighbours, directions = np.where(ends < 0, ABSENT, 0).astype(np.int8), np.eye(len(F))
        else:  # the top planes move as one, so that the fault may open
            neighbours, directions = np.zeros(ends.shape, np.int8), self.normal[None]
            rest += ((ends < count // 2) * 1 - (planes < count // 2))[..., None] * slip
            planes, ends = np.maximum(planes, reach), np.maximum(ends, reach)

        def sites(free: Array) -> tuple[Derivatives, Array]:
            u = np.pad(free.reshape(-1, len(directions)) @ directions, ((0, 2 * reach), (0, 0)))
            stencils = Stencils(rest + u[ends] - u[planes], bonds.vectors[None], neighbours, neighbours[-1, :1])
            return self.potential.evaluate(stencils, False), u

        def energy(free: Array) -> tuple[float, Array]:
            found, gradient = sites(free)[0], np.zeros((count + reach, len(F)))
            np.add.at(gradient, ends, found.gradient)
            np.subtract.at(gradient, planes[:, 0], found.gradient.sum(axis=1))
            return float(np.sum(found.energy - bulk.energy)), (gradient[: -2 * reach] @ directions.T).ravel()

        found = minimize(energy, np.zeros(_DEPTH * reach * len(directions)), jac=True, method="L-BFGS-B", tol=1e-12)
        final, moves = sites(found.x)
        force = np.sum(bonds.vectors[:, 0] @ (final.gradient - bulk.gradient), axis=0)
        return _Relaxed(float(found.fun) / self.area, force / self.area, moves)


class _OutsideSlab(Slab):
    """A stack with two faces, in a cell of one atom for each plane."""

    potential: OutsidePotential

    @cached_property
    def _stack(self) -> tuple[Array, Array]:
        """The atoms from the top down, and the cell."""
        lattice, reach = self.lattice, 2 * (self.area / self.lattice.shell_radius(1) + self.lattice.spacing)
        vectors = lattice.bonds(reach).vectors
        rows = np.rint(vectors @ self.normal / self.spacing)
        first, within = vectors[rows == 0][0], vectors[rows == 0]
        second = within[np.isclose(np.linalg.norm(np.cross(first, within), axis=1), self.area)][0]
        distance = self.potential.range_in(lattice).distance
        count = 2 * math.ceil(_HALF_STACK * distance / self.spacing)
        cell = np.array([first, second, (count * self.spacing + 2 * distance) * self.normal])
        return np.outer(np.arange(count), vectors[rows == -1][0]), cell

    def fault_energy(self, slip: Array) -> float:
        return super().fault_energy(slip) - self._unfaulted

    @cached_property
    def _unfaulted(self) -> float:
        return super().fault_energy(0 * self.normal)

    def _relax(self, F: Array, slip: Array | None = None) -> _Relaxed:
        from scipy.optimize import minimize

        (x, cell), faces = self._stack, 2 if slip is None else 1
        directions, count = np.eye(3) if slip is None else self.normal[None], len(x)
        rest = x @ F.T + np.outer(np.arange(count) < count // 2, np.zeros(3) if slip is None else slip)
        bulk = self.potential.compute(np.zeros(1, int), np.zeros((1, 3)), self.lattice.vectors @ F.T, True)

        def computed(free: Array, stress: bool = False) -> Computed:
            y = rest + free.reshape(count, -1) @ directions
            return self.potential.compute(np.zeros(count, int), y, cell @ F.T, stress)

        def energy(free: Array) -> tuple[float, Array]:
            found = computed(free)
            return found.energy - count * bulk.energy, -(found.forces @ directions.T).ravel()

        found = minimize(energy, np.zeros(count * len(directions)), jac=True, method="L-BFGS-B", tol=_OUTSIDE_DIGITS)
        moves, virial = found.x.reshape(count, -1) @ directions, computed(found.x, True).virial
        assert virial is not None and bulk.virial is not None
        force = (virial - count * bulk.virial) @ np.linalg.inv(F)[0]
        return _Relaxed(
            found.fun / faces / self.area, force / faces / self.area, (moves - moves[count // 2])[: count // 2 + 1]
        )


def slab_at(lattice: Lattice, potential: Potential, normal: Array | None = None) -> Slab:
    return (_OutsideSlab if isinstance(potential, OutsidePotential) else Slab)(lattice, potential, normal)


def slab_of(lattice: Lattice, potential: Potential) -> Slab:
    """Of the planes normal to y. Every model of a study shares it."""
    return _shared(lattice, potential) if isinstance(potential, Hashable) else slab_at(lattice, potential)


_shared = lru_cache(maxsize=4)(slab_at)
