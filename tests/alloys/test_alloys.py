"""Random alloys: their cells, their means against LAMMPS, their average atom, and their strength."""

import numpy as np
import pytest
from careful_alloys import measure_bulk, measure_fault, measure_vacancies
from peers import POTENTIALS, energy_and_forces, lammps_with, pair_commands

import acfem
from acfem.alloys.arrangement import Sites, count_atoms
from acfem.loading.anisotropy import elasticity
from acfem.potentials.composition import change_shares, read_composition
from acfem.potentials.units import GPA
from acfem.studies.common.sampling import estimate_means
from acfem.studies.strengthening.theory import TAYLOR_FACTOR, THEORIES, soften

CUNI, VFE = ("CuNi.eam.alloy", {"Cu": 0.5, "Ni": 0.5}, "fcc"), ("VFe_mm.eam.fs", {"V": 0.2, "Fe": 0.8}, "bcc")
SCENARIO = f"""
lattice = {{kind = "bcc", composition = {{V = 20, Fe = 80}}}}
potential = {{kind = "eam", file = '{POTENTIALS / VFE[0]}'}}
study = {{kind = "bulk", tolerance = 0.1}}
output.pictures = false
"""


def state(file, composition, structure):
    lattice = getattr(acfem, structure)()
    return lattice, acfem.random_alloy(lattice, acfem.read_eam(POTENTIALS / file, next(iter(composition))), composition)


def assert_agrees(ours, samples):
    assert abs(ours.value - np.mean(samples)) <= ours.error + 3 * np.std(samples, ddof=1) / len(samples) ** 0.5


@pytest.mark.parametrize("shares", [{"A": 0.25, "B": 0.75}, {"A": 25, "B": 75}])
def test_fractions_and_percentages_are_the_same(shares):
    assert read_composition(shares) == {"A": 0.25, "B": 0.75}
    assert read_composition(dict.fromkeys("ABC", 0.33)) == pytest.approx(dict.fromkeys("ABC", 1 / 3))


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ({"Cu": 0.5, "Ni": 0.49}, "add up to 0.99"),
        ({"Cu": 1.5, "Ni": -0.5}, "not negative"),
        ({"Cu": 0.5, "Au": 0.5}, "holds Au, but the potential has only Cu, Ni"),
        ({"Cu": 0.5, "cu": 0.5}, "listed twice"),
        ({}, "give the share"),
    ],
)
def test_a_bad_composition_is_refused(shares, message):
    with pytest.raises(acfem.InputError, match=f"lattice.composition: .*{message}"):
        acfem.random_alloy(acfem.fcc(), acfem.read_eam(POTENTIALS / CUNI[0], "Cu"), shares)


def test_the_other_shares_of_a_sweep_keep_their_proportions():
    assert change_shares({"Fe": 60, "Ni": 20, "Cr": 20}, {"cr": 60}) == {"Fe": 30, "Ni": 10, "Cr": 60}


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.2, 0.3, 0.5), (0.02, 0.98)])
def test_a_cell_has_the_pairs_of_the_infinite_alloy(shares):
    """Its pairs scatter far less than those of a plain random cell, and have no bias even where they are rare."""
    unit, random = acfem.fcc(2**0.5).vectors, np.random.default_rng(0)
    sites = Sites(np.indices((7, 7, 7)).reshape(3, -1).T @ unit, 7 * unit, 1.0)
    cells = [sites.arrange(count_atoms(np.array(shares), 343, random), random) for _ in range(40)]
    ours, plain = (
        [np.mean((one[:, None] == 0) & (one[sites.ends[:, :12]] == 0)) / np.mean(one == 0) ** 2 for one in some]
        for some in (cells, map(random.permutation, cells))
    )
    assert np.mean([np.mean(one == 0) for one in cells]) == pytest.approx(shares[0], abs=1e-3)
    assert abs(np.mean(ours) - 1) < 3 * np.std(ours) / len(cells) ** 0.5
    assert min(shares) < 0.1 or np.std(ours) < np.std(plain) / 3


def test_the_error_of_a_mean_is_an_interval_of_95_per_cent():
    draws = np.random.default_rng(0).normal(3, 0.1, (400, 5))
    squares = [estimate_means([{"x": x} for x in row], lambda mean: {"y": mean["x"] ** 2})["y"] for row in draws]
    assert 0.92 < np.mean([abs(one.value - 9) < one.error for one in squares]) < 0.98


@pytest.mark.slow
def test_the_means_of_bulk_agree_with_lammps():
    result, cells = acfem.bulk(*state(*VFE)), [measure_bulk(*VFE, 2.91, (7, 7, 7), seed) for seed in range(4)]
    for key in ("lattice_constant", "energy_per_atom", "c11", "c12", "c44"):
        assert_agrees(result.quantity(key), [cell[key] for cell in cells])
    misfit = acfem.Quantity(result.misfit_volumes["V"], "", {"": result.misfit_volume_errors["V"]})
    assert_agrees(misfit, [cell["misfit"] for cell in cells])
    assert 0.2 * result.misfit_volumes["V"] + 0.8 * result.misfit_volumes["Fe"] == pytest.approx(0, abs=1e-12)
    assert result.tolerance_met and result.headline.startswith("Random bcc V20Fe80")


