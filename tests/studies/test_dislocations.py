"""Dislocations and stacking faults, against LAMMPS."""

from dataclasses import replace

import numpy as np
import pytest
from careful import Crystal
from models import COPPER, IRON, iron, line_problem
from peers import energy_and_forces, lammps_with
from scipy.interpolate import CubicSpline

import acfem
from acfem import Dislocation, Load
from acfem.lines.polarity import reverse_polarity
from acfem.paths.equilibrium import find_equilibrium, place_line_defect
from acfem.paths.monitor import SILENT

SCREW = Dislocation([0.5] * 3, line=[1, 1, 1], plane=[1, 0, -1])
EDGE = Dislocation([0.5] * 3, [0.112, 0.3536], line=[1, -2, 1], plane=[-1, 0, 1])
WIDE = Dislocation([0.5, -0.5, 0], line=[1, 1, -2])


def test_the_screw_in_iron_jumps_at_the_stress_of_lammps():
    """Fully atomistic LAMMPS gives 1.2965, 1.2957 and 1.2957 GPa at the radii 30, 45 and 68."""
    result = acfem.critical_load(iron(SCREW, Load(stop=6)), tolerance=2e-3, verdict=False)
    assert abs(result.critical_load - 1.2957) < result.error_estimate < 3e-3
    assert result.resolved_shear_stress == pytest.approx(result.critical_load)


@pytest.mark.slow
def test_a_degenerate_screw_jumps_at_the_same_stress_from_either_polarity(monkeypatch):
    """In this model, the two polarities jump at 2.82 and 3.15 GPa."""
    screw, tungsten = replace(SCREW, position=[0.408248, 0.235702]), acfem.read_eam("W_zhou.eam.alloy")
    problem = acfem.Problem(acfem.bcc(), tungsten, acfem.Domain(radius=12), load=Load(stop=6), defects=[screw])
    for turn in (lambda core: core, lambda core: reverse_polarity(core, 0.0)):
        monkeypatch.setattr(
            "acfem.paths.starts.find_equilibrium", lambda one, *_, turn=turn, **__: turn(find_equilibrium(one, SILENT))
        )
        result = acfem.critical_load(problem, resolution=1e-3, modes=1, verdict=False)
        assert result.critical_load == pytest.approx(2.825, abs=0.01)


@pytest.mark.slow
def test_the_edge_in_iron_moves_at_the_stress_of_lammps():
    """Fully atomistic LAMMPS gives 0.0852 GPa at this radius."""
    problem = iron(EDGE, Load(stop=1), radius=45, core=7.5, order=2)
    result = acfem.critical_load(problem, modes=0, resolution=1e-4, verdict=False)
    assert result.critical_load == pytest.approx(0.0852, rel=0.02)


def relaxed_by_lammps(problem, file):
    """The atoms' sites, their displacements, and the energy that they freed."""
    crystal = Crystal(problem, file, problem.domain.radius)
    with crystal.session():
        start = np.zeros((crystal.free, 3))
        before, (u, after) = crystal.relax(0.0, start, np.inf)[1], crystal.relax(0.0, start, 1e-6)
    return crystal.x[: crystal.free], (crystal.rest(0.0) - crystal.x)[: crystal.free] + u, after - before


@pytest.mark.slow
def test_the_partials_of_an_edge_in_copper_part_as_in_lammps():
    """Both start well inside the separation that they come to."""
    problem = line_problem(COPPER, acfem.fcc, replace(WIDE, position=[0, 0.2887], separation=6), radius=28, core=9)
    result, (x, moved, energy) = acfem.relax(problem, modes=0), relaxed_by_lammps(problem, COPPER)
    places, rows = np.linspace(-60, 60, 1201), (np.flatnonzero(np.abs(x[:, 1] - y) < 0.5) for y in (2.087, 0))
    upper, lower = (CubicSpline(*np.array(sorted(zip(x[r, 0], moved[r, 0], strict=True))).T)(places, 1) for r in rows)
    left, right = np.array_split(np.abs(upper - lower), 2)  # the density of the Burgers vector
    theirs = places[len(left) + right.argmax()] - places[left.argmax()]
    assert result.partial_separation == pytest.approx(theirs, abs=0.3) and theirs > 7.5 * problem.lattice.spacing
    assert result.relaxation_energy == pytest.approx(energy, rel=2e-3)
    assert all(acfem.plot(result, name).axes for name in ("differential_displacement", "disregistry"))


