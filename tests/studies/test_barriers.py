"""Barriers of point defects, dislocations and crack tips, against ASE's band on LAMMPS's forces."""

from dataclasses import replace

import numpy as np
import pytest
from ase.data import atomic_masses
from ase.io import read
from careful_barriers import Forces, band_barriers
from models import COPPER, IRON, NUMBERS_ONLY, example
from peers import POTENTIALS, lammps_with, pair_commands

import acfem
from acfem import CrackTip, Dislocation, Domain, Dumbbell, Impurity, Interstitial, Load, Problem, Vacancies
from acfem.barriers import find_steps
from acfem.barriers.solving import solve_step
from acfem.barriers.vineyard import attempt_frequency
from acfem.clock import OutOfTime
from acfem.paths.monitor import SILENT
from acfem.potentials.elements import WEIGHTS
from acfem.trust.sizes import first_cell

ALLOY, TUNGSTEN = "NiAlH_jea.eam.alloy", "W_zhou.eam.alloy"
VACANCY = Vacancies(at=[0, 0, 0])
SCREW = Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1], plane=[1, 0, -1])
PLACED = replace(SCREW, position=[0.408248, 0.235702])
TIP = CrackTip(0, [1, 1, 0], [1, -1, 0])
slow = pytest.mark.slow


def metal(file, crystal, *defects, element=None, **keys):
    return Problem(crystal, acfem.read_eam(POTENTIALS / file, element), defects=defects, **keys)


def power_of(table):
    """Return the power with which the last two barriers fall towards the critical load."""
    return np.diff(np.log(table["barrier"][-3:-1])).item() / np.diff(np.log(table["t"][-1] - table["t"][-3:-1])).item()


@pytest.fixture(scope="module")
def iron_vacancy():
    return acfem.barrier(metal(IRON, acfem.bcc(), VACANCY), tolerance=0.01, frequency=False)


def test_the_vacancy_in_iron_has_two_humps_with_a_minimum_between(iron_vacancy):
    """The values are from periodic LAMMPS cells without the elastic energy of their images."""
    table = iron_vacancy.tables["energy_path"]
    assert table["energy"][table["kind"] != "image"] == pytest.approx([0, 0.6285, 0.536, 0.6285, 0], abs=1e-3)
    assert iron_vacancy.tolerance_met and iron_vacancy.saddles == 2 and not iron_vacancy.warnings
    assert iron_vacancy.jump == [0.5, 0.5, 0.5] and iron_vacancy.tables["jumps"]["multiplicity"].tolist() == [8]
    dipole = np.array(iron_vacancy.saddle_dipole)  # the saddle keeps the threefold axis of the jump
    assert np.ptp(np.diag(dipole)) < 0.01 < abs(dipole[0, 1]) and np.ptp(dipole[np.triu_indices(3, 1)]) < 0.01


def test_every_image_is_written_for_paraview_and_ovito(iron_vacancy, tmp_path):
    acfem.write_result(iron_vacancy, tmp_path, atoms=True)
    count = len(iron_vacancy.tables["energy_path"]["energy"])
    assert len(read(tmp_path / "atoms.extxyz", ":")) == len(list(tmp_path.glob("paraview/atoms_*.vtu"))) == count
    assert (tmp_path / "saddle.png").exists() and acfem.read_result(tmp_path).headline == iron_vacancy.headline


@pytest.mark.parametrize(
    ("file", "element", "crystal", "defects", "load", "radius"),
    [
        (COPPER, None, acfem.fcc(), [VACANCY], Load(), 1.6),
        (IRON, None, acfem.bcc(), [PLACED], Load(start=0.5), 7),
        (IRON, None, acfem.bcc(), [TIP], Load(start=1.0), 8),
        pytest.param(ALLOY, "Ni", acfem.fcc(), [Interstitial(at="octahedral", element="H")], Load(), 2.5, marks=slow),
        pytest.param(IRON, None, acfem.bcc(), [Dumbbell([1, 1, 0])], Load(), 3.5, marks=slow),
        pytest.param(TUNGSTEN, None, acfem.bcc(), [PLACED], Load(), 10, marks=slow),
    ],
    ids=["vacancy", "screw under stress", "tip", "hydrogen", "dumbbell", "degenerate screw"],
)
def test_the_barriers_are_those_of_a_climbing_image_in_the_same_domain(file, element, crystal, defects, load, radius):
    problem = metal(file, crystal, *defects, element=element, load=load, domain=Domain(radius=radius))
    result = acfem.barrier(problem, frequency=False)
    expected = band_barriers(result, file, list(problem.potential.elements))
    table, within = result.tables["energy_path"], 2e-3 * expected.max()
    assert np.abs(table["energy"][table["kind"] == "saddle"] - expected[0]).min() < within  # it climbs only one hump
    assert result.barrier - result.backward_barrier == pytest.approx(expected[0] - expected[1], abs=within)
    assert result.barrier == pytest.approx(table["energy"].max()) and result.barrier < 1.02 * expected[0]


