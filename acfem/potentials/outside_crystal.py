"""What periodic cells tell of the perfect crystal of an outside potential: its energy, range and force constants."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.lattice import Bonds, Lattice
from acfem.potentials.consistency import Consistency, compare_stress_with_energy
from acfem.potentials.outside import OutsidePotential
from acfem.potentials.protocol import Derivatives

NEGLIGIBLE_FORCE = 2e-4  # eV/angstrom; where a vacancy causes less force, it is out of range
_STRAIN = 1e-3  # of the differences for the moduli, which then have four digits, in single precision too
_SQUEEZED, _RATTLE = 0.96, 0.1  # the crystal in which the range is tested; the second in angstrom
_RANGES = (3, 4, 5.5, 7.5)  # bond lengths, tried in turn
_SHIFT = 2e-3  # angstrom, of one atom for the force constants
_VOIGT = np.array([(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)])
# Strains with E = sum e_k STRAINS[k], so that the derivative by e_k is the stress S[_VOIGT[k]]
STRAINS = np.array([(np.outer(*np.eye(3)[pair]) + np.outer(*np.eye(3)[pair[::-1]])) / 2 for pair in _VOIGT])
DUAL = STRAINS / np.sum(STRAINS**2, axis=(1, 2), keepdims=True)  # e_k = DUAL[k] : E


class Reach(NamedTuple):
    distance: float  # within which a missing atom changes the forces
    noise: float  # of the forces


class _Supercell(NamedTuple):
    species: Array
    sublattice: Array
    positions: Array  # the first S are those of the site at the origin
    cell: Array

    def at(self, F: Array, inner: Array) -> tuple[Array, Array, Array]:
        return self.species, self.positions @ F.T + inner[self.sublattice], self.cell @ F.T


class OutsideCrystal:
    """A change from some columns of `CauchyBorn` is a Green strain (6,) and the shifts before it, in one vector."""

    def __init__(self, potential: OutsidePotential, lattice: Lattice) -> None:
        potential.reach(lattice)  # which refuses a lattice that does not suit
        self.potential, self.lattice, self._expansion = potential, lattice, lru_cache(maxsize=32)(self._expand)

    def verify(self) -> Consistency:
        """The stress is compared with the energy only once, in the first crystal that is asked."""
        lattice, potential = self.lattice, self.potential

        def evaluate(deformation: Array) -> tuple[float, Array]:
            found = potential.compute(lattice.kinds, lattice.basis @ deformation, lattice.vectors @ deformation, True)
            assert found.virial is not None
            return found.energy, found.virial

        if potential.consistency is None:
            potential.consistency = compare_stress_with_energy(potential.calculator.name, lattice, evaluate)
        return potential.consistency

    @property
    def noise(self) -> float:
        return self.range.noise

    def density(self, F: Array) -> "OutsideCrystal":
        return self

    def site_energies(self, inner: Array) -> Array:
        found = self.potential.compute(self.lattice.kinds, self.lattice.basis + inner, self.lattice.vectors)
        return np.full(len(inner), np.nan) if found.site_energies is None else found.site_energies

    def finer_potential(self) -> OutsidePotential:
        return self.potential.finer()

    def strained(self, columns: Array, change: Array) -> tuple[float, Array]:
        """The energy per atom, and its derivatives by the change."""
        lattice, D = self.lattice, np.linalg.cholesky(np.eye(3) + 2 * np.tensordot(change[:6], STRAINS, 1))
        x = lattice.basis @ columns[:3] + np.vstack([np.zeros(3), columns[3:] + change[6:].reshape(-1, 3)])
        found, back = (
            self.potential.compute(lattice.kinds, x @ D, lattice.vectors @ columns[:3] @ D, True),
            np.linalg.inv(D),
        )
        assert found.virial is not None
        forces = found.forces - found.forces.mean(axis=0)
        return found.energy / len(x), np.append(
            (back.T @ found.virial @ back)[tuple(_VOIGT.T)], -forces[1:] @ D.T
        ) / len(x)

    def expansion(self, columns: Array, second: bool) -> tuple[float, Array, Array]:
        """The same without a change, and the second derivatives if asked for."""
        return self._expansion(np.round(columns, 14).tobytes(), second)

    def _expand(self, key: bytes, second: bool) -> tuple[float, Array, Array]:
        columns = np.frombuffer(key).reshape(-1, 3)
        if not second:
            return *self.strained(columns, np.zeros(columns.size - 3)), np.empty(0)
        step = _STRAIN / self.potential.fineness
        steps = step * np.eye(columns.size - 3)
        moduli = np.array([self.strained(columns, e)[1] - self.strained(columns, -e)[1] for e in steps]) / (2 * step)
        return *self._expansion(key, False)[:2], (moduli + moduli.T) / 2

    def of_columns(self, columns: Array, second: bool) -> Derivatives:
        """As `CauchyBorn` has it. The Hessian is exact where the shifts are at rest."""
        energy, gradient, hessian = map(np.array, zip(*(self._at(one, second) for one in columns), strict=True))
        return Derivatives(energy, gradient, hessian if second else None)

    def _at(self, columns: Array, second: bool) -> tuple[float, Array, Array]:
        (energy, stress, moduli), back = self.expansion(columns, second), np.linalg.inv(columns[:3]).T
        of_strains = np.pad(np.einsum("kaj,ij->kia", DUAL, back), ((0, 0), (0, len(columns) - 3), (0, 0)))
        of_shifts = np.kron(np.hstack([-columns[3:] @ back.T, np.eye(len(columns) - 3)]), np.eye(3))
        slopes = np.vstack([of_strains.reshape(6, -1), of_shifts])
        if second:
            turning = np.pad(back @ np.tensordot(stress[:6], DUAL, 1) @ back.T, (0, len(columns) - 3))
            moduli = (slopes.T @ moduli @ slopes + np.kron(turning, np.eye(3))).reshape(columns.shape * 2)
        return energy, (stress @ slopes).reshape(columns.shape), moduli

    @cached_property
    def _primitive(self) -> Array:
        """The shortest three lattice vectors that span space."""
        lattice = self.lattice.bravais
        vectors = lattice.bonds(float(np.linalg.norm(lattice.vectors, axis=1).max())).vectors
        found = vectors[:1]
        while len(found) < 3:
            beside = vectors - vectors @ np.linalg.pinv(found) @ found
            found = np.vstack([found, vectors[np.argmax(np.linalg.norm(beside, axis=1) > 1e-6)]])
        return found

    def _supercell(self, clear: float) -> _Supercell:
        """In which no two atoms within `clear` of a third are images of each other."""
        counts = np.ceil(2 * clear / np.linalg.norm(self._primitive, axis=1) - 1e-6).astype(int)
        sites, basis = np.indices(counts).reshape(3, -1).T @ self._primitive, self.lattice.basis
        sublattice = np.tile(np.arange(len(basis)), len(sites))
        x = (sites[:, None] + basis).reshape(-1, 3)
        return _Supercell(self.lattice.kinds[sublattice], sublattice, x, counts[:, None] * self._primitive)

    def small(self, F: Array) -> tuple[Array, Array, Array]:
        """The species, the positions and the cell of a few sites. It lies off the axes, so that rounding shows."""
        species, x, cell = self._supercell(1.5 * self.lattice.shell_radius(1)).at(F, 0 * self.lattice.basis)
        return species, x + np.sqrt([2, 3, 5]), cell

    @cached_property
    def range(self) -> Reach:
        lattice, compute = self.lattice, self.potential.compute
        for clear in lattice.shell_radius(1) * np.array(_RANGES):
            piece, felt = self._supercell(clear), self.potential.reach(lattice)
            # Shells just beyond a cutoff come into it near a defect, and symmetry must not cancel any force.
            species, x, cell = piece.at(_SQUEEZED * np.eye(3), 0 * lattice.basis)
            x += _RATTLE * np.random.default_rng(0).uniform(-1, 1, x.shape)
            whole, images = compute(species, x, cell).forces, (np.indices((5,) * 3).reshape(3, -1).T - 2) @ piece.cell
            for gone in np.unique(lattice.kinds, return_index=True)[1]:
                rest = np.arange(len(x)) != gone
                forces = np.abs(whole[rest] - compute(species[rest], x[rest], cell).forces).max(axis=1)
                distances = KDTree(piece.positions[gone] + images).query(piece.positions[rest])[0]
                felt = distances[forces > NEGLIGIBLE_FORCE / self.potential.fineness].max(initial=felt)
            if felt < clear * (1 - 1e-6):
                return Reach(float(felt) * (1 + 1e-6), self._noise())
        raise InputError(
            f"potential: with {self.potential.calculator.name}, a vacancy is felt beyond {clear:.0f} angstrom. A "
            "coupling needs a finite range, so long-range electrostatics cannot be used."
        )

    def _noise(self) -> float:
        """By how much the forces on atoms that are alike differ."""
        forces = self.potential.compute(*self.small(np.eye(3))).forces.reshape(-1, len(self.lattice.basis), 3)
        return float(np.abs(forces - forces.mean(axis=0)).max())

    def force_constants(self, F: Array, inner: Array) -> tuple[Bonds, Array]:
        """All bonds in range, and (R, 3, 3) half the force on the end of each for a displacement of its start."""
        lattice, piece = self.lattice, self._supercell(self.range.distance * (1 + 1e-4))
        bonds, (species, x, cell) = lattice.bonds(self.range.distance), piece.at(F, inner)
        starts, ends = bonds.joins.T
        steps = (bonds.vectors + lattice.basis[starts] - lattice.basis[ends]) @ np.linalg.inv(self._primitive)
        counts = np.rint(np.diag(piece.cell @ np.linalg.inv(self._primitive))).astype(int)
        atoms = np.ravel_multi_index(np.rint(steps).astype(int).T, counts, "wrap") * len(inner) + ends
        shift = _SHIFT / self.potential.fineness
        moves = shift * np.eye(3 * len(inner), x.size).reshape(-1, *x.shape)
        forces = np.array([[self.potential.compute(species, x + s * m, cell).forces for m in moves] for s in (1, -1)])
        found = ((forces[0] - forces[1]) / (4 * shift)).reshape(len(inner), 3, -1, 3)[starts, :, atoms]
        # They are made to obey the symmetries of a Hessian exactly, since long waves magnify any departure.
        keys = np.column_stack([bonds.joins, bonds.vectors])
        opposite = KDTree(keys).query(np.column_stack([ends, starts, -bonds.vectors]))[1]
        found = (found + found[opposite].transpose(0, 2, 1)) / 2
        skew = (found - found.transpose(0, 2, 1)) / 2
        return bonds, found - np.tensordot(bonds.arms, np.tensordot(np.linalg.pinv(bonds.arms), skew, 1), 1)


outside_crystal = lru_cache(maxsize=8)(OutsideCrystal)
