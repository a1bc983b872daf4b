"""Potentials from LAMMPS and ASE, against the native table and against ASE's own relaxation."""

import re
from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.optimize import LBFGS
from matscipy.calculators.eam import EAM
from models import CLOSE_PACKED, COPPER, IRON, TENSION
from peers import POTENTIALS, pair_commands

import acfem
from acfem import Domain, Load, Problem


def through_lammps(file, *elements):
    return acfem.from_lammps(pair_commands(file, elements), elements[0], elements)


@pytest.fixture(scope="module")
def three_ways(tmp_path_factory):
    table = tmp_path_factory.mktemp("table") / COPPER  # matscipy goes by the atomic number, which is wrong in the file
    table.write_text(re.sub(r"(?m)^ *1( +63\.5)", r"29\1", (POTENTIALS / COPPER).read_text()))
    return acfem.read_eam(COPPER), through_lammps(COPPER, "Cu"), acfem.from_ase(EAM(str(table)), "Cu")


def void(potential, load=None, **domain):
    lattice = acfem.fcc(orientation=CLOSE_PACKED, columns=True)
    return Problem(lattice, potential, Domain(**domain), load=load or Load(), defects=[acfem.Void(1.5)])


class Altered(Calculator):
    """EMT without site energies, and with a change to what it returns."""

    def __init__(self, change=lambda value: value, properties=("energy", "forces", "stress")):
        super().__init__()
        self.change, self.implemented_properties, self.emt = change, properties, EMT()

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        self.results = {name: self.change(self.emt.get_property(name, atoms)) for name in self.implemented_properties}


def test_a_table_has_the_same_bulk_natively_and_through_lammps_and_ase(three_ways):
    native, *others = (acfem.bulk(acfem.fcc(), potential) for potential in three_ways)
    for other in others:
        assert other.lattice_constant == pytest.approx(native.lattice_constant, abs=1e-6)
        assert other.energy_per_atom == pytest.approx(native.energy_per_atom, abs=1e-6)
        for key in ("c11", "c12", "c44", "gamma"):
            assert other.values[key] == pytest.approx(native.values[key], rel=2e-3)


@pytest.mark.parametrize("way", [1, pytest.param(2, marks=pytest.mark.slow)], ids=["lammps", "ase"])
def test_a_table_gives_a_void_its_native_energy_within_the_estimates(three_ways, way):
    native, other = (acfem.relax(void(three_ways[k]), tolerance=1e-2) for k in (0, way))
    assert other.tolerance_met and other.method == "bqcf" and other.ghost_force < 2e-4
    assert abs(other.formation_energy - native.formation_energy) < other.error_estimate + native.error_estimate


def test_a_critical_load_is_the_native_one_and_the_calls_are_counted_and_shown(monkeypatch):
    class Log(acfem.Monitor, list):
        progress = list.append

    problem, log = void(through_lammps(COPPER, "Cu"), Load(direction=TENSION, stop=0.1), radius=30, core=6), Log()
    calls = problem.potential.calls.count
    monkeypatch.setattr("acfem.paths.countdown._SHORTEST", 0)  # however fast the machine is
    ours = acfem.critical_load(problem, resolution=1e-4, verdict=False, monitor=log)
    native = acfem.critical_load(replace(problem, potential=acfem.read_eam(COPPER)), resolution=1e-4, verdict=False)
    assert 0 < ours.critical_load == pytest.approx(native.critical_load, rel=5e-3)
    assert ours.force_calls == problem.potential.calls.count - calls < ours.atoms_computed
    assert re.search(r"[\d,]+ force calls, roughly \d+ (s|min) left", "\n".join(log))
    assert not ours.certified_stable and "Not certified" in ours.stability_test


def test_the_potential_sees_only_the_core_and_its_buffer():
    small, large = (void(through_lammps(COPPER, "Cu"), radius=radius, core=5).model() for radius in (30, 3000))
    assert len(small.cluster) == len(large.cluster) < 0.6 * len(large.geometry.free)
    assert large.geometry.depth[large.cluster].max() < 5 + 2 * 5.51 / 3.615  # twice the table's cutoff


def test_the_ideal_strength_is_the_native_one(three_ways):
    lattice, load = acfem.fcc(), Load(direction=np.diag([-0.33, -0.33, 1]), stop=0.2)
    problems = (Problem(lattice, potential, Domain(shape="infinite"), load=load) for potential in three_ways[:2])
    native, ours = (acfem.critical_load(problem, resolution=1e-5, verdict=False).critical_load for problem in problems)
    assert 0 < ours == pytest.approx(native, rel=2e-3)


def test_solutes_have_their_native_energies():
    file, lattice = "NiAlH_jea.eam.alloy", acfem.fcc(columns=True)
    defects = [acfem.Impurity([0, 0], "Al"), acfem.Interstitial([1, 1, 0.5], "H")]
    native, ours = (
        acfem.relax(Problem(lattice, potential, Domain(radius=20, core=5), defects=defects), modes=0).energy_change
        for potential in (acfem.read_eam(file, "Ni"), through_lammps(file, "Ni", "Al", "H"))
    )
    assert ours == pytest.approx(native, abs=2e-3)