def test_the_attempt_frequency_is_that_of_all_normal_modes_in_lammps():
    """Hydrogen is light, so the masses matter. The reference uses no symmetry, and holds no atom."""
    cell = first_cell(metal(ALLOY, acfem.fcc(), Interstitial(at="octahedral", element="H"), element="Ni"))
    path = solve_step(find_steps(cell, None, SILENT)[0], cell, SILENT)
    geometry, logs = path.model.geometry, []
    rotation, box = np.linalg.qr(geometry.periods.T)
    rotation = rotation * np.sign(np.diag(box))
    roots = np.repeat(np.array(cell.potential.masses)[geometry.species], 3) ** 0.5
    for point in (path.history.points[0], path.history.points[path.top]):
        y = (geometry.positions + geometry.nodal(point.u)) @ rotation
        box = np.tril(geometry.periods @ rotation)
        with lammps_with(ALLOY, cell.potential.elements, y, box, [True] * 3, geometry.species) as lmp:
            forces, steps = Forces(lmp, y), 0.01 * np.eye(y.size).reshape(-1, *y.shape)
            hessian = np.array([forces(y - step)[1] - forces(y + step)[1] for step in steps]).reshape(y.size, -1) / 0.02
        squares = np.linalg.eigvalsh((hessian + hessian.T) / 2 / np.outer(roots, roots))
        logs.append(np.log(15.6333 * np.sqrt(squares[3 + point.unstable :])).sum())
    assert attempt_frequency(path) == pytest.approx(np.exp(logs[0] - logs[1]), rel=0.01)


@slow
@pytest.mark.parametrize(
    ("file", "limit", "within"), [(ALLOY, 15.06, 0.02), ("Ni_u3.eam", 12.89, 2)], ids=["smooth", "rough"]
)
def test_the_error_of_an_attempt_frequency_covers_that_of_large_cells_in_lammps(file, limit, within):
    """The limits are extrapolated from all normal modes of cubic cells with 255 and 863 atoms."""
    result = acfem.barrier(metal(file, acfem.fcc(), VACANCY, element="Ni"), tolerance=0.02)
    assert abs(result.attempt_frequency - limit) < result.attempt_frequency_error < within * limit


def test_the_atomic_weights_are_those_of_ase():
    assert WEIGHTS[1:] == pytest.approx(atomic_masses[1 : len(WEIGHTS)], rel=1e-4)


@pytest.mark.parametrize(
    ("file", "element", "crystal", "defects", "multiplicities"),
    [
        ("Mg_mm.eam.fs", None, acfem.hcp(), [VACANCY], [6, 6]),
        (ALLOY, "Ni", acfem.fcc(), [VACANCY, Impurity(at=[0.5, 0.5, 0], element="Al")], [1, 1, 2, 4, 4]),
        (ALLOY, "Ni", acfem.b2(["Ni", "Al"]), [VACANCY], [6, 8]),
        (ALLOY, "Ni", acfem.fcc(), [Interstitial(at="octahedral", element="H")], [12]),
        (IRON, None, acfem.bcc(), [Dumbbell([1, 1, 0])], [4, 8]),
    ],
    ids=["hcp", "five frequencies", "ordered alloy", "interstitial", "dumbbell"],
)
def test_the_inequivalent_jumps_are_those_of_the_textbooks(file, element, crystal, defects, multiplicities):
    jumps = find_steps(first_cell(metal(file, crystal, *defects, element=element)), None, SILENT)
    assert sorted(jump.multiplicity for jump in jumps) == multiplicities
    assert len({jump.name for jump in jumps}) == len(jumps)


