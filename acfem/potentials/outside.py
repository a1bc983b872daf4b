"""A potential that another program computes: it gives the energy, forces and stress of a periodic cell, and no more."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from acfem.arrays import Array
from acfem.clock import require_time
from acfem.errors import InputError, SolverError
from acfem.lattice import Bonds, Lattice
from acfem.potentials.elements import BOND_LENGTHS, SYMBOLS, atomic_number
from acfem.potentials.protocol import Abilities, Derivatives, Stencils

_STRAIN = 1e-3  # of the differences for the moduli, which then have four digits, in single precision too
FELT = 2e-4  # eV/angstrom; where a vacancy causes less force, it is out of range
_SQUEEZED, _RATTLE = 0.96, 0.1  # the crystal in which that is tested; the second in angstrom
_SUPERCELLS = (6, 8, 11, 15)  # primitive cells along each side, tried in turn for the range
_SHIFT = 2e-3  # angstrom, of one atom for the force constants
_VOIGT = np.array([(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)])
# Strains with E = sum e_k STRAINS[k], so that the derivative by e_k is the stress S[_VOIGT[k]]
STRAINS = np.array([(np.outer(*np.eye(3)[pair]) + np.outer(*np.eye(3)[pair[::-1]])) / 2 for pair in _VOIGT])


class Computed(NamedTuple):
    energy: float
    forces: Array  # (n, 3)
    virial: Array | None  # (3, 3) the stress times the volume, positive in tension; None unless asked for
    site_energies: Array | None  # None if the program has none


class Calculator(Protocol):
    """The adapter. Units are eV and angstrom."""

    name: str  # for messages

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
        """For atoms with these indices of elements, in a cell whose rows all are periods."""


class Reach(NamedTuple):
    distance: float  # within which a missing atom changes the forces
    noise: float  # of the forces


@dataclass
class Calls:
    count: int = 0
    atoms: int = 0  # summed over the calls
    listener: Callable[[], None] | None = None  # is told of each


class OutsidePotential:
    """As a site potential it knows only homogeneous states, which are cells of one atom."""

    def __init__(self, calculator: Calculator, elements: Sequence[str]) -> None:
        self.calculator, self.elements, self.calls = calculator, tuple(elements), Calls()
        known = BOND_LENGTHS.get(SYMBOLS[atomic_number(elements[0])])
        self.abilities = Abilities(elements=self.elements, bond_lengths=[known] if known else [], is_outside=True)
        self._expansion, self.range_in = lru_cache(maxsize=32)(self._expand), lru_cache(maxsize=8)(self._range)

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool = False) -> Computed:
        require_time()
        if not np.isfinite(positions.sum() + cell.sum()):
            raise SolverError("the atoms have left all bounds. Check the potential with the study 'bulk'.")
        self.calls.count += 1
        self.calls.atoms += len(positions)
        if self.calls.listener is not None:
            self.calls.listener()
        found = self.calculator.compute(species, positions, cell, stress)
        if not np.isfinite(found.energy + found.forces.sum() + (0 if found.virial is None else found.virial.sum())):
            raise SolverError(
                f"potential: {self.calculator.name} gave NaN or infinity for {len(positions)} atom(s). Check that it "
                f"describes {self.elements[0]} in this lattice, in eV and angstrom."
            )
        return found

    def reach(self, lattice: Lattice) -> float:
        """Of the bonds that hold the lattice together. The program finds the true neighbours itself."""
        if lattice.space != 3:
            raise InputError("lattice.kind: a potential from LAMMPS or ASE needs fcc or bcc.")
        return lattice.shell_radius(2 if lattice.kind == "bcc" else 1)

    def strained(self, cell: Array, strain: Array) -> tuple[float, Array]:
        """The energy of a one-atom cell under a Green strain (6,), and its derivatives by that."""
        D = np.linalg.cholesky(np.eye(3) + 2 * np.tensordot(strain, STRAINS, 1)).T
        found, back = self.compute(np.zeros(1, int), np.zeros((1, 3)), cell @ D.T, True), np.linalg.inv(D)
        assert found.virial is not None
        return found.energy, (back @ found.virial @ back.T)[tuple(_VOIGT.T)]

    def expansion(self, cell: Array, second: bool) -> tuple[float, Array, Array]:
        """The same without strain, and the second derivatives (6, 6) if asked for."""
        return self._expansion(np.round(cell, 13).tobytes(), second)

    def _expand(self, key: bytes, second: bool) -> tuple[float, Array, Array]:
        cell = np.frombuffer(key).reshape(3, 3)
        steps = _STRAIN * np.eye(6)[: 6 * second]
        moduli = np.array([self.strained(cell, e)[1] - self.strained(cell, -e)[1] for e in steps]) / (2 * _STRAIN)
        return *self.strained(cell, np.zeros(6)), (moduli + moduli.T) / 2

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        reference = stencils.reference[0]
        dual, basis = np.linalg.pinv(reference).T, _primitive(reference)
        energies, gradients, hessians = [], [], []
        for g in stencils.g:
            F = g.T @ dual
            if stencils.neighbours.any() or not np.allclose(reference @ F.T, g):
                raise InputError("potential: this needs site energies, which LAMMPS and ASE do not give. Use 'eam'.")
            energy, stress, moduli = self.expansion(basis @ F.T, second)
            arms = dual @ np.linalg.inv(F)  # a change dg of the bonds is the displacement gradient dg^T arms
            S = np.tensordot(stress, STRAINS / np.sum(STRAINS**2, axis=(1, 2), keepdims=True), 1)
            energies.append(energy)
            gradients.append(arms @ S)
            if second:
                slopes = np.einsum("kaj,rj->kra", STRAINS / np.sum(STRAINS**2, axis=(1, 2), keepdims=True), arms)
                geometric = np.einsum("rs,ab->rasb", arms @ S @ arms.T, np.eye(3))
                hessians.append(np.einsum("kra,kl,lsb->rasb", slopes, moduli, slopes, optimize=True) + geometric)
        return Derivatives(np.array(energies), np.array(gradients), np.array(hessians) if second else None)

    def small_crystal(self, lattice: Lattice, F: Array) -> tuple[Array, Array, Array]:
        """The species, the positions and the cell. It lies off the axes, so that rounding shows."""
        basis = _primitive(lattice.bonds(self.reach(lattice)).vectors)
        x = _supercell(basis, 3)[0] @ basis @ F.T + np.sqrt([2, 3, 5])
        return np.zeros(len(x), int), x, 3 * basis @ F.T

    def _range(self, lattice: Lattice) -> Reach:
        basis = _primitive(lattice.bonds(self.reach(lattice)).vectors)
        for side in _SUPERCELLS:
            sites, clear = _supercell(basis, side)
            # Shells just beyond a cutoff come into it near a defect, and symmetry must not cancel any force.
            cell, host = _SQUEEZED * basis, np.zeros(len(sites), int)
            x = sites @ cell + _RATTLE * np.random.default_rng(0).uniform(-1, 1, sites.shape)
            whole, vacant = (self.compute(host[k:], x[k:], side * cell).forces for k in (0, 1))
            forces = np.abs(whole[1:] - vacant).max(axis=1)
            distances = np.linalg.norm(sites[1:] @ basis, axis=1)
            if (felt := distances[forces > FELT].max(initial=self.reach(lattice))) < clear:
                noise = np.abs(self.compute(*self.small_crystal(lattice, lattice.identity)).forces).max()
                return Reach(float(felt) * (1 + 1e-6), float(noise))
        raise InputError(
            f"potential: with {self.calculator.name}, a vacancy is felt beyond {clear:.0f} angstrom. A coupling needs "
            "a finite range, so long-range electrostatics cannot be used."
        )

    def force_constants(self, lattice: Lattice, F: Array) -> tuple[Bonds, Array]:
        """All bonds in range, and (R, 3, 3) the K of springs with the same Hessian: sum du . K du / 2 over a site."""
        distance, basis = self.range_in(lattice).distance, _primitive(lattice.bonds(self.reach(lattice)).vectors)
        side = next(side for side in itertools.count(3) if _supercell(basis, side)[1] > distance)
        bonds, x = lattice.bonds(distance), _supercell(basis, side)[0] @ basis @ F.T
        steps, rows = np.rint(bonds.vectors @ np.linalg.inv(basis)).astype(int), []
        for axis in np.eye(3):
            moved = x + _SHIFT * np.outer(np.arange(len(x)) == 0, axis)
            forces = self.compute(np.zeros(len(x), int), moved, side * basis @ F.T).forces.reshape(side, side, side, 3)
            # Opposite bonds have the same constants, and opposite errors of a one-sided difference.
            rows.append((forces[tuple(steps.T % side)] + forces[tuple(-steps.T % side)]) / (4 * _SHIFT))
        constants = np.stack(rows, axis=1)
        return bonds, (constants + constants.transpose(0, 2, 1)) / 2


def _primitive(vectors: Array) -> Array:
    """Among bonds sorted by length, the first three that span space."""
    basis = vectors[:1]
    for vector in vectors:
        if np.linalg.matrix_rank(both := np.vstack([basis, vector]), 1e-6) > len(basis):
            basis = both
    return basis


def _supercell(basis: Array, side: int) -> tuple[Array, float]:
    """Its sites, each at its image nearest to the first; and the distance up to which no two are images."""
    sites, images = np.indices((side,) * 3).reshape(3, -1).T, side * (np.indices((3,) * 3).reshape(3, -1).T - 1)
    nearest = np.linalg.norm((sites[:, None] + images) @ basis, axis=2).argmin(axis=1)
    return sites + images[nearest], side * float(np.linalg.norm(basis, axis=1).min()) / 2 * (1 - 1e-6)
