"""A potential that another program computes: it gives the energy, forces and stress of a periodic cell, and no more."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from acfem.arrays import Array
from acfem.clock import require_time
from acfem.errors import InputError, SolverError
from acfem.lattice import Lattice
from acfem.potentials.consistency import Consistency
from acfem.potentials.elements import BOND_LENGTHS, SYMBOLS, atomic_number
from acfem.potentials.protocol import Abilities, Derivatives, Stencils

_FINER = 4  # leaves a sixteenth of the error of a central difference, and still suits single precision
_HOLDING = 1.2  # times the first neighbours' distance, which takes in the second shell of bcc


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


@dataclass
class Calls:
    count: int = 0
    atoms: int = 0  # summed over the calls
    large: int = 0  # those without the stress, which only primitive cells are asked for
    listener: Callable[[], None] | None = None  # is told of each


class OutsidePotential:
    def __init__(self, calculator: Calculator, elements: Sequence[str]) -> None:
        self.calculator, self.elements, self.calls = calculator, tuple(elements), Calls()
        known = BOND_LENGTHS.get(SYMBOLS[atomic_number(elements[0])])
        self.abilities = Abilities(elements=self.elements, bond_lengths=[known] if known else [], is_outside=True)
        self.consistency: Consistency | None = None  # known once a crystal has been verified
        self.fineness = 1.0  # divides the steps of finite differences, and the force that counts as out of range

    def finer(self) -> "OutsidePotential":
        """Return the same potential with finer differences and a longer range, to estimate the error of both."""
        other = copy.copy(self)
        other.fineness = _FINER * self.fineness
        return other

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool = False) -> Computed:
        require_time()
        if not np.isfinite(positions.sum() + cell.sum()):
            raise SolverError("the atoms have left all bounds. Check the potential with the study 'bulk'.")
        self.calls.count += 1
        self.calls.atoms += len(positions)
        self.calls.large += not stress
        if self.calls.listener is not None:
            self.calls.listener()
        found = self.calculator.compute(species, positions, cell, stress)
        if not np.isfinite(found.energy + found.forces.sum() + (0 if found.virial is None else found.virial.sum())):
            raise SolverError(
                f"potential: {self.calculator.name} gave NaN or infinity for {len(positions)} atom(s). Check that it "
                f"describes {', '.join(self.elements)} in this lattice, in eV and angstrom."
            )
        return found

    def reach(self, lattice: Lattice) -> float:
        """Of the bonds that hold the lattice together. The program finds the true neighbours itself."""
        if lattice.space != 3:
            raise InputError("lattice.kind: a potential from LAMMPS or ASE needs a crystal in 3D, such as fcc.")
        return lattice.bonds(_HOLDING * lattice.nearest.reach).reach

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        raise InputError(
            "potential: this needs site energies, which LAMMPS and ASE do not give. `acfem.check` tests such a "
            "potential on a problem, and an EAM table can be read with kind = 'eam'."
        )
