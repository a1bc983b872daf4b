"""A calculator that needs much memory for each atom is not called with more atoms than the machine can hold."""

import time

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

import acfem


class Hungry(EMT):
    """It holds a number of megabytes for each atom during a call, and a further 100 MB from its second call on."""

    def __init__(self, megabytes):
        super().__init__()
        self.megabytes, self.sizes = megabytes, []

    def calculate(self, atoms, properties, system_changes):
        self.sizes.append(len(atoms))
        if len(self.sizes) == 2:
            self.compiled = np.ones(100_000_000, np.uint8)
        work = np.ones(int(self.megabytes * 1e6 * len(atoms)), np.uint8)
        time.sleep(0.03 * (work.size > 1e7))
        super().calculate(atoms, properties, system_changes)


def call(potential, count):
    atoms = bulk("Cu") * count
    return potential.compute(np.zeros(len(atoms), int), atoms.positions, atoms.cell.array)


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setattr("acfem.potentials.call_memory.machine_memory", lambda: 2e8)


def test_a_call_that_cannot_fit_is_refused_before_it_starts():
    potential = acfem.from_ase(calculator := Hungry(1), "Cu")
    for count in (1, 2, 4, 5):
        call(potential, count)
    with pytest.raises(acfem.SolverError, match="GB for 1,000 atoms") as caught:
        call(potential, 10)
    assert max(calculator.sizes) == 125 and caught.value.may_pass


def test_memory_that_was_taken_once_is_not_charged_to_every_atom():
    potential = acfem.from_ase(calculator := Hungry(0), "Cu")
    for count in (1, 2, 4, 10):
        call(potential, count)
    assert max(calculator.sizes) == 1000
