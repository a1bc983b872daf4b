"""Calculators that miss images, round their energies, or give forces that are not the slope of their energy.

All are variants of one pair potential, which acfem also evaluates itself, with exact derivatives.
"""

import numpy as np
import pytest
from ase.calculators.calculator import Calculator
from ase.stress import full_3x3_to_voigt_6_stress
from scipy.spatial import KDTree

import acfem
from acfem import Dislocation, Domain, Problem, Vacancies

CUTOFF = 5.0
VACANCY = [Vacancies(at=[0, 0, 0])]


def pair_energy(r):
    """A Morse potential times a smooth cutoff, and its slope."""
    x, fade = np.exp(-1.5 * (r - 2.7)), (1 - (r / CUTOFF) ** 6) ** 3
    morse = 0.4 * (x * x - 2 * x)
    return morse * fade, -1.2 * (x * x - x) * fade - 18 * morse * fade ** (2 / 3) * r**5 / CUTOFF**6


class Pairs(Calculator):
    implemented_properties = ("energy", "forces", "stress", "energies")

    def __init__(self, images="all", change=lambda results: results):
        super().__init__()
        self.images, self.change = images, change

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        cell, x, n = atoms.cell.array, atoms.get_positions(wrap=True), len(atoms)
        reach = np.ceil(CUTOFF * np.linalg.norm(np.linalg.inv(cell), axis=0)).astype(int)
        reach = np.ones(3, int) if self.images == "adjacent" else reach
        y = (((np.indices(2 * reach + 1).reshape(3, -1).T - reach) @ cell)[:, None] + x).reshape(-1, 3)
        y, ends = (
            y[near := np.all(np.abs(y - x.mean(0)) < np.ptp(x, axis=0) + CUTOFF, axis=1)],
            np.flatnonzero(near) % n,
        )
        found = KDTree(x).sparse_distance_matrix(KDTree(y), CUTOFF, output_type="ndarray")
        found = found[found["v"] > 1e-9]
        if self.images == "nearest":
            found = np.sort(found[found["i"] != ends[found["j"]]], order="v")
            found = found[np.unique(found["i"] * n + ends[found["j"]], return_index=True)[1]]
        i, j, d, (energy, slope) = found["i"], ends[found["j"]], y[found["j"]] - x[found["i"]], pair_energy(found["v"])
        pulls, sites = (slope / found["v"] / 2)[:, None] * d, np.bincount(i, energy / 2, n) + 0.0
        forces = np.column_stack([np.bincount(i, part, n) - np.bincount(j, part, n) for part in pulls.T]) + 0.0
        stress = full_3x3_to_voigt_6_stress(pulls.T @ d / atoms.get_volume())
        self.results = self.change({"energy": sites.sum(), "energies": sites, "forces": forces, "stress": stress})


def solid(*arguments, **keys):
    return acfem.from_ase(Pairs(*arguments, **keys), "Cu")


def rounded(offset):
    def change(results):
        total = (results.pop("energies") + offset).astype("f4").sum()
        return {key: np.float32(value) for key, value in results.items()} | {"energy": float(total)}

    return solid(change=change)


def with_forces(factor):
    return solid(change=lambda results: results | {"forces": factor * results["forces"]})


def screw(potential):
    line = Dislocation([0.5, -0.5, 0], line=[1, -1, 0], plane=[1, 1, 1], position=[0.1, 0.29], separation=0)
    return acfem.relax(Problem(acfem.fcc(), potential, Domain(radius=4), defects=[line]))


@pytest.fixture(scope="module")
def vacancy():
    return acfem.relax(Problem(acfem.fcc(), solid(), defects=VACANCY), tolerance=0.02)


@pytest.fixture(scope="module")
def core():
    return screw(solid())


@pytest.mark.parametrize("images", ["all", "adjacent", "nearest"])
def test_the_crystal_is_that_of_the_lattice_sum_whichever_images_the_calculator_sees(images):
    found = acfem.bulk(acfem.fcc(), solid(images))
    lattice = acfem.fcc(found.lattice_constant)
    lengths = np.linalg.norm(lattice.bonds(CUTOFF).vectors, axis=1)
    energies, slopes = pair_energy(lengths)
    assert found.energy_per_atom == pytest.approx(energies.sum() / 2) and abs(slopes @ lengths) < 1e-6
    assert found.c12 == pytest.approx(found.c44, rel=1e-3)  # Cauchy's relation for pair potentials
    assert any("far images" in warning for warning in found.warnings) == (images != "all")


def test_a_thin_period_of_a_line_is_repeated(core):
    assert screw(solid("adjacent")).core_energy == pytest.approx(core.core_energy, abs=1e-8)


def test_site_energies_may_lack_the_offset_of_the_energy(core):
    lacking = solid(change=lambda results: results | {"energy": results["energy"] - 1200 * len(results["energies"])})
    assert screw(lacking).core_energy == pytest.approx(core.core_energy, abs=1e-7)


def test_site_energies_that_miss_a_part_of_the_energy_are_not_used():
    result = screw(solid(change=lambda results: results | {"energies": 0.7 * results["energies"]}))
    assert "core_energy" not in result.values and "there is no core_energy" in result.warnings[0]


@pytest.mark.parametrize("factor", [0.85, 1.3, -1, 0])
def test_forces_that_contradict_the_energy_are_refused(factor):
    with pytest.raises(acfem.InputError, match=f"forces of the calculator Pairs are {factor} times the slope"):
        Problem(acfem.fcc(), with_forces(factor))


def test_a_small_mismatch_of_the_forces_is_part_of_the_error(vacancy):
    result = acfem.relax(Problem(acfem.fcc(), with_forces(0.97), defects=VACANCY), tolerance=0.02)
    assert result.error_estimate - vacancy.error_estimate == pytest.approx(-0.03 * result.relaxation_energy, rel=0.1)
    assert not result.tolerance_met and result.cell_atoms == vacancy.cell_atoms
    assert "forces differ from the derivative of its energy by 3.0%" in result.warnings[1]
    assert result.notices[0].figures["part"] == "mismatch"


@pytest.mark.parametrize("tolerance", [0.02, 1e-5])
def test_refinement_in_single_precision_stops_at_the_noise(vacancy, tolerance):
    result = acfem.relax(Problem(acfem.fcc(), rounded(-1200), defects=VACANCY), tolerance=tolerance)
    assert abs(result.formation_energy - vacancy.formation_energy) < result.error_estimate < 0.03
    assert result.relaxation_energy == pytest.approx(vacancy.relaxation_energy, abs=vacancy.error_estimate + 1e-4)
    assert result.tolerance_met == (tolerance == 0.02) and result.cell_atoms < 5000


@pytest.mark.slow
def test_a_barrier_in_single_precision_comes_from_the_forces():
    exact, coarse = (
        acfem.barrier(Problem(acfem.fcc(), potential, defects=VACANCY), tolerance=0.02, frequency=False)
        for potential in (solid(), rounded(-45000))
    )
    assert coarse.tolerance_met and coarse.barrier == pytest.approx(exact.barrier, abs=5e-4)
