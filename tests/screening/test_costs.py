"""The atoms that an outside potential computes are counted, also for a study that ends without a value."""

import pytest
from ase.calculators.emt import EMT

import acfem
from acfem.runs.batch import count_atoms


class Tiring(EMT):
    """It counts its atoms, and fails for a large cell."""

    computed = 0

    def calculate(self, atoms, properties, system_changes):
        self.computed += len(atoms)
        if len(atoms) > 100:
            raise MemoryError
        super().calculate(atoms, properties, system_changes)


def test_an_error_tells_the_atoms_that_were_computed_before_it():
    potential = acfem.from_ase(calculator := Tiring(), "Cu")
    problem = acfem.Problem(acfem.fcc(), potential, defects=[acfem.Vacancies([[0, 0, 0]])])
    before = calculator.computed
    with pytest.raises(acfem.SolverError, match="MemoryError") as caught:
        acfem.relax(problem, tolerance=0.1)
    # ASE does not compute the same atoms twice in a row.
    assert 100 < calculator.computed - before <= caught.value.atoms_computed < 1.1 * (calculator.computed - before)


def test_a_study_is_charged_for_the_one_that_it_replaces():
    assert (
        count_atoms({"values": {"atoms_computed": 30}, "replaces": {"error": "it emits", "atoms_computed": 12}}) == 42
    )
