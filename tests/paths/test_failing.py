"""The way from an instability to a failure, and the histories that it leaves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from weak_chains import FOLD, morse_tension, one_weak_bond, series_load

import acfem
from acfem.paths.checkpoints import pack, unpack
from acfem.paths.descent import descend
from acfem.paths.equilibrium import find_equilibrium
from acfem.paths.failing import continue_to_failure, run_to_failure
from acfem.paths.monitor import SILENT
from acfem.paths.options import FailureOptions, Stepping
from acfem.paths.recorder import Recorder
from acfem.states.damage import DamageMeasure

STEPPING, OPTIONS = Stepping(1e-7, modes=0), FailureOptions()


@pytest.fixture(scope="module")
def broken():
    return run_to_failure(one_weak_bond(), SILENT, STEPPING, OPTIONS)


def series_energy(weakest):
    """Return the energy of the twenty bonds in equilibrium, given the length of the weakest bond."""
    tension, peak = 0.5 * morse_tension(weakest), 1 + np.log(2) / 3
    beside, rest = (brentq(lambda r, s=s: s * morse_tension(r) - tension, 1, peak) for s in (0.75, 1))
    r = np.array([weakest, beside, rest])
    return np.array([0.5, 2 * 0.75, 17]) @ (2 * np.exp(-6 * (r - 1)) - 4 * np.exp(-3 * (r - 1)))


def test_the_descent_from_a_fold_lands_on_the_other_branch(broken):
    (event,) = broken.history.events
    assert event.kind == "fold" and event.load == pytest.approx(-FOLD.fun, rel=2e-7)
    landed = brentq(lambda r: series_load(r) - event.bracket[1], 2, 6)
    assert event.jump == pytest.approx(landed - FOLD.x, rel=1e-3)
    assert event.energy == pytest.approx(series_energy(FOLD.x) - series_energy(landed), rel=1e-4)


def test_a_branch_shares_its_past_and_reaches_the_same_fold(broken):
    history, count = broken.history, len(broken.history.points)
    branch = replace(history.rewind(history.last.t / 2), seed=7)
    assert not branch.events and not branch.critical and branch.last.t <= history.last.t / 2
    again = continue_to_failure(branch, STEPPING, OPTIONS, Recorder(SILENT))
    assert again.history.seed == 7 and again.history.points[0] is history.points[0]
    assert again.critical_load == pytest.approx(-FOLD.fun, rel=2e-7)
    assert (history.seed, len(history.points), len(history.events)) == (0, count, 1)


def test_the_seed_alone_decides_the_course_of_a_descent(broken):
    history = replace(broken.history, events=())
    first, same, other = (descend(replace(history, seed=seed), OPTIONS).state.point.u for seed in (1, 1, 2))
    assert np.array_equal(first, same) and not np.array_equal(first, other)


def test_rewinding_keeps_only_the_events_that_have_happened(broken):
    (event,) = broken.history.events
    history = replace(broken.history, events=()).append(broken.after, event)
    assert not history.critical and history.branch_start == history.last.t == event.bracket[1]
    assert history.rewind(event.bracket[1]).events == (event,)
    assert history.rewind(event.bracket[0]).events == ()
    assert history.rewind(-1).points == history.points[:1]


def test_a_checkpoint_keeps_the_seed_the_events_and_the_state_after_them(broken, tmp_path):
    np.savez(tmp_path / "checkpoint.npz", **pack(broken.amend(seed=5)))
    restored = unpack(one_weak_bond(), dict(np.load(tmp_path / "checkpoint.npz")))
    assert restored.history.seed == 5 and restored.critical_load == broken.critical_load
    assert restored.history.events[0].energy == broken.history.events[0].energy
    assert np.array_equal(restored.after.point.u, broken.after.point.u)


def test_damage_that_spreads_without_a_jump_is_bracketed():
    load = acfem.Load(direction=[[0, 0], [0, 1]], stop=0.4)
    problem = acfem.Problem(
        acfem.triangular(), acfem.Morse(a=2, shells=1), acfem.Domain(radius=8), load=load, defects=[acfem.Crack(6)]
    )
    (event,) = run_to_failure(problem, SILENT, Stepping(1e-4, modes=0), FailureOptions(spread=0.9)).history.events
    assert event.kind == "gradual" and np.ptp(event.bracket) <= 1e-4 * event.bracket[1]
    states = [find_equilibrium(replace(problem, load=replace(load, start=t)), SILENT) for t in event.bracket]
    below, above = (DamageMeasure(problem, state.model)(state.point.u).extent for state in states)
    assert below < 0.9 <= above