def test_a_strain_splits_the_jumps_and_shifts_them_by_the_work_of_the_dipoles():
    problem, strain = metal(COPPER, acfem.fcc(), VACANCY), np.diag([2e-3, 0, 0])
    free = acfem.barrier(problem, tolerance=0.01, frequency=False)
    loaded = acfem.barrier(replace(problem, load=Load(base=np.eye(3) + strain)), tolerance=0.01, frequency=False)
    change = np.diag(np.subtract(free.saddle_dipole, free.dipole))  # for the jump along [110]
    found = dict(zip(*(loaded.tables["jumps"][name] for name in ("multiplicity", "barrier")), strict=True))
    assert [found[8] - free.barrier, found[4] - free.barrier] == pytest.approx(-2e-3 * change[[0, 2]], rel=0.1)


def test_a_named_jump_through_lammps_has_the_barrier_and_the_rate_of_the_table():
    problem = metal(COPPER, acfem.fcc(), VACANCY, domain=Domain(radius=2))
    native = acfem.barrier(problem, frequency=False)
    outside = replace(problem, potential=acfem.from_lammps(pair_commands(COPPER, ["Cu"]), "Cu"))
    result = acfem.barrier(outside, jump=[0, -0.5, 0.5], temperature=600)
    assert result.barrier == pytest.approx(native.barrier, rel=1e-3) and result.jump == [0, -0.5, 0.5]
    assert abs(result.attempt_frequency - 4.290) < result.attempt_frequency_error < 0.3  # LAMMPS, up to 863 atoms
    assert result.rate == pytest.approx(1e12 * result.attempt_frequency * np.exp(-result.barrier / 0.051704), rel=1e-3)


@pytest.mark.slow
def test_the_peierls_barrier_of_iron_falls_to_zero_with_the_power_three_halves():
    problem = metal(IRON, acfem.bcc(), PLACED, load=Load(stop=3), domain=Domain(radius=200, core=5.5, order=2))
    critical = acfem.critical_load(problem, resolution=1e-5, verdict=False, modes=0).critical_load
    result = acfem.barrier(problem, loads=[0.98 * critical, 0.995 * critical])
    table, path = result.tables["barriers"], result.tables["energy_path"]
    assert result.barrier == pytest.approx(0.0044, abs=7e-5)  # LAMMPS, extrapolated from radii of 14, 20 and 30
    assert (
        result.barrier_per_b == pytest.approx(2472.8 * result.barrier, rel=1e-3) and "no activation" in result.headline
    )
    assert table["t"][-1] == pytest.approx(critical, rel=2e-3) and table["barrier"][-1] == 0
    assert power_of(table) == pytest.approx(1.5, abs=0.1)
    assert np.all(np.diff(path["position"]) > 0) and path["position"][8] == pytest.approx(2.331 / 2, abs=0.03)


@slow
@pytest.mark.parametrize("outside", [False, True], ids=["table", "through LAMMPS"])
def test_the_barrier_of_a_screw_under_stress_is_that_of_large_clamped_cylinders(outside):
    problem = metal(IRON, acfem.bcc(), SCREW, load=Load(start=0.5))
    if outside:
        problem = replace(problem, potential=acfem.from_lammps(pair_commands(IRON, ["Fe"]), "Fe"))
    result = acfem.barrier(problem, tolerance=0.01)
    assert result.barrier == pytest.approx(0.001488, rel=0.01) and result.tolerance_met
    work = 0.5 / 160.2177 * 2.4728 * 2.3314  # of the stress, over one valley
    assert result.backward_barrier - result.barrier == pytest.approx(work, rel=3e-3)


@slow
def test_a_crack_has_equal_barriers_at_griffiths_load_and_none_at_its_toughness():
    result = acfem.barrier(metal(IRON, acfem.bcc(), TIP), tolerance=0.01, loads=[1.08])
    assert (
        result.balanced_stress_intensity == pytest.approx(result.griffith, rel=1e-3) and result.mechanism == "cleavage"
    )
    assert result.critical_load == pytest.approx(1.094, abs=2e-3) and result.tables["barriers"]["barrier"][-1] == 0


@slow
def test_an_emitted_dislocation_that_runs_away_has_no_barrier_back():
    notch = metal(COPPER, acfem.fcc(), CrackTip(3, [1, 1, 1], [1, -1, 0]), load=Load(start=0.4))
    result = acfem.barrier(notch, tolerance=0.02, loads=[0.444, 0.448])
    assert power_of(result.tables["barriers"]) == pytest.approx(1.5, abs=0.1)
    assert result.mechanism == "emission" and "backward_barrier" not in result.values and result.barrier > 0
    with pytest.raises(acfem.SolverError, match="returns from its next step by itself"):
        acfem.barrier(replace(notch, load=Load()), tolerance=0.02)