@pytest.mark.slow
def test_a_fault_and_a_vacancy_agree_with_lammps():
    fault = acfem.stacking_fault(*state(*CUNI), steps=4).quantity("stable_fault_energy")
    assert_agrees(fault, [measure_fault(*CUNI[:2], 3.58, (8, 5, 3), seed) for seed in range(20)])
    vacancy = acfem.relax(acfem.Problem(*state(*CUNI), defects=[acfem.Vacancies(at=[0, 0, 0])]))
    assert_agrees(vacancy.quantity("formation_energy"), measure_vacancies(*CUNI, 3.58, (6, 6, 6), 0, 80))
    assert np.std(vacancy.tables["vacancies"]["energy"]) == pytest.approx(vacancy.formation_energy_spread, rel=0.1)


@pytest.mark.slow
def test_an_outside_potential_has_the_means_of_its_table_and_no_average_atom():
    commands = pair_commands(VFE[0], list(VFE[1]))
    alloy = acfem.random_alloy(acfem.bcc(), acfem.from_lammps(commands, "V"), VFE[1])
    ours, table = acfem.bulk(acfem.bcc(), alloy), acfem.bulk(*state(*VFE))
    assert all(abs(ours.values[key] - table.values[key]) < error for key, error in table.precision.items())
    with pytest.raises(acfem.InputError, match="needs the average atom"):
        acfem.failure(acfem.Problem(acfem.bcc(), alloy, defects=[acfem.CrackTip(0, [1, 0, 0], [0, 0, 1])]))


@pytest.mark.parametrize("case", [CUNI, VFE, ("CuZr_mm.eam.fs", {"Cu": 0.3, "Zr": 0.7}, "bcc")])
def test_the_average_atom_is_the_mean_of_the_embedding_energies_at_their_mean_densities(case, tmp_path):
    """LAMMPS gives an atom of each element its energy among average atoms. Their mean is that of the host."""
    (lattice, alloy), composition = state(*case), case[1]
    acfem.write_eam(alloy, table := tmp_path / "average.eam.fs")
    relaxed = acfem.stress_free(lattice, alloy)
    x = relaxed.positions(np.indices((9,) * 3).reshape(3, -1).T)
    rotation = np.linalg.qr(relaxed.vectors.T)[0] * np.sign(np.diag(np.linalg.qr(relaxed.vectors.T)[1]))
    energies = []
    for kind in range(3):
        types, cell = kind * (np.arange(len(x)) == 0), np.tril(9 * relaxed.vectors @ rotation)
        with lammps_with(table, ["X", *composition], x @ rotation, cell, [True] * 3, types) as lmp:
            energies.append(energy_and_forces(lmp)[0])
            assert (
                kind
                or abs(lmp.command("thermo_style custom press") or lmp.command("run 0") or lmp.get_thermo("press")) < 50
            )
    changes = np.subtract(energies[1:], energies[0])
    assert abs(changes @ list(composition.values())) < 0.05 * np.abs(changes).max()


def test_a_kink_of_the_embedding_energy_does_not_set_the_stiffness_of_the_average_crystal():
    """The mean density of this alloy lies on a kink of copper's table, whose curvature there gives C11 = 149 GPa."""
    lattice, alloy = state(*CUNI)
    cell, ours = measure_bulk(*CUNI, 3.58, (6, 6, 6), 0), GPA * elasticity(acfem.stress_free(lattice, alloy), alloy)
    assert [ours[0, 0, 0, 0], ours[0, 0, 1, 1]] == pytest.approx([cell["c11"], cell["c12"]], rel=0.03)


@pytest.mark.slow
def test_a_barrier_below_the_steps_of_the_energy_at_the_cutoff_is_only_a_bound():
    """The smooth saddle lies 0.06 meV per b above the start, but the energy along the path spans 0.41 meV per b."""
    screw = acfem.Dislocation([0.5, -0.5, 0], line=[1, -1, 0], plane=[1, 1, 1])
    with pytest.raises(acfem.SolverError, match="a step in the energy") as error:
        acfem.barrier(acfem.Problem(*state(*CUNI), defects=[screw]), tolerance=0.02, negligible=0.01)
    assert 0.4 < error.value.bounds["barrier_per_b"] < 1


def test_a_peierls_stress_of_the_average_crystal_does_not_read_like_a_strength():
    screw = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1], plane=[1, -1, 0])
    result = acfem.critical_load(acfem.Problem(*state(*VFE), acfem.Domain(radius=6), defects=[screw]), verdict=False)
    assert "in the average crystal of bcc V20Fe80" in result.headline
    assert "not the strength of the alloy" in result.headline
    assert [notice.kind for notice in result.notices].count("average-crystal") == 1