def test_the_core_energy_is_that_of_lammps_s_atoms_within_a_large_radius():
    result = acfem.relax(iron(SCREW), tolerance=1e-3, core_radius=5.0)
    placed = iron(replace(SCREW, position=np.array(result.core_position) / 2.8553), radius=40)
    crystal = Crystal(placed, IRON, 40)
    with crystal.session():
        crystal.relax(0.0, np.zeros((crystal.free, 3)), 1e-6)
        lmp = crystal.lmp
        lmp.commands_list(["compute own all pe/atom", "compute sum all reduce sum c_own", "thermo_style custom c_sum"])
        lmp.command("run 0")
        energies = lmp.numpy.extract_compute("own", 1, 1)[np.argsort(lmp.numpy.extract_atom("id")[: len(crystal.x)])]
    inside = np.linalg.norm(crystal.x[:, :2] - result.core_position, axis=1) < 60
    radius = np.sqrt(inside.sum() * placed.lattice.volume / placed.lattice.period / np.pi)
    host = acfem.bulk(placed.lattice, placed.potential).energy_per_atom
    expected = result.core_energy + result.energy_factor * np.log(radius / 5)
    assert np.sum(energies[inside] - host) / placed.lattice.period == pytest.approx(expected, abs=1e-3)


def test_the_screw_finds_the_easy_core():
    """There, the three columns about the line shift by a third of b each, and reverse the lattice's own spiral."""
    result = acfem.relax(iron(SCREW, radius=60, core=5))
    fields, b = result.fields, result.fields.burgers[2]
    near = np.argsort(np.linalg.norm(fields.positions[:, :2] - fields.line, axis=1))[:3]
    shifts, heights = fields.displacement()[near, 2] / b, (fields.positions + fields.displacement())[near, 2] / b
    for values in (shifts, heights):  # in the hard core, the heights would be equal
        assert np.abs((values - np.roll(values, 1) + 0.5) % 1 - 0.5) == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.usefixtures("no_reconstruction")