@pytest.mark.slow
def test_a_calculator_in_single_precision_gives_the_same_answers():
    exact, single = (acfem.from_ase(Altered(change), "Cu") for change in (np.float64, np.float32))
    energies = [acfem.relax(void(p, radius=12, core=4)).relaxation_energy for p in (exact, single)]
    assert energies[1] == pytest.approx(energies[0], rel=2e-3)
    assert acfem.check(void(single, radius=12, core=4)).passed


def test_check_finds_forces_that_are_not_the_energy_s():
    wrong = acfem.from_ase(Altered(lambda value: value * (1.02 if np.ndim(value) == 2 else 1)), "Cu")
    checks = acfem.check(Problem(acfem.fcc(), wrong, Domain(shape="infinite"))).tables["checks"]
    assert checks["check"][~checks["passed"]].tolist() == ["potential forces"]


@pytest.mark.parametrize(
    ("calculator", "error", "message"),
    [
        (Altered(properties=("energy", "forces")), acfem.InputError, "must give .* the stress"),
        (Altered(lambda value: value * np.nan), acfem.SolverError, "gave NaN"),
        (Altered(lambda value: value * 23.06), acfem.InputError, "must be in eV"),
        (Altered(lambda value: 1 / 0), acfem.SolverError, "ZeroDivisionError"),
        ("EMT", acfem.InputError, "no calculator"),
    ],
)
def test_a_faulty_calculator_gets_one_clear_message(calculator, error, message):
    with pytest.raises(error, match=message):
        acfem.bulk(acfem.fcc(), acfem.from_ase(calculator, "Cu"))


@pytest.mark.parametrize("study", [acfem.trace, acfem.stability_constant, lambda p: acfem.relax(p, modes=1)])
def test_what_needs_a_hessian_says_so(study):
    with pytest.raises(acfem.InputError, match="needs a Hessian"):
        study(void(through_lammps(COPPER, "Cu"), Load(direction=TENSION, stop=0.1), radius=20, core=5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "crystal", "defect", "stop", "study"),
    [
        (COPPER, acfem.fcc, acfem.CrackTip(3, [1, 1, 1], [1, -1, 0]), 2, acfem.failure),
        (IRON, acfem.bcc, acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1]), 6, acfem.critical_load),
    ],
)
def test_a_line_defect_has_its_native_load_within_the_estimates(file, crystal, defect, stop, study):
    native, ours = (
        study(Problem(crystal(), potential, load=Load(stop=stop), defects=[defect]), tolerance=1e-2, verdict=False)
        for potential in (acfem.read_eam(file), through_lammps(file, file[:2]))
    )
    assert abs(ours.critical_load - native.critical_load) < ours.error_estimate + native.error_estimate


@pytest.mark.slow
def test_a_neural_network_relaxes_a_vacancy_as_ase_does():
    calculator = pytest.importorskip("chgnet.model.dynamics", reason="pip install chgnet").CHGNetCalculator()
    problem = Problem(acfem.fcc(columns=True), acfem.from_ase(calculator, "Cu"), defects=[acfem.Vacancies([[0, 0]])])
    ours, found = acfem.relax(problem.sized(60, 3)), []
    for cells in (5, 8):  # periodic, and extrapolated in 1 / atoms
        atoms = bulk("Cu", a=problem.lattice.spacing, cubic=True) * (cells, cells, 1)
        atoms.calc = calculator
        host = float(atoms.get_potential_energy()) / len(atoms)
        del atoms[0]
        unrelaxed = float(atoms.get_potential_energy())
        LBFGS(atoms, logfile=None).run(2e-3)
        found.append(float(atoms.get_potential_energy()) - unrelaxed)
    relaxation = (64 * found[1] - 25 * found[0]) / 39
    assert ours.relaxation_energy == pytest.approx(relaxation, rel=0.03)
    assert ours.formation_energy == pytest.approx(unrelaxed - host * len(atoms) + relaxation, abs=3e-3)


@pytest.mark.parametrize(
    ("axes", "stress"),
    [
        pytest.param([[0, 1, 0], [0, 0, 1], [1, 0, 0]], np.diag([0, 0, 1]), marks=pytest.mark.slow),
        ([[1, -1, 0], [1, 1, -2], [1, 1, 1]], np.diag([0, 0, 1])),
    ],
    ids=["a long wave", "a short wave"],
)
def test_an_ideal_strength_takes_few_atoms(axes, stress):
    file, load = "W_zhou.eam.alloy", acfem.Load(stress=stress)
    both = acfem.read_eam(POTENTIALS / file), acfem.from_lammps(f"pair_style eam/alloy\npair_coeff * * {file} W", "W")
    exact, found = (
        acfem.critical_load(acfem.Problem(acfem.bcc(orientation=axes), one, load=load), tolerance=0.005, verdict=False)
        for one in both
    )
    assert exact.critical_load > 0
    assert found.critical_load == pytest.approx(exact.critical_load, abs=found.error_estimate + exact.error_estimate)
    assert found.tolerance_met and found.atoms_computed < 5000 and any(found.wave_vector) == any(exact.wave_vector)
