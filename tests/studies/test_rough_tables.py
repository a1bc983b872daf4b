"""The elastic constants of Al_mm at no strain are 5% below those that a simulation feels, and that were published."""

import re
from dataclasses import replace

import numpy as np
import pytest
from careful_barriers import Forces
from peers import POTENTIALS, lammps_with, pair_commands

import acfem

PUBLISHED = {"c11": 110, "c12": 61, "c44": 33}  # Mendelev, Kramer, Becker and Asta (2008)


@pytest.fixture(scope="module")
def aluminium():
    return acfem.read_eam(POTENTIALS / "Al_mm.eam.fs")


def test_the_warning_gives_the_published_constants(aluminium):
    (warning,) = (text for text in acfem.bulk(acfem.fcc(), aluminium).warnings if "forces are rough" in text)
    given = {name: float(value) for name, value in re.findall(r"(c\d\d) = ([\d.]+)", warning)}
    assert given == pytest.approx(PUBLISHED, abs=0.5)


def is_stable_in_lammps(file, element, spacing, strain, step):
    """Whether eight atoms of fcc are stable at this strain along [111]. They hold the short waves that fail first."""
    vectors = spacing * (1 - np.eye(3)) / 2 @ (np.eye(3) + strain / 3)
    vectors = np.linalg.cholesky(vectors @ vectors.T)
    y = np.indices((2, 2, 2)).reshape(3, -1).T @ vectors
    with lammps_with(file, [element], y, 2 * vectors, [True] * 3) as lmp:
        forces, steps = Forces(lmp, y), step * np.eye(y.size).reshape(-1, *y.shape)
        hessian = np.array([forces(y - one)[1] - forces(y + one)[1] for one in steps]).reshape(y.size, -1)
    return np.linalg.eigvalsh((hessian + hessian.T)[3:, 3:])[0] > 0


def strength_along_111(potential):
    problem = acfem.Problem(acfem.fcc(), potential, load=acfem.Load(direction=np.ones((3, 3)) / 3, stop=0.5))
    result = acfem.critical_load(problem, tolerance=0.002, resolution=1e-5, verdict=False)
    assert result.tolerance_met is False and max(result.error_parts, key=result.error_parts.get) == "roughness"
    return problem.lattice.spacing, result.critical_load, result.error_estimate


def test_the_error_of_an_ideal_strength_reaches_the_load_at_which_the_phonons_of_lammps_fail(aluminium):
    """Displacements of 0.01 angstrom average over the ripples of the table, of which one is unstable 4% earlier."""
    spacing, load, error = strength_along_111(aluminium)
    strains = (1.02 * load, load + error)
    assert [is_stable_in_lammps("Al_mm.eam.fs", "Al", spacing, t, 0.01) for t in strains] == [True, False]
    assert error < 0.12 * load


@pytest.mark.slow
def test_the_error_of_an_ideal_strength_through_lammps_reaches_the_first_unstable_ripple():
    spacing, load, error = strength_along_111(acfem.from_lammps(pair_commands("Al_mm.eam.fs", ["Al"]), "Al"))
    strains = load * np.linspace(0.9, 1, 400)
    first = next(t for t in strains if not is_stable_in_lammps("Al_mm.eam.fs", "Al", spacing, t, 1e-5))
    assert load - error < first < 0.98 * load


@pytest.mark.slow
def test_the_error_of_a_narrow_instability_reaches_the_lasting_one():
    """A shell of neighbours passes through the cutoff, at which the forces of this table end abruptly."""
    spacing, load, error = strength_along_111(acfem.from_lammps(pair_commands("Au_u3.eam", ["Au"]), "Au"))
    strains = (load + 0.9 * error, load + 1.02 * error)
    assert [is_stable_in_lammps("Au_u3.eam", "Au", spacing, t, 1e-4) for t in strains] == [True, False]


@pytest.mark.slow
def test_the_error_of_a_core_energy_covers_that_of_a_wider_window(aluminium, monkeypatch):
    screw = acfem.Dislocation([0.5, -0.5, 0], line=[1, -1, 0], plane=[1, 1, 1])
    problem = acfem.Problem(acfem.fcc(), aluminium, defects=[screw])
    ordinary = acfem.relax(problem, tolerance=0.05, modes=0)
    monkeypatch.setattr("acfem.lines.core_energy._WINDOW", 40.0)
    wider = acfem.relax(problem, tolerance=0.05, modes=0)
    assert 0.1 * ordinary.core_energy_error < abs(wider.core_energy - ordinary.core_energy) < ordinary.core_energy_error


@pytest.mark.slow
def test_the_error_of_a_toughness_includes_the_elastic_constants(aluminium):
    notch = acfem.Problem(acfem.fcc(), aluminium, defects=[acfem.CrackTip(3, plane=[1, 1, 1], front=[1, -1, 0])])
    result = acfem.critical_load(notch, tolerance=0.02, verdict=False)
    assert result.tolerance_met is False and len(result.tables["refinement"]["core"]) <= 4
    assert any(re.search(r"constants are rough.* changes by \+3\.\d%", text) for text in result.warnings)
    assert 0.03 < result.error_estimate / result.critical_load < 0.05


@pytest.mark.slow
def test_a_fold_on_a_rough_branch_lies_in_its_bracket():
    edge = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, -2, 1], plane=[1, 0, -1])
    problem = acfem.Problem(acfem.bcc(), acfem.read_eam(POTENTIALS / "VFe_mm.eam.fs", "V"), defects=[edge])
    result = acfem.critical_load(problem, tolerance=0.02, negligible=0.002, verdict=False)
    assert result.tolerance_met and result.bracket[0] <= result.critical_load <= result.bracket[1]


@pytest.mark.slow
def test_a_larger_model_does_not_take_the_fold_of_an_earlier_event_for_the_failure():
    """This notch has a harmless event 1% below its failure, with nearly the same mode."""
    nickel, notch = acfem.read_eam(POTENTIALS / "Ni_u3.eam"), acfem.CrackTip(3, plane=[1, 1, 1], front=[1, -1, 0])
    problem = acfem.Problem(acfem.fcc(), nickel, load=acfem.Load(intensity=[1, 0.4], stop=8), defects=[notch])
    result = acfem.failure(problem, tolerance=0.01, verdict=False)
    wide = replace(problem, domain=acfem.Domain(radius=1e5, core=10, order=2))
    whole_path = acfem.failure(wide, resolution=1e-3, verdict=False, courses=1)
    assert 0.98 < whole_path.events[-2]["load"] / whole_path.failure_load < 0.995
    assert abs(result.failure_load - whole_path.failure_load) < result.error_estimate < 0.006 * result.failure_load