@pytest.mark.slow
@pytest.mark.parametrize("nickel", [0.3, 0.5])
def test_a_dislocation_comes_to_rest_although_pairs_get_stuck_at_the_cutoff(nickel):
    """The partials lie about as far apart as in the pure metals, which have 13.8 and 9.5 angstrom."""
    screw = acfem.Dislocation([0.5, -0.5, 0], line=[1, -1, 0], plane=[1, 1, 1])
    problem = acfem.Problem(*state(CUNI[0], {"Ni": nickel, "Cu": 1 - nickel}, "fcc"), defects=[screw])
    result = acfem.relax(problem, tolerance=0.02)
    assert result.tolerance_met and 9.5 < result.partial_separation < 13.8


def test_a_bound_on_that_stress_does_not_either():
    screw = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1], plane=[1, -1, 0])
    with pytest.raises(acfem.SolverError, match=r"belongs to the average crystal\. This is not the strength") as caught:
        acfem.critical_load(acfem.Problem(*state(*VFE), defects=[screw]), tolerance=0.1, negligible=5, verdict=False)
    assert caught.value.finding == "upper bound"


@pytest.mark.slow
def test_the_values_of_the_theories_of_fracture_belong_to_the_average_crystal(tmp_path):
    keys = {"composition": "V=20,Fe=80", "properties": "cracks", "budget": acfem.Budget(seconds=20), "workers": 1}
    table = acfem.screen(POTENTIALS / VFE[0], tmp_path, **keys).tables["screen"]
    states = [state for name, state in zip(table["property"], table["status"], strict=True) if "Griffith" in name]
    assert states and all("of the average crystal" in state for state in states)


@pytest.mark.parametrize(
    ("structure", "spacing", "constants", "misfits", "rate", "published"),
    [  # RhIrPdPtNiCu of Yin and Curtin (2019), and MoNbTaW of Yin, Maresca and Curtin (2020), at 300 K in MPa
        ("fcc", 3.811, (289.5, 175.5, 111.67), (0.253, 0.767, 1.412, 1.835, -2.581, -1.686), 1e-4, 583),
        ("bcc", 3.228, (375.4, 167.3, 101.6), (-1.293, 1.135, 1.168, -1.010), 1e-3, 954),
    ],
)
def test_the_theory_gives_published_yield_stresses(structure, spacing, constants, misfits, rate, published):
    theory = THEORIES[structure]
    shear, poisson = theory.average_moduli(*constants)
    if structure == "fcc":  # that paper takes the line tension from the shear modulus of the slip plane
        theory = theory._replace(line_tension=0.123 * (constants[0] - constants[1] + constants[2]) / 3 / shear)
    stress, barrier = theory.predict(spacing, shear / GPA, poisson, np.mean(np.square(misfits)))
    assert 1000 * GPA * TAYLOR_FACTOR * stress * soften(barrier, 300, rate) == pytest.approx(published, rel=0.005)
    assert (np.diff(soften(barrier, np.linspace(0, 3000, 300), rate)) <= 0).all()


def test_strengthening_says_which_assumption_fails():
    result = acfem.strengthening(*state(*VFE), tolerance=0.2)
    assert result.misfit_parameter < 0.035 and "does not hold" in result.headline
    assert [notice.kind for notice in result.notices] == ["assumption"]
    assert result.tables["flow_stress"]["stress"][0] == pytest.approx(result.zero_temperature_stress)


def test_a_pure_element_has_the_values_of_its_perfect_crystal():
    copper = acfem.metal("Cu")
    ours, exact = (acfem.bulk(acfem.hcp(), one) for one in (acfem.random_alloy(acfem.hcp(), copper, {"Cu": 1}), copper))
    assert [ours.values[key] for key in exact.precision] == pytest.approx(
        [exact.values[k] for k in exact.precision], 2e-3
    )


def test_a_structure_that_the_alloy_leaves_gives_no_number():
    with pytest.raises(acfem.AcfemError, match="does not stay bcc"):
        acfem.bulk(*state("NiAlH_jea.eam.alloy", {"Ni": 0.05, "Al": 0.95}, "bcc"))


@pytest.mark.slow
def test_a_sweep_over_the_composition_plots_each_mean(tmp_path):
    (scenario := tmp_path / "alloy.toml").write_text(SCENARIO)
    result = acfem.sweep(scenario, {"lattice.composition.v": [0, 10]}, tmp_path / "out", workers=1)
    iron, table = acfem.bulk(acfem.bcc(), acfem.read_eam(POTENTIALS / VFE[0], "Fe")), result.tables["sweep"]
    assert table["lattice_constant"][0] == pytest.approx(iron.lattice_constant, abs=1e-5)
    assert table["misfit_volume_V"].min() > 0 and table["c11_error"][1] > 0
    assert len(acfem.plot(result).axes) == len(result.means)


@pytest.mark.slow
def test_a_screen_finds_the_structure_of_an_alloy(tmp_path):
    result = acfem.screen(POTENTIALS / VFE[0], tmp_path, composition="v=20,Fe=80", properties="curves", workers=1)
    table = result.tables["screen"]
    assert table["status"][list(table["property"]).index("energy of fcc")] == "ok: of the average crystal"
    assert table["status"][0].startswith("ok: bcc") and "mixing enthalpy" in table["property"]