def test_the_stacking_fault_of_copper_has_the_energy_that_lammps_gives():
    problem = line_problem(COPPER, acfem.fcc, WIDE)
    result, a = acfem.stacking_fault(acfem.fcc(), problem.potential), problem.lattice.spacing

    def slab(order):
        """Close-packed planes along z, by their places A, B and C. Its energy for each area, in J/m^2."""
        cell = np.diag([a / 2**0.5, a * 1.5**0.5, 200])
        shifts = [
            (i / 2, i / 2 + place / 3, k * a / 3**0.5 / 200 - 0.2) for k, place in enumerate(order) for i in (0, 1)
        ]
        with lammps_with(COPPER, ["Cu"], np.array(shifts) @ cell, cell, [True, True, False]) as lmp:
            lmp.command("minimize 0 1e-7 1000 10000")
            return energy_and_forces(lmp)[0] / (cell[0, 0] * cell[1, 1]) * 16.0217663

    perfect = slab(np.arange(24))
    assert result.stable_fault_energy == pytest.approx(slab(np.arange(24) + (np.arange(24) > 11)) - perfect, rel=2e-3)
    assert result.surface_energy == pytest.approx((2 * slab(np.arange(12)) - perfect) / 2, rel=1e-3)
    assert result.unstable_fault_energy == pytest.approx(0.158, rel=0.03)  # Mishin et al., PRB 63, 224106
    assert result.unstable_fault_energy >= result.tables["fault"]["energy"].max() > 0.99 * result.unstable_fault_energy


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"slip": [0.5, 0.5, 0.1]}, "nearest step in it"), ({"plane": [0, 0, 0]}, "study.plane"), ({"steps": 1}, "steps")],
)
def test_a_wrong_fault_is_refused(keys, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.stacking_fault(acfem.fcc(), acfem.metal("Cu"), **keys)


@pytest.mark.slow
def test_in_iron_free_glide_comes_with_the_first_jump():
    screw, edge = (acfem.failure(iron(line, Load(stop=6)), tolerance=0.02) for line in (SCREW, EDGE))
    assert screw.mechanism == edge.mechanism == "glide" and screw.verdict == edge.verdict == "physical"
    assert screw.first_resolved_shear_stress == pytest.approx(1.296, abs=5e-3)
    assert 0 < screw.failure_load == pytest.approx(screw.critical_load, rel=0.02)
    assert 0 < edge.failure_load == pytest.approx(edge.critical_load, rel=0.02)


@pytest.mark.slow
def test_a_split_screw_glides_and_its_stacking_fault_is_no_transformation():
    screw = acfem.Dislocation([0.5, -0.5, 0], line=[1, -1, 0], plane=[1, 1, 1])
    problem = acfem.Problem(acfem.fcc(), acfem.read_eam(COPPER), acfem.Domain(radius=300, core=10), defects=[screw])
    result = acfem.failure(problem, verdict=False, courses=1, resolution=0.01)
    assert (result.mechanism, result.plane, result.warnings) == ("glide", [1, 1, 1], ())


@pytest.mark.slow
def test_the_first_jump_of_a_screw_in_iron_ends_where_fire_ends_in_lammps():
    """It ends in the next valley. A descent that stopped at a split core would release less."""
    shear = Load(direction=[[0, 0, 0], [0, 0, 0], [0, 1, 0]], stop=0.08)  # it leaves the period of the box as it is
    problem = place_line_defect(iron(SCREW, shear, radius=25), SILENT)
    event, crystal = acfem.failure(problem, verdict=False, courses=1).events[0], Crystal(problem, IRON, 25)
    with crystal.session():
        u = np.zeros((crystal.free, 3))
        for fraction in (0, 0.5, 0.9, 0.995):
            u = crystal.relax(fraction * event["load"], u, 1e-6)[0]
        before = crystal.relax(1.002 * event["load"], u, np.inf)[1]
        crystal.lmp.commands_list([f"group ring id > {crystal.free}", "fix hold ring setforce 0 0 0"])
        crystal.lmp.commands_list(["min_style fire", "min_modify dmax 0.02", "minimize 0 1e-6 4000 8000"])
        assert event["energy_released"] == pytest.approx(before - crystal.lmp.get_thermo("pe"), rel=0.02)


@pytest.mark.slow
def test_a_dislocation_that_no_valley_holds_gets_a_bound():
    with pytest.raises(acfem.SolverError, match="glides without a jump"):
        acfem.critical_load(line_problem(COPPER, acfem.fcc, WIDE, Load(stop=0.2)), tolerance=0.05, negligible=1e-9)


@pytest.mark.parametrize(
    ("study", "line", "load", "advice"),
    [
        (acfem.relax, SCREW, Load(start=1.5), "1.5 GPa. Reduce load.start"),
        (acfem.relax, SCREW, Load(start=1, stress=[[0, 0, 0], [0, 0, 3], [0, 3, 0]]), "load.start or load.stress"),
        (lambda problem: acfem.binding(problem, "vacancy"), SCREW, Load(start=1.5), "Reduce load.start"),
        (acfem.relax, EDGE, Load(start=0.5), "Reduce load.start"),
    ],
)
def test_a_load_above_the_peierls_stress_is_refused(study, line, load, advice):
    """In LAMMPS, the screw moves at 1.296 GPa and the edge at 0.085 GPa."""
    line = replace(line, position=line.position or [0.408248, 0.235702])
    with pytest.raises(acfem.SolverError, match=f"load.start: this load is above the Peierls stress.*{advice}"):
        study(iron(line, load, radius=100, core=5.5, order=2))


@pytest.mark.slow
def test_the_barrier_of_tungsten_outlasts_a_change_of_its_core():
    """The core changes within its valley at 2.756 GPa. The barriers themselves show where they vanish."""
    problem = acfem.Problem(
        acfem.bcc(), acfem.metal("W"), acfem.Domain(radius=350, core=5.54, order=2), defects=[SCREW]
    )
    low, high = (acfem.barrier(problem, loads=loads) for loads in ([1], [3.05, 3.2]))
    assert low.critical_load == pytest.approx(high.critical_load, rel=1e-3) and 3.05 < low.critical_load < 3.2
    assert 0 < high.tables["barriers"]["barrier"][1] < 2e-3 * high.barrier
    assert "t = 3.2. The cause: study.loads: there is no barrier above the Peierls stress" in high.warnings[0]


def test_a_small_load_does_not_throw_the_core_into_another_structure():
    """In this tungsten, a split core is stable too, but lies 0.22 eV per period higher."""
    screw, domain = replace(SCREW, position=[0.408248, 0.235702]), acfem.Domain(radius=353, core=5.54, order=2)
    free, loaded = (
        acfem.relax(acfem.Problem(acfem.bcc(), acfem.metal("W"), domain, load=load, defects=[screw]), modes=0)
        for load in (Load(), Load(start=0.3))
    )
    assert loaded.relaxation_energy == pytest.approx(free.relaxation_energy, abs=2e-3)
