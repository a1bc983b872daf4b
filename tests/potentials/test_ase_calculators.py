"""Calculators of ASE with the faults and the habits of real ones, made from EMT."""

import numpy as np
import pytest
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT

import acfem
from acfem import Domain, Problem


class Changed(Calculator):
    """EMT, whose results a function of them and of the atoms updates."""

    implemented_properties = ("energy", "forces", "stress")

    def __init__(self, change):
        super().__init__()
        self.change, self.emt = change, EMT()

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        self.results = {name: self.emt.get_property(name, atoms) for name in self.implemented_properties}
        self.results |= self.change(self.results, atoms)


def copper(change=lambda results, atoms: {}):
    return acfem.from_ase(Changed(change), "Cu")


def single_precision(offset):
    return copper(lambda results, atoms: {"energy": np.float32(results["energy"] + offset * len(atoms))})


def vacancy(potential):
    return Problem(acfem.fcc(columns=True), potential, Domain(radius=8, core=3), defects=[acfem.Void(0)])


@pytest.mark.parametrize("spacing", ["relaxed", 3.6])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stress: 1.602 * stress, "normal stress .* is 1.6 times"),  # megabar
        (lambda stress: 160.2 * stress, "normal stress .* is 160 times"),  # GPa
        (lambda stress: -stress, "is -1 times"),
        (lambda stress: stress * [1, 1, 1, 2, 2, 2], "shear stress .* is 2 times"),
        (lambda stress: stress[[0, 1, 2, 5, 4, 3]], "shear stress"),  # the order of LAMMPS
        (lambda stress: 0 * stress, "is 0 times"),
    ],
)
def test_a_stress_that_is_not_the_derivative_of_the_energy_is_refused_before_any_study(change, message, spacing):
    with pytest.raises(acfem.InputError, match=message):
        Problem(acfem.fcc(spacing), copper(lambda results, atoms: {"stress": change(results["stress"])}))


def test_a_stress_that_is_slightly_off_gets_a_warning_and_is_compared_only_once():
    potential = copper(lambda results, atoms: {"stress": 1.03 * results["stress"]})
    assert "differs from the derivative of its energy by 2.9%" in acfem.bulk(acfem.fcc(), potential).warnings[0]
    calls = potential.calls.count
    assert Problem(acfem.fcc(3.6), potential).potential.calls.count == calls


def test_the_free_energy_is_taken_where_there_is_one():
    smeared = copper(lambda results, atoms: {"free_energy": results["energy"], "energy": 1.2 * results["energy"] + 1})
    found, exact = (acfem.bulk(acfem.fcc(), potential) for potential in (smeared, copper()))
    assert found.energy_per_atom == exact.energy_per_atom and not found.warnings


def test_the_energies_of_a_committee_are_not_taken_for_site_energies():
    committee = copper(lambda results, atoms: {"energies": results["energy"] + np.array([-0.01, 0, 0.01])})
    found, exact = (acfem.relax(vacancy(potential).sized(2, None)) for potential in (committee, copper()))
    assert found.formation_energy == exact.formation_energy and not np.nanmax(np.abs(found.fields.site_energies))


@pytest.mark.slow
def test_single_precision_gets_a_warning_only_where_an_offset_makes_it_too_coarse():
    exact, fine, coarse = (
        acfem.stacking_fault(acfem.fcc(), potential, steps=4)
        for potential in (copper(), single_precision(-3.5), single_precision(-45000))
    )
    assert fine.unstable_fault_energy == pytest.approx(exact.unstable_fault_energy, rel=2e-3) and not fine.warnings
    stated = float(coarse.warnings[0].partition("uncertain by about ")[2].split()[0])
    assert 0.01 * stated < abs(coarse.surface_energy - exact.surface_energy) < stated
    assert coarse.tables["fault"]["energy"] == pytest.approx(exact.tables["fault"]["energy"], abs=1e-4)
    assert "rounds its energies" in acfem.relax(vacancy(single_precision(-45000))).warnings[0]
