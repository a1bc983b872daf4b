"""Outside potentials, for which another program gives only the energy, forces and stress of a periodic cell."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from acfem.arrays import Array
from acfem.clock import now, require_time
from acfem.errors import AcfemError, InputError, OutOfRange, SolverError
from acfem.lattice import Lattice
from acfem.potentials.consistency import Consistency
from acfem.potentials.elements import BOND_LENGTHS, SYMBOLS, atomic_number
from acfem.potentials.protocol import Abilities, Derivatives, Stencils
from acfem.setbacks import record_passing

# Steps smaller by this factor cut the error of a central difference to a sixteenth, and are still large enough for
# single precision.
_REFINEMENT_FACTOR = 4


class Computed(NamedTuple):
    """The result of one force call."""

    energy: float
    forces: Array  # (n, 3)
    virial: Array | None  # (3, 3) the stress times the volume, positive in tension; None unless requested
    site_energies: Array | None  # (n,) the energy of each atom, or None if the program gives none


class Calculator(Protocol):
    """The interface of an adapter to another program. The units are eV and angstrom."""

    name: str  # the name of the program in messages

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
        """Compute the energy and the forces, and the virial if `stress` is True.

        `species` holds the index of each atom's element. The cell is periodic along all three of its rows.
        """


@dataclass
class Calls:
    """The counts of the force calls so far."""

    count: int = 0
    atoms: int = 0  # the number of atoms, summed over the calls
    # The shortest times so far, which leave out a slow first call. A small cell costs the one, and a cluster the other.
    seconds_per_call: float = math.inf
    seconds_per_atom: float = math.inf
    listener: Callable[[], None] | None = None  # a function that is called before each force call


class OutsidePotential:
    """A potential that LAMMPS or an ASE calculator computes. The first of its elements is the host."""

    def __init__(self, calculator: Calculator, elements: Sequence[str]) -> None:
        self.calculator, self.elements, self.calls = calculator, tuple(elements), Calls()
        known = BOND_LENGTHS.get(SYMBOLS[atomic_number(elements[0])])
        self.abilities = Abilities(elements=self.elements, bond_lengths=[known] if known else [], is_outside=True)
        self.consistency: Consistency | None = None  # known once a crystal has been verified
        self.fineness = 1.0  # this divides the finite-difference steps and the force threshold that defines the range

    def finer(self) -> "OutsidePotential":
        """Return the same potential with finer differences and a longer range, to estimate the error of both."""
        other = copy.copy(self)
        other.fineness = _REFINEMENT_FACTOR * self.fineness
        return other

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool = False) -> Computed:
        """Make one force call and count it. Raise a `SolverError` if its input or its result is not finite."""
        require_time()
        if not np.isfinite(positions.sum() + cell.sum()):
            raise SolverError(
                "the positions of the atoms are no longer finite. Check the potential with the study 'bulk'."
            )
        self.calls.count += 1
        self.calls.atoms += len(positions)
        if self.calls.listener is not None:
            self.calls.listener()
        began = now()
        try:
            computed = self._compute_finite(species, positions, cell, stress)
        except AcfemError as error:
            if not isinstance(error, OutOfRange):
                record_passing(error)
            raise
        self.calls.seconds_per_call = min(self.calls.seconds_per_call, seconds := now() - began)
        self.calls.seconds_per_atom = min(self.calls.seconds_per_atom, seconds / len(positions))
        return computed

    def _compute_finite(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
        computed = self.calculator.compute(species, positions, cell, stress)
        if not np.isfinite(
            computed.energy + computed.forces.sum() + (0 if computed.virial is None else computed.virial.sum())
        ):
            raise SolverError(
                f"potential: {self.calculator.name} gave NaN or infinity for {len(positions)} atom(s). Check that it "
                f"describes {', '.join(self.elements)} in this lattice, in eV and angstrom."
            )
        return computed

    def reach(self, lattice: Lattice) -> float:
        """Return the length of the longest bond that is needed to hold the lattice together.

        This is not the range of the potential, since the other program finds the interacting neighbours itself.
        """
        if lattice.space != 3:
            raise InputError("lattice.kind: a potential from LAMMPS or ASE needs a crystal in 3D, such as fcc.")
        return lattice.coordination.reach

    def evaluate(self, stencils: Stencils, second: bool) -> Derivatives:
        """Raise an `InputError`, since a site's energy is not available as a function of its bond vectors."""
        raise InputError(
            "potential: this needs site energies, which LAMMPS and ASE do not give. `acfem.check` tests such a "
            "potential on a problem, and an EAM table can be read with kind = 'eam'."
        )


def calls_of(potential: object) -> Calls | None:
    """Return the counts of the force calls of an outside potential, or None for any other."""
    return potential.calls if isinstance(potential, OutsidePotential) else None
