"""Any calculator of ASE as a potential."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError, SolverError, require_extra
from acfem.potentials.elements import atomic_number
from acfem.potentials.outside import Computed, OutsidePotential

_SINGLE = 1e-5  # the relative error of a sum of energies in single precision, and its error in eV per atom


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
        self._promises_free_energy = "free_energy" in getattr(calculator, "implemented_properties", ())

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
        ase, errors = require_extra("ase", "atoms"), require_extra("ase.calculators.calculator", "atoms")
        atoms = ase.Atoms([self._numbers[k] for k in species], positions, cell=cell, pbc=True)
        atoms.wrap()
        atoms.calc = self._calculator
        try:
            forces, energy = atoms.get_forces(), self._energy(atoms, errors.PropertyNotImplementedError)
            virial = atoms.get_stress(voigt=False) * atoms.get_volume() if stress else None
        except errors.PropertyNotImplementedError as error:
            raise InputError(
                f"potential: {self.name} must give the energy, the forces and the stress ({error}). The continuum "
                "comes from the stress. Switch it on, or take another calculator."
            ) from None
        except Exception as error:  # it is the user's own code, which may raise anything
            raise SolverError(f"potential: {self.name} failed on {len(atoms)} atom(s): {error!r}.") from error
        return Computed(energy, np.asarray(forces, float), virial, self._site_energies(len(atoms), energy))

    def _energy(self, atoms: Any, not_implemented: type[Exception]) -> float:
        """Return the free energy if the calculator has one, since the forces are its derivatives."""
        energy = atoms.get_potential_energy()
        if self._results.get("free_energy") is not None:
            energy = self._results["free_energy"]
        elif self._promises_free_energy:
            try:
                energy = atoms.get_potential_energy(force_consistent=True)
            except not_implemented:
                self._promises_free_energy = False  # each further attempt would cost a whole calculation
        return float(np.asarray(energy, float).item())

    def _site_energies(self, count: int, energy: float) -> Array | None:
        """Return the energy of each atom. Under the same name, a committee gives the total energy of each model."""
        given = np.asarray(self._results.get("energies", []), float).ravel()
        return given if len(given) == count and np.isclose(given.sum(), energy, _SINGLE, _SINGLE * count) else None

    @property
    def _results(self) -> dict[str, Any]:
        return getattr(self._calculator, "results", {})
