"""The shortcuts for an expensive potential, against the same table read by acfem, which takes none of them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from models import COPPER, IRON, iron
from peers import SNAP, pair_commands

import acfem
from acfem.continuum.fitted import FittedDensity
from acfem.continuum.misfit import ExactStresses
from acfem.lines import line_of
from acfem.paths.descent import descend
from acfem.paths.equilibrium import place_line_defect
from acfem.paths.following import follow_path
from acfem.paths.monitor import SILENT
from acfem.paths.options import FailureOptions, Stepping
from acfem.potentials.outside_crystal import outside_crystal
from acfem.trust.sequences import ModelSequence

STEPPING = Stepping(1e-3, modes=0)


def through_lammps():
    return acfem.from_lammps(pair_commands(IRON, ["Fe"]), "Fe")


@pytest.fixture(scope="module")
def screw():
    line = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1])
    problem = place_line_defect(iron(line, acfem.Load(stop=3), radius=300, core=5.5, order=2), SILENT)
    return follow_path(problem, SILENT, STEPPING)


def test_a_larger_model_finds_the_fold_again_in_few_calls(screw):
    problem = replace(screw.problem, potential=through_lammps())
    small, calls = follow_path(problem, SILENT, STEPPING), problem.potential.calls
    before = calls.atoms
    large = follow_path(replace(problem, domain=replace(problem.domain, core=7.5)), SILENT, STEPPING, small.history)
    assert calls.atoms - before < 35 * len(large.model.cluster)
    assert [small.critical_load, large.critical_load] == pytest.approx([screw.critical_load] * 2, rel=5e-3)
    assert large.critical[0].bracket[0] <= large.critical_load <= large.critical[0].bracket[1]


def test_a_screw_in_its_next_valley_is_a_translate_and_on_its_way_it_is_not(screw):
    history, t = screw.history, 1.02 * screw.critical_load
    event, state, has_spread = descend(history, FailureOptions(), t, may_stop_gliding=True)
    assert has_spread and event.repeats and event.extent < 2
    is_translate, start = line_of(screw.problem).glide_test(history), history.state.carry_to(state).point.u
    assert not any(is_translate(state.displace(start + s * (state.point.u - start))) for s in (0, 0.5))


def test_a_few_cells_give_the_error_of_a_poor_fit_in_all_elements_around_a_line():
    potential = acfem.from_lammps(SNAP, "Ta")
    lattice = acfem.bcc(orientation=[[1, -2, 1], [1, 0, -1], [1, 1, 1]], columns=True)
    crystal = outside_crystal(potential, acfem.stress_free(lattice, potential))
    density, rng = FittedDensity(crystal), np.random.default_rng(0)
    density.fit(np.eye(3), np.empty((0, 3, 3)))
    angles, sizes = rng.uniform(0, 2 * np.pi, 600), np.geomspace(0.002, 0.06, 600)
    columns = np.tile(np.eye(3), (600, 1, 1))
    columns[:, :2, 2] = sizes[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    before, stresses = potential.calls.count, ExactStresses(crystal)
    found, first = stresses.misfit(density, columns, np.eye(3), sizes > 0.02, 0.03), potential.calls.count - before
    stresses.misfit(density, columns[::-1] * (1 + 1e-5), np.eye(3), sizes[::-1] > 0.02, 0.03)
    assert first < 120 and potential.calls.count - before < first + 10
    exact = density.exact(columns) - density.gradient(columns)
    for ring in (sizes < 0.02, sizes > 0.02):
        assert np.linalg.norm((found - exact)[ring]) < 0.3 * np.linalg.norm(exact[ring])


@pytest.mark.parametrize(
    ("study", "load"),
    [
        (acfem.relax, acfem.Load()),
        pytest.param(
            partial(acfem.critical_load, verdict=False),
            acfem.Load(direction=np.diag([0.6, 0.8, 1])),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_estimate_in_a_3d_mesh_includes_the_error_of_a_poor_fit(study, load, monkeypatch):
    """The fit of this table is good, and is then made 5% too stiff. Each study ends after one small model."""
    fit, potential = FittedDensity.fit, acfem.from_lammps(pair_commands(COPPER, ["Cu"]), "Cu")
    problem = acfem.Problem(acfem.fcc(), potential, load=load, defects=[acfem.Void(1.05)])
    small, answers = acfem.Domain(radius=5, core=2.7), []

    def fit_poorly(density, *arguments):
        fit(density, *arguments)
        density._moduli = 1.05 * density._moduli

    monkeypatch.setattr(ModelSequence, "_first_of", lambda _, problem: replace(problem, domain=small))
    monkeypatch.setattr(
        ModelSequence, "_is_finished", lambda models, _: answers.extend(models.answers.values()) or models.found
    )
    for method in (fit, fit_poorly):
        monkeypatch.setattr(FittedDensity, "fit", method)
        study(problem, tolerance=1e-3, modes=0)
    good, poor = answers
    change = abs(poor.value - good.value)
    assert max(change, 3 * good.errors["fit"]) < poor.errors["fit"] < 0.2 * poor.size


@pytest.mark.slow
def test_the_error_bar_of_the_screw_in_snap_meets_the_stress_of_plain_cylinders():
    """With a bracket of 0.0006 GPa, `careful.Cylinder` gives 1.3703 GPa at radius 10, and 1.3716 at radius 15."""
    screw = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1])
    problem = acfem.Problem(acfem.bcc(), acfem.from_lammps(SNAP, "Ta"), load=acfem.Load(stop=6), defects=[screw])
    result = acfem.critical_load(problem, tolerance=5e-3)
    assert (
        result.tolerance_met and 1.3703 - result.error_estimate < result.critical_load < 1.3716 + result.error_estimate
    )


def test_a_larger_model_with_a_hessian_finds_the_fold_of_its_own_load_steps():
    load, stepping = acfem.Load(direction=np.diag([0, 1, 0]), stop=0.15), Stepping(2e-6, modes=1)
    slit = acfem.Problem(acfem.bcc(columns=True), acfem.metal("W"), load=load, defects=[acfem.Crack(8, 3)])
    small, large = (
        replace(slit, domain=acfem.Domain(radius=60, core=core, order=2, centre="defects")) for core in (5, 7)
    )
    carried = follow_path(large, SILENT, stepping, follow_path(small, SILENT, stepping).history)
    followed = follow_path(large, SILENT, Stepping(1e-8, modes=0))
    assert carried.critical_load == pytest.approx(followed.critical_load, abs=0.3 * stepping.resolution)
    assert carried.factorisations <= 3 < followed.factorisations and carried.history.last.gammas[0] > 0
