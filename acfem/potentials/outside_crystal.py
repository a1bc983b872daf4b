"""The energy, range and force constants of an outside potential's perfect crystal, from calls on periodic cells."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Bonds, Lattice
from acfem.potentials.consistency import Consistency
from acfem.potentials.force_constants import measure_force_constants
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.protocol import Derivatives

NEGLIGIBLE_FORCE = 2e-4  # eV/angstrom; an atom is out of range of a vacancy that changes its force by less
_STRAIN_STEP = 1e-3  # this finite-difference step gives the moduli to four digits, also in single precision
# The range is measured in a crystal that is scaled by the first number, and whose atoms are displaced at random by up
# to the second, in angstrom.
_TEST_COMPRESSION, _TEST_DISPLACEMENT = 0.96, 0.1
_TRIAL_RANGES = (3, 4, 5.5, 7.5)  # in nearest-neighbour distances; they are tried in this order
_DISPLACEMENT_STEP = 2e-3  # angstrom; one atom is moved by this much to measure the force constants
_REMEMBERED_CELLS = 1024  # so that the next fit at the same far field finds its random samples again
_VOIGT = np.array([(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)])
# A basis of strains. For the Green strain E = sum e_k STRAINS[k], the derivative of the energy with respect to e_k is
# the stress component S[_VOIGT[k]].
STRAINS = np.array([(np.outer(*np.eye(3)[pair]) + np.outer(*np.eye(3)[pair[::-1]])) / 2 for pair in _VOIGT])
DUAL = STRAINS / np.sum(STRAINS**2, axis=(1, 2), keepdims=True)  # e_k = DUAL[k] : E


class InteractionRange(NamedTuple):
    """The measured range of an outside potential, and the precision of its forces."""

    distance: float  # the distance within which a vacancy changes the forces
    noise: float  # the numerical noise of the forces, in eV/angstrom


class _Supercell(NamedTuple):
    """A periodic block of the perfect crystal."""

    species: Array
    sublattice: Array
    positions: Array  # the first S rows are the atoms of the site at the origin
    cell: Array

    def at(self, F: Array, inner: Array) -> tuple[Array, Array, Array]:
        """Return the species, positions and cell after deforming by F and moving the sublattices by `inner`."""
        return self.species, self.positions @ F.T + inner[self.sublattice], self.cell @ F.T


class OutsideCrystal:
    """The perfect crystal of an outside potential. It has the methods of `SiteCrystal`, and acts as its own density.

    A state is given by the columns of `CauchyBorn`. A `change` of that state is one vector: six components of a Green
    strain, and then the changes of the shifts, which are applied before that strain.
    """

    def __init__(self, potential: OutsidePotential, lattice: Lattice) -> None:
        potential.reach(lattice)  # this raises an InputError if the lattice does not suit the potential
        self.potential, self.lattice = potential, lattice
        self._cached_expansion = lru_cache(maxsize=32)(self._compute_expansion)
        self._cached_strained = lru_cache(maxsize=_REMEMBERED_CELLS)(self._compute_strained)
        self._cached_force_constants = lru_cache(maxsize=4)(self._measure_force_constants)

    def verify(self) -> Consistency:
        """Return how well the stress and the forces agree with the energy."""
        return self.potential.verify(self.lattice)

    @property
    def noise(self) -> float:
        """The numerical noise of the forces, in eV/angstrom."""
        return self.range.noise

    def density(self, F: Array) -> "OutsideCrystal":
        """Return the Cauchy-Born energy, which is this object itself for every F."""
        return self

    def site_energies(self, inner: Array) -> Array:
        """Return the energy of an atom of each sublattice without load, or NaN if the program gives none."""
        found = self.potential.compute(self.lattice.kinds, self.lattice.basis + inner, self.lattice.vectors)
        return np.full(len(inner), np.nan) if found.site_energies is None else found.site_energies

    def finer_potential(self) -> OutsidePotential:
        """Return the potential with finer differences and a longer range."""
        return self.potential.finer()

    def strained(self, columns: Array, change: Array) -> tuple[float, Array]:
        """Return the energy per atom after a `change` of the columns, and its gradient with respect to the change."""
        return self._cached_strained(columns.tobytes(), change.tobytes())

    def _compute_strained(self, *keys: bytes) -> tuple[float, Array]:
        columns, change = np.frombuffer(keys[0]).reshape(-1, 3), np.frombuffer(keys[1])
        lattice, D = self.lattice, np.linalg.cholesky(np.eye(3) + 2 * np.tensordot(change[:6], STRAINS, 1))
        x = lattice.basis @ columns[:3] + np.vstack([np.zeros(3), columns[3:] + change[6:].reshape(-1, 3)])
        computed = self.potential.compute(lattice.kinds, x @ D, lattice.vectors @ columns[:3] @ D, True)
        inverse = np.linalg.inv(D)
        assert computed.virial is not None
        forces = computed.forces - computed.forces.mean(axis=0)
        return computed.energy / len(x), np.append(
            (inverse.T @ computed.virial @ inverse)[tuple(_VOIGT.T)], -forces[1:] @ D.T
        ) / len(x)

    def expansion(self, columns: Array, second: bool) -> tuple[float, Array, Array]:
        """Return the energy per atom at these columns, and its derivatives with respect to a change.

        The second derivatives are an empty array unless `second` is True.
        """
        return self._cached_expansion(np.round(columns, 14).tobytes(), second)

    def _compute_expansion(self, key: bytes, second: bool) -> tuple[float, Array, Array]:
        columns = np.frombuffer(key).reshape(-1, 3)
        if not second:
            return *self.strained(columns, np.zeros(columns.size - 3)), np.empty(0)
        step = _STRAIN_STEP / self.potential.fineness
        steps = step * np.eye(columns.size - 3)
        moduli = np.array([self.strained(columns, e)[1] - self.strained(columns, -e)[1] for e in steps]) / (2 * step)
        return *self._cached_expansion(key, False)[:2], (moduli + moduli.T) / 2

    def of_columns(self, columns: Array, second: bool) -> Derivatives:
        """Return the energy per atom and its derivatives, as `CauchyBorn.of_columns` does.

        The Hessian is exact only where the shifts are in equilibrium.
        """
        energy, gradient, hessian = map(
            np.array, zip(*(self._evaluate_columns(one, second) for one in columns), strict=True)
        )
        return Derivatives(energy, gradient, hessian if second else None)

    def _evaluate_columns(self, columns: Array, second: bool) -> tuple[float, Array, Array]:
        """Return the energy of one state, with its derivatives converted from a change to the columns."""
        (energy, stress, moduli), inverse = self.expansion(columns, second), np.linalg.inv(columns[:3]).T
        of_strains = np.pad(np.einsum("kaj,ij->kia", DUAL, inverse), ((0, 0), (0, len(columns) - 3), (0, 0)))
        of_shifts = np.kron(np.hstack([-columns[3:] @ inverse.T, np.eye(len(columns) - 3)]), np.eye(3))
        slopes = np.vstack([of_strains.reshape(6, -1), of_shifts])
        if second:
            geometric_stiffness = np.pad(inverse @ np.tensordot(stress[:6], DUAL, 1) @ inverse.T, (0, len(columns) - 3))
            moduli = (slopes.T @ moduli @ slopes + np.kron(geometric_stiffness, np.eye(3))).reshape(columns.shape * 2)
        return energy, (stress @ slopes).reshape(columns.shape), moduli

    @cached_property
    def _shortest_vectors(self) -> Array:
        """The three shortest lattice vectors that are linearly independent."""
        lattice = self.lattice.bravais
        vectors = lattice.bonds(float(np.linalg.norm(lattice.vectors, axis=1).max())).vectors
        chosen = vectors[:1]
        while len(chosen) < 3:
            perpendicular = vectors - vectors @ np.linalg.pinv(chosen) @ chosen
            chosen = np.vstack([chosen, vectors[np.argmax(np.linalg.norm(perpendicular, axis=1) > 1e-6)]])
        return chosen

    def _supercell(self, radius: float) -> _Supercell:
        """Return a supercell so large that no two atoms within `radius` of any atom are periodic images."""
        counts = np.ceil(2 * radius / np.linalg.norm(self._shortest_vectors, axis=1) - 1e-6).astype(int)
        sites, basis = np.indices(counts).reshape(3, -1).T @ self._shortest_vectors, self.lattice.basis
        sublattice = np.tile(np.arange(len(basis)), len(sites))
        x = (sites[:, None] + basis).reshape(-1, 3)
        return _Supercell(self.lattice.kinds[sublattice], sublattice, x, counts[:, None] * self._shortest_vectors)

    def small(self, F: Array) -> tuple[Array, Array, Array]:
        """Return the species, the positions and the cell of a small supercell that is deformed by F.

        The atoms are translated away from the coordinate axes, so that rounding errors become visible in the forces.
        """
        species, x, cell = self._supercell(1.5 * self.lattice.shell_radius(1)).at(F, 0 * self.lattice.basis)
        return species, x + np.sqrt([2, 3, 5]), cell

    @cached_property
    def range(self) -> InteractionRange:
        """The range of the potential, measured by removing one atom from ever larger supercells."""
        lattice, compute = self.lattice, self.potential.compute
        for trial_range in lattice.shell_radius(1) * np.array(_TRIAL_RANGES):
            supercell, affected_range = self._supercell(trial_range), self.potential.reach(lattice)
            # The crystal is compressed, because shells just beyond a cutoff move inside it near a defect. Its atoms are
            # displaced at random, so that no force cancels by symmetry.
            species, x, cell = supercell.at(_TEST_COMPRESSION * np.eye(3), 0 * lattice.basis)
            x += _TEST_DISPLACEMENT * np.random.default_rng(0).uniform(-1, 1, x.shape)
            full_forces = compute(species, x, cell).forces
            images = (np.indices((5,) * 3).reshape(3, -1).T - 2) @ supercell.cell
            for removed in np.unique(lattice.kinds, return_index=True)[1]:
                kept = np.arange(len(x)) != removed
                changes = np.abs(full_forces[kept] - compute(species[kept], x[kept], cell).forces).max(axis=1)
                distances = KDTree(supercell.positions[removed] + images).query(supercell.positions[kept])[0]
                affected_range = distances[changes > NEGLIGIBLE_FORCE / self.potential.fineness].max(
                    initial=affected_range
                )
            if affected_range < trial_range * (1 - 1e-6):
                return InteractionRange(float(affected_range) * (1 + 1e-6), self._measure_force_noise())
        raise InputError(
            f"potential: with {self.potential.calculator.name}, a vacancy changes forces beyond {trial_range:.0f} "
            "angstrom. A coupling needs a finite range, so long-range electrostatics cannot be used."
        )

    def _measure_force_noise(self) -> float:
        """Return the largest deviation from their mean of the forces on atoms that are equivalent by translation."""
        forces = self.potential.compute(*self.small(np.eye(3))).forces.reshape(-1, len(self.lattice.basis), 3)
        return float(np.abs(forces - forces.mean(axis=0)).max())

    def force_constants(self, F: Array, inner: Array) -> tuple[Bonds, Array]:
        """Return all bonds within the range, and their force constants of shape (R, 3, 3).

        Each matrix is half the force on the atom at the end of the bond, per unit displacement of the atom at its
        start.
        """
        return self._cached_force_constants((np.round(np.vstack([F, inner]), 12) + 0.0).tobytes())

    def _measure_force_constants(self, key: bytes) -> tuple[Bonds, Array]:
        F, inner = np.split(np.frombuffer(key).reshape(-1, 3), [3])
        lattice, supercell = self.lattice, self._supercell(self.range.distance * (1 + 1e-4))
        bonds, (species, x, cell) = lattice.bonds(self.range.distance), supercell.at(F, inner)
        starts, ends = bonds.joins.T
        steps = (bonds.vectors + lattice.basis[starts] - lattice.basis[ends]) @ np.linalg.inv(self._shortest_vectors)
        counts = np.rint(np.diag(supercell.cell @ np.linalg.inv(self._shortest_vectors))).astype(int)
        atoms = np.ravel_multi_index(np.rint(steps).astype(int).T, counts, "wrap") * len(inner) + ends
        shift = _DISPLACEMENT_STEP / self.potential.fineness

        def respond(sublattice: int, direction: Array) -> Array:
            moved = x + shift * np.outer(np.arange(len(x)) == sublattice, direction)
            return self.potential.compute(species, moved, cell).forces[atoms] / shift

        constants = measure_force_constants(lattice, bonds, F, inner, respond) / 2
        # Impose the symmetries of a Hessian exactly, since long waves magnify any deviation from them.
        keys = np.column_stack([bonds.joins, bonds.vectors])
        opposite = KDTree(keys).query(np.column_stack([ends, starts, -bonds.vectors]))[1]
        constants = (constants + constants[opposite].transpose(0, 2, 1)) / 2
        skew = (constants - constants.transpose(0, 2, 1)) / 2
        return bonds, constants - np.tensordot(bonds.arms, np.tensordot(np.linalg.pinv(bonds.arms), skew, 1), 1)


outside_crystal = lru_cache(maxsize=8)(OutsideCrystal)
