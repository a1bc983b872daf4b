"""Outside potentials, for which another program gives only the energy, forces and stress of a periodic cell."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from acfem.arrays import Array
from acfem.clock import now, require_time
from acfem.errors import AcfemError, InputError, OutOfRange, SolverError
from acfem.lattice import Lattice
from acfem.potentials.calculator import Calculator, Computed, count_copies, repeat_cell
from acfem.potentials.call_memory import CallMemory
from acfem.potentials.consistency import Consistency, compare_with_energy
from acfem.potentials.elements import BOND_LENGTHS, SYMBOLS, atomic_number
from acfem.potentials.protocol import Abilities, Derivatives, Stencils
from acfem.potentials.thickness import measure_thickness
from acfem.setbacks import record_passing

# Steps smaller by this factor cut the error of a central difference to a sixteenth, and are still large enough for
# single precision.
_REFINEMENT_FACTOR = 4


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
        self.thickness = 0.0  # a thinner cell is repeated, since the calculator would miss some of its images
        self._consistency: Consistency | None = None
        self._memory = CallMemory()
        self.fineness = 1.0  # this divides the finite-difference steps and the force threshold that defines the range

    def finer(self) -> "OutsidePotential":
        """Return the same potential with finer differences and a longer range, to estimate the error of both."""
        other = copy.copy(self)
        other.fineness = _REFINEMENT_FACTOR * self.fineness
        return other

    def verify(self, lattice: Lattice) -> Consistency:
        """Return how well the results of the calculator agree with each other. Only the first crystal is tested."""
        if self._consistency is None:
            self.thickness = measure_thickness(self.calculator.name, lattice, self._call)
            self._consistency = compare_with_energy(self.calculator.name, lattice, self.compute)
        return self._consistency

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool = False) -> Computed:
        """Make one force call and count it. Raise a `SolverError` if its input or its result is not finite."""
        require_time()
        if not np.isfinite(positions.sum() + cell.sum()):
            raise SolverError(
                "the positions of the atoms are no longer finite. Check the potential with the study 'bulk'."
            )
        if self.thickness and (counts := count_copies(cell, self.thickness)).max() > 1:
            computed = self._call(*repeat_cell(species, positions, cell, counts), stress).per_copy(counts.prod())
        else:
            computed = self._call(species, positions, cell, stress)
        is_trusted = self._consistency is None or self._consistency.has_site_energies
        return computed if is_trusted else computed._replace(site_energies=None)

    def _call(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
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
        call = partial(self.calculator.compute, species, positions, cell, stress)
        computed = self._memory.guard(self.calculator.name, len(positions), call)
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
