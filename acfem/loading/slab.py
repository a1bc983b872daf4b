"""The crystal as a stack of layers, each with a rigid plane of every sublattice, for faces and faults."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.caching import remembered
from acfem.lattice import Lattice
from acfem.lattice.planes import Planes, count_layers
from acfem.loading.anisotropy import elasticity
from acfem.potentials import ABSENT, Derivatives, Potential, Stencils, abilities_of, bonds_at, crystal_at
from acfem.potentials.outside import Computed, OutsidePotential
from acfem.potentials.outside_crystal import outside_crystal

_DEPTH = 6  # planes relax to this many times the potential's reach; below, the displacements have died out
_SKIN = 0.15  # of the cutoff, for the planes' inward relaxation
_HALF_STACK = 2  # ranges of an outside potential, from a face to the middle of its stack
_OUTSIDE_DIGITS = 1e-10  # of its energy; each further one costs calls
_STRAIN = 0.005  # of the differences for a face's stiffness: wide enough to pass over a table's roughness


class _Relaxed(NamedTuple):
    energy: float  # per area, beyond that of the bulk; likewise
    force: Array  # (m,) across a line along z
    moves: Array  # (2, layers, S, m) below the cut and above it, from there on


class Slab:
    """Layers with a unit `normal`, cut above the atomic plane number `plane`.

    The two faces of a cut may differ. Their energy and their stress are then the mean of both.
    """

    def __init__(self, lattice: Lattice, potential: Potential, normal: Array, plane: int) -> None:
        self.lattice, self.potential, self.normal, planes = lattice, potential, normal, Planes.of(lattice, normal)
        self.spacing, self.level = planes.spacing, planes.above(plane)
        self.area = lattice.volume * len(lattice.basis) / self.spacing  # of one site in its plane
        self._layers = count_layers(lattice.basis @ normal, self.level, self.spacing)

    @property
    def rounding(self) -> float:
        """The error, per area, that the rounding of the potential's energies leaves in a surface or a fault."""
        return 0.0

    def surface_energy(self) -> float:
        """Per area, of the relaxed face."""
        return self._face.energy

    def surface_stress(self) -> Array:
        """(m,) the rise of that energy, per undeformed area, with the derivative of the displacement along x."""
        return self._face.force

    @property
    def relaxation(self) -> Array:
        """(2, layers, S, m) below the cut and above it, from the faces inwards. The last layer does not move."""
        return self._face.moves

    @cached_property
    def _free(self) -> tuple[Array, Array]:
        """For a stretch along x: the derivative along y that leaves no traction, and the bulk's stiffness with it."""
        moduli = elasticity(self.lattice, self.potential)
        free = -np.linalg.solve(moduli[1, :, 1], moduli[1, :, 0])
        return free, moduli[0, :, 0] + moduli[0, :, 1] @ free

    def surface_stiffness(self, layers: float) -> Array:
        """(m, m) the rise of that stress, with the stiffness of so many layers of the bulk."""
        return self._excess_stiffness + layers * self.spacing * self._free[1]

    @cached_property
    def _excess_stiffness(self) -> Array:
        free, unit = self._free[0], self.lattice.identity
        stiffness = np.zeros(free.shape)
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
        """The two half-spaces, parted; or, with a `slip`, meeting in a fault."""
        below = self._half_space(F, 1, slip)
        if slip is not None:
            return below
        above = self._half_space(F, -1) if self.lattice.has_basis else below._replace(moves=-below.moves)
        return _Relaxed(
            (below.energy + above.energy) / 2, (below.force + above.force) / 2, np.array([below.moves, above.moves])
        )

    def _half_space(self, F: Array, up: int, slip: Array | None = None) -> _Relaxed:
        """Under a face, or a fault, if `up` times the normal points upwards. Its last layers are held."""
        from scipy.optimize import minimize

        lattice, size = self.lattice, len(self.lattice.basis)
        margin = _SKIN * (abilities_of(self.potential).cutoff or 0)
        bonds = bonds_at(self.potential, lattice, F, margin + (0 if slip is None else np.linalg.norm(slip)))
        bulk, (start, end) = crystal_at(lattice, self.potential, F, False), bonds.joins.T
        cells = np.rint((bonds.vectors + lattice.basis[start] - lattice.basis[end]) @ self.normal / self.spacing)
        steps = up * (cells.astype(int) + self._layers[end] - self._layers[start])
        reach = max(steps.max(), 1)
        count, own = (_DEPTH + 1) * reach, np.tile(bonds.table, ((_DEPTH + 1) * reach, 1))
        atoms = np.arange(count * size)[:, None]
        ends = (atoms // size - steps[own]) * size + end[own]
        rest, kinds = (bonds.vectors @ F.T + bulk.inner[end] - bulk.inner[start])[own], bonds.kinds[end[own]]
        neighbours = np.where((own < 0) | ((ends < 0) & (slip is None)), ABSENT, kinds).astype(np.int8)
        reference, species, directions = bonds.vectors[own], np.tile(bonds.kinds, count), np.eye(len(F))
        if slip is not None:  # the top layers move as one, so that the fault may open
            rest += ((ends // size < count // 2) * 1 - (atoms // size < count // 2))[..., None] * slip
            atoms, ends, directions = np.maximum(atoms, reach * size), np.maximum(ends, reach * size), self.normal[None]
        held = 2 * reach * size

        def sites(free: Array) -> tuple[Derivatives, Array]:
            u = np.pad(free.reshape(-1, len(directions)) @ directions, ((0, held), (0, 0)))
            return self.potential.evaluate(
                Stencils(rest + u[ends] - u[atoms], reference, neighbours, species), False
            ), u

        def energy(free: Array) -> tuple[float, Array]:
            found, gradient = sites(free)[0], np.zeros(((count + reach) * size, len(F)))
            np.add.at(gradient, ends, found.gradient)
            np.subtract.at(gradient, atoms[:, 0], found.gradient.sum(axis=1))
            return float(np.sum(found.energy - bulk.energy)), (gradient[:-held] @ directions.T).ravel()

        unmoved = np.zeros(_DEPTH * reach * size * len(directions))
        found = minimize(energy, unmoved, jac=True, method="L-BFGS-B", tol=1e-12)
        final, moves = sites(found.x)
        force = np.tensordot(reference[..., 0], final.gradient, 2) - len(atoms) * lattice.volume * bulk.stress[:, 0]
        return _Relaxed(float(found.fun) / self.area, force / self.area, moves.reshape(-1, size, len(F)))


class _OutsideSlab(Slab):
    """A stack with two faces, in a cell of one site for each layer."""

    potential: OutsidePotential

    @cached_property
    def _stack(self) -> tuple[Array, Array]:
        """The atoms (layers, S, 3) from the top down, and the cell."""
        lattice = self.lattice.bravais
        vectors = lattice.bonds(2 * (self.area / lattice.shell_radius(1) + lattice.spacing) + self.spacing).vectors
        rows = np.rint(vectors @ self.normal / self.spacing)
        first, within = vectors[rows == 0][0], vectors[rows == 0]
        second = within[np.isclose(np.linalg.norm(np.cross(first, within), axis=1), self.area)][0]
        distance = outside_crystal(self.potential, self.lattice).range.distance
        count = 2 * math.ceil(_HALF_STACK * distance / self.spacing)
        cell = np.array([first, second, (count * self.spacing + 2 * distance) * self.normal])
        return (np.arange(count)[:, None] + self._layers)[..., None] * vectors[rows == -1][0] + self.lattice.basis, cell

    @property
    def rounding(self) -> float:
        return outside_crystal(self.potential, self.lattice).verify().rounding * (self._stack[0].size // 3) / self.area

    def fault_energy(self, slip: Array) -> float:
        return super().fault_energy(slip) - self._unfaulted

    @cached_property
    def _unfaulted(self) -> float:
        return super().fault_energy(0 * self.normal)

    def _relax(self, F: Array, slip: Array | None = None) -> _Relaxed:
        from scipy.optimize import minimize

        (x, cell), faces = self._stack, 2 if slip is None else 1
        directions, count, half = np.eye(3) if slip is None else self.normal[None], x.size // 3, len(x) // 2
        bulk, species = crystal_at(self.lattice, self.potential, F, False), np.tile(self.lattice.kinds, len(x))
        rest = x @ F.T + bulk.inner
        rest[:half] += 0 if slip is None else slip

        def computed(free: Array, stress: bool = False) -> Computed:
            y = rest.reshape(-1, 3) + free.reshape(count, -1) @ directions
            return self.potential.compute(species, y, cell @ F.T, stress)

        def energy(free: Array) -> tuple[float, Array]:
            found = computed(free)
            return found.energy - count * bulk.energy, -(found.forces @ directions.T).ravel()

        found = minimize(energy, np.zeros(count * len(directions)), jac=True, method="L-BFGS-B", tol=_OUTSIDE_DIGITS)
        moves, virial = (found.x.reshape(count, -1) @ directions).reshape(x.shape), computed(found.x, True).virial
        assert virial is not None
        force = (virial - count * self.lattice.volume * bulk.stress @ F.T) @ np.linalg.inv(F)[0]
        sides = np.array([side[: half + 1] - side[half] for side in (moves, moves[::-1])])
        return _Relaxed(found.fun / faces / self.area, force / faces / self.area, sides)


def slab_at(lattice: Lattice, potential: Potential, normal: Array, plane: int | None = None) -> Slab:
    """By default it is cut at the widest gap."""
    kind = _OutsideSlab if isinstance(potential, OutsidePotential) else Slab
    return kind(lattice, potential, normal, Planes.of(lattice, normal).below(None) if plane is None else plane)


def slab_of(lattice: Lattice, potential: Potential, plane: int = 0) -> Slab:
    """Cut above this plane normal to y. Every model of a study shares it."""
    return _slab_along_y(lattice, potential, plane % len(Planes.of(lattice).heights))


@remembered
def _slab_along_y(lattice: Lattice, potential: Potential, plane: int) -> Slab:
    return slab_at(lattice, potential, np.eye(lattice.space)[1], plane)
