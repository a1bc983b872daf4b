"""Any calculator of ASE as a potential."""

from collections.abc import Sequence
from typing import Any

from acfem.arrays import Array
from acfem.errors import InputError, SolverError, require_extra
from acfem.potentials.elements import atomic_number
from acfem.potentials.outside import Computed, OutsidePotential


def from_ase(calculator: Any, element: str, others: Sequence[str] = ()) -> OutsidePotential:
    """The potential of an ASE calculator, for a crystal of `element`. `others` may be impurities in it."""
    elements = [element, *others]
    for name in elements:
        if not atomic_number(name):
            raise InputError(f"potential.element: '{name}' is no chemical symbol. Give one such as \"Cu\".")
    if not hasattr(calculator, "get_forces"):
        raise InputError(f"potential: {calculator!r} is no calculator of ASE. Give one such as EMT().")
    return OutsidePotential(_Ase(calculator, elements), elements)


class _Ase:
    def __init__(self, calculator: Any, elements: Sequence[str]) -> None:
        self.name, self._calculator = f"the calculator {type(calculator).__name__}", calculator
        self._numbers = [atomic_number(element) for element in elements]

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
        ase, errors = require_extra("ase", "atoms"), require_extra("ase.calculators.calculator", "atoms")
        atoms = ase.Atoms([self._numbers[k] for k in species], positions, cell=cell, pbc=True)
        atoms.wrap()
        atoms.calc = self._calculator
        try:
            forces, energy = atoms.get_forces(), float(atoms.get_potential_energy())
            virial = atoms.get_stress(voigt=False) * atoms.get_volume() if stress else None
        except errors.PropertyNotImplementedError as error:
            raise InputError(
                f"potential: {self.name} must give the energy, the forces and the stress ({error}). The continuum "
                "comes from the stress. Switch it on, or take another calculator."
            ) from None
        except Exception as error:  # it is the user's own code, which may raise anything
            raise SolverError(f"potential: {self.name} failed on {len(atoms)} atom(s): {error!r}.") from error
        own = getattr(self._calculator, "results", {}).get("energies")
        return Computed(energy, forces.astype(float), virial, None if own is None else own.astype(float).ravel())
