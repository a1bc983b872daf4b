"""The adapter that turns an ASE calculator into an outside potential."""

import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from acfem.arrays import Array
from acfem.errors import InputError, SolverError, require_extra
from acfem.machine import threads
from acfem.potentials.calculator import Computed
from acfem.potentials.elements import atomic_number
from acfem.potentials.outside import OutsidePotential

_SINGLE_PRECISION_ERROR = 1e-6  # the relative error of a sum of energies in single precision


def from_ase(calculator: Any, element: str, others: Sequence[str] = ()) -> OutsidePotential:
    """Return a potential that is computed by an ASE calculator.

    The calculator must give the energy, the forces and the stress of a periodic cell, in eV and angstrom, and its
    interactions must have a finite range. If it gives a free energy, acfem uses that, since the forces are its
    derivatives.

    Parameters
    ----------
    calculator : ase.calculators.calculator.Calculator
        The calculator, such as ``EMT()``.
    element : str
        The chemical symbol of the host element.
    others : sequence of str, optional
        The symbols of further elements, for impurities or an alloy. By default there are none.

    Returns
    -------
    Potential
        An outside potential, in eV and angstrom. It has no Hessian, so studies with it cannot certify stability.

    Examples
    --------
    >>> import acfem
    >>> from ase.calculators.emt import EMT
    >>> acfem.from_ase(EMT(), "Cu", others=["Ni"]).abilities.elements
    ('Cu', 'Ni')
    """
    elements = [element, *others]
    for name in elements:
        if not atomic_number(name):
            raise InputError(f"potential.element: '{name}' is not a chemical symbol. Give one such as \"Cu\".")
    if not hasattr(calculator, "get_forces"):
        raise InputError(f"potential: found {calculator!r}, and no calculator. Give an ASE calculator, such as EMT().")
    return OutsidePotential(_AseAdapter(calculator, elements), elements)


@lru_cache(maxsize=1)
def _find_thread_pools(modules: int) -> ThreadpoolController:
    """Return the thread pools of the loaded libraries. The search is slow, so it is repeated only after an import."""
    return ThreadpoolController()


class _AseAdapter:
    """A `Calculator` that passes each periodic cell to an ASE calculator."""

    def __init__(self, calculator: Any, elements: Sequence[str]) -> None:
        self.name, self._calculator = f"the calculator {type(calculator).__name__}", calculator
        self._numbers = [atomic_number(element) for element in elements]
        self._promises_free_energy = "free_energy" in getattr(calculator, "implemented_properties", ())

    def compute(self, species: Array, positions: Array, cell: Array, stress: bool) -> Computed:
        ase, errors = require_extra("ase", "atoms"), require_extra("ase.calculators.calculator", "atoms")
        atoms = ase.Atoms([self._numbers[k] for k in species], positions, cell=cell, pbc=True)
        atoms.wrap()
        atoms.calc = self._calculator
        limit = _find_thread_pools(len(sys.modules)).limit(limits=threads())  # the study itself runs on one thread
        try:
            with limit:
                forces, energy = atoms.get_forces(), self._energy(atoms, errors.PropertyNotImplementedError)
                virial = atoms.get_stress(voigt=False) * atoms.get_volume() if stress else None
        except errors.PropertyNotImplementedError as error:
            raise InputError(
                f"potential: {self.name} must give the energy, the forces and the stress ({error}). The continuum "
                "comes from the stress. Enable the stress, or use another calculator."
            ) from None
        except Exception as error:  # the calculator is the user's own code, which may raise anything
            raise SolverError(f"potential: {self.name} failed on {len(atoms)} atom(s): {error!r}.") from error
        sites = np.asarray(self._results.get("energies", []), float).ravel()
        if len(sites) != len(atoms):  # a committee of models stores the total energy of each under the same key
            return Computed(energy, np.asarray(forces, float), virial, None)
        # A total in single precision is rounded far more coarsely than its terms.
        is_sum = energy == float(np.float32(energy)) and np.isclose(sites.sum(), energy, _SINGLE_PRECISION_ERROR, 0)
        return Computed(float(sites.sum()) if is_sum else energy, np.asarray(forces, float), virial, sites)

    def _energy(self, atoms: Any, not_implemented: type[Exception]) -> float:
        """Return the free energy if the calculator has one, since the forces are its derivatives; else the energy."""
        energy = atoms.get_potential_energy()
        if self._results.get("free_energy") is not None:
            energy = self._results["free_energy"]
        elif self._promises_free_energy:
            try:
                energy = atoms.get_potential_energy(force_consistent=True)
            except not_implemented:
                self._promises_free_energy = False  # each further attempt would cost a whole calculation
        return float(np.asarray(energy, float).item())

    @property
    def _results(self) -> dict[str, Any]:
        return getattr(self._calculator, "results", {})
