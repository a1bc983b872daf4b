"""Point defects whose nearest equilibrium is not their state, and energies that need a reservoir."""

import numpy as np
import pytest
from models import COPPER, IRON, silicon
from peers import POTENTIALS

import acfem
from acfem import Domain, Dumbbell, Impurity, Interstitial, Problem, Vacancies, Void
from acfem.results.phrases import describe_crystal
from acfem.trust.budget import Allowance
from acfem.trust.cost import Workload
from acfem.trust.energies import EnergyModels

VACANCY = Vacancies(at=[[0, 0, 0]])


def table(file, element=None):
    return acfem.read_eam(POTENTIALS / file, element)


def test_the_vacancy_in_silicon_collapses():
    """LAMMPS gives 2.6464 and 2.6454 eV in corrected cells of 511 and 1,727 atoms. As placed, it costs two bonds."""
    result = acfem.relax(Problem(acfem.diamond(), silicon(), defects=[VACANCY]), tolerance=0.01)
    assert result.tolerance_met and result.formation_energy == pytest.approx(2.6452, abs=result.error_estimate)
    assert result.formation_energy_as_placed == pytest.approx(2 * 2.1683, abs=1e-6)
    assert "As placed, it has 4.337 eV" in result.headline and "turns_into" not in result.values


def test_it_collapses_in_a_domain_of_one_s_own_too():
    result = acfem.relax(Problem(acfem.diamond(), silicon(), Domain(radius=2.5), defects=[VACANCY]))
    assert 2.645 < result.formation_energy < 2.9 and result.formation_energy_as_placed == pytest.approx(2 * 2.1683)


def test_it_jumps_between_two_collapsed_states():
    """A band in LAMMPS with 511 atoms gives 0.510 eV."""
    result = acfem.barrier(Problem(acfem.diamond(), silicon(), defects=[VACANCY]), tolerance=0.02, frequency=False)
    assert (result.barrier, result.backward_barrier) == pytest.approx((0.51, 0.51), abs=0.015)


def test_a_dumbbell_that_only_a_small_cell_makes_unstable_is_followed_from_a_larger_one(monkeypatch):
    """Tungsten's [111] dumbbell is a true saddle. Its eigenvalue is raised here as if it were not."""
    from acfem.trust import saddles

    lowest_modes, problem = saddles.Subspace.find_lowest_modes, Problem(acfem.bcc(), acfem.metal("W"))
    problem = Problem(problem.lattice, problem.potential, defects=[Dumbbell([1, 1, 1])])
    models = EnergyModels(problem, Allowance.of(None, 0.01), acfem.Monitor(), Workload(1, 1))
    first = saddles.first_model_that_holds(models)
    assert first.domain.radius == models.first.domain.radius

    def rising(self, *arguments):
        found = lowest_modes(self, *arguments)
        return found._replace(values=np.array([0.1 - 300 / len(found.vectors)]))

    monkeypatch.setattr(saddles.Subspace, "find_lowest_modes", rising)
    assert 3000 < saddles.first_model_that_holds(models).model().size < 6000


def test_the_tolerance_of_an_interstitial_holds_for_its_formation_energy():
    """It relaxes by three times its formation energy, which LAMMPS extrapolates to 3.5247 eV."""
    result = acfem.relax(Problem(acfem.bcc(), table(IRON), defects=[Dumbbell([1, 1, 0])]), tolerance=2e-3)
    assert result.tolerance_met and -result.relaxation_energy > 1.5 * result.formation_energy
    assert abs(result.formation_energy - 3.5247) < result.error_estimate < 2e-3 * 3.5247


def test_a_solute_comes_from_its_own_crystal():
    """The table was fitted to a cohesive energy of 3.36 eV in fcc Al, and of 4.45 eV in Ni."""
    alloy = table("NiAlH_jea.eam.alloy", "Ni")
    result = acfem.relax(Problem(acfem.fcc(), alloy, Domain(radius=2.5), defects=[Impurity(element="Al")]), modes=0)
    assert result.formation_energy == pytest.approx(result.energy_change + 3.36 - 4.45, abs=1e-3)
    assert "fcc Al" in result.references["Al"] and not result.warnings


def test_an_antisite_has_no_formation_energy_without_references():
    crystal, antisite = acfem.b2(["Ni", "Al"]), Impurity(element="Ni", sublattice="Al")
    result = acfem.relax(Problem(crystal, table("NiAlH_jea.eam.alloy", "Ni"), Domain(radius=2.5), defects=[antisite]))
    assert "formation_energy" not in result.values and "{Ni = ..., Al = ...}" in result.warnings[0]


@pytest.mark.parametrize(
    ("defects", "message"),
    [
        ([VACANCY, VACANCY], "number 2 belongs to defect number 1"),
        ([Vacancies(at=[[0, 0, 0], [1, 0, 0], [0, 0, 0]])], "entry 1 is listed twice"),
        ([Vacancies(at=[[0.5, 0.5, 0], [1.5, 0.5, 0]]), Void(0.75)], "number 1 belongs to defect number 2"),
        ([Void(0.75), Void(1)], "number 1 belongs to defect number 2"),
        ([VACANCY, Impurity(element="Ni")], "adds nothing"),
        ([VACANCY, Dumbbell([1, 0, 0])], "adds nothing"),
        ([Impurity(element="cu")], "holds Cu already"),
        ([Impurity()], "holds Cu already"),
    ],
)
def test_a_defect_that_adds_nothing_is_refused(defects, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.relax(Problem(acfem.fcc(), table("CuNi.eam.alloy", "Cu"), defects=defects), tolerance=0.01)


def test_voids_that_overlap_have_no_binding_energy():
    voids = [Void(0.75), Void(0.75, at=[0.5, 0.5, 0])]
    result = acfem.relax(Problem(acfem.fcc(), acfem.metal("Cu"), Domain(radius=3), defects=voids), modes=0)
    assert result.formation_energy > 0 and "binding_energy" not in result.values


@pytest.mark.parametrize(
    ("crystal", "defects", "words"),
    [
        (acfem.bcc(), [Vacancies(at=[[0, 0, 0], [1, 0, 0]])], "vacancies, as second neighbours [100] apart, in"),
        (acfem.bcc(), [VACANCY, Vacancies(at=[[1.5, 0.5, 0.5]])], "as fourth neighbours 1/2[311] apart"),
        (acfem.hcp(), [Vacancies(at=[[0, 0, 0], [1, 0, 0]])], "as first neighbours 1/3[2-1-10] apart"),
        (acfem.hcp(), [Vacancies(at=[[0, 0, 0], [0, 0, 1]])], "as third neighbours [0001] apart"),
        (acfem.fcc(4.0), [VACANCY, Interstitial(at=[1.5, 0, 0])], ", 6 angstrom apart,"),
    ],
)
def test_a_pair_says_which_neighbours_it_is(crystal, defects, words):
    problem = Problem(crystal, table(COPPER), defects=defects)
    assert words in describe_crystal(problem)