def test_a_dislocation_above_its_peierls_stress_has_no_barrier():
    problem = metal(IRON, acfem.bcc(), PLACED, load=Load(start=1.8), domain=Domain(radius=100, core=5.5, order=2))
    with pytest.raises(acfem.SolverError, match=r"Reduce load\.start"):
        acfem.barrier(problem)


def test_a_tip_that_runs_out_of_time_gives_its_path_and_no_barrier(monkeypatch):
    def interrupt(*arguments):
        raise OutOfTime

    monkeypatch.setattr("acfem.paths.failing.descend", interrupt)
    with pytest.raises(acfem.SolverError, match="budget") as caught:
        acfem.barrier(metal(IRON, acfem.bcc(), TIP, domain=Domain(radius=6)))
    assert "holds at least" in caught.value.result.headline and "barrier" not in caught.value.result.values


def test_a_second_run_resumes_from_its_paths(tmp_path, monkeypatch):
    text = example("vacancy-migration").replace("temperature = 600", "frequency = false") + NUMBERS_ONLY
    (scenario := tmp_path / "vacancy.toml").write_text(text)
    first = acfem.run(scenario, tmp_path / "out")
    scenario.write_text(text.replace("0.01", "0.0005"))
    monkeypatch.setattr("acfem.barriers.solving.find_path", lambda *arguments: pytest.fail("the path was sought again"))
    second = acfem.run(scenario, tmp_path / "out")
    assert second.tolerance_met and second.cell_atoms > first.cell_atoms
    assert abs(second.barrier - first.barrier) < first.error_estimate


@pytest.mark.parametrize(
    ("defects", "keys", "message"),
    [
        ([], {}, "needs a point defect"),
        ([Impurity(strength=2)], {}, "give it a vacancy"),
        ([VACANCY], {"jump": [0.25, 0, 0]}, "study.jump: the defect has no site"),
        ([VACANCY], {"temperature": -5}, "study.temperature"),
        ([VACANCY], {"loads": [0.01]}, "load.direction: missing"),
        ([Dislocation([0.5, -0.5, 0], line=[1, -1, 0])], {"jump": [1, 0, 0]}, "not the step of a line"),
        ([Dislocation([0.5, -0.5, 0], line=[1, -1, 0])], {"loads": [-1]}, "study.loads"),
    ],
)
def test_bad_input_names_its_key(defects, keys, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.barrier(metal(COPPER, acfem.fcc(), *defects), tolerance=0.01, **keys)


@pytest.mark.slow
def test_the_barrier_of_a_wide_core_suits_its_peierls_stress():
    edge = acfem.Dislocation([1 / 3, 1 / 3, -2 / 3, 0], line=[0, 0, 0, 1], plane=[1, -1, 0, 0])
    problem = acfem.Problem(acfem.hcp(), acfem.read_eam("Zr_mm.eam.fs"), defects=[edge])
    work = 0.0209 / 160.2 * problem.lattice.spacing**2  # of the stress of its first jump, over one period
    # A sine gives work / pi, and the steepest shape, a triangle, gives work / 2.
    assert work / (2 * np.pi) < acfem.barrier(problem, tolerance=0.05).barrier < work / 2


@pytest.mark.slow
def test_a_sharp_tip_whose_first_event_falls_back_still_has_a_barrier_to_cleavage():
    result = acfem.barrier(metal(TUNGSTEN, acfem.bcc(), TIP), tolerance=0.02)
    assert result.mechanism == "cleavage" and result.backward_barrier == pytest.approx(result.barrier, rel=0.02)
    assert result.balanced_stress_intensity == pytest.approx(result.griffith, rel=1e-3)


def test_an_absurd_attempt_frequency_is_left_out():
    problem = metal("VFe_mm.eam.fs", acfem.bcc(), VACANCY, element="V")
    result = acfem.barrier(problem, tolerance=0.05, temperature=300)
    assert result.barrier > 0 and not {"attempt_frequency", "rate"} & set(result.values)
    assert any("far from the vibrations of any crystal" in warning for warning in result.warnings)
