"""The driver on chains whose critical loads have closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from weak_chains import FOLD, morse_tension, one_weak_bond, series_load, weak_link

import acfem
from acfem.paths.cache import Store, caching
from acfem.paths.driver import Decision, drive
from acfem.paths.following import follow_path
from acfem.paths.monitor import SILENT
from acfem.paths.options import Stepping
from acfem.paths.recorder import Recorder
from acfem.paths.starts import start_afresh, warm_start
from acfem.solvers import UnstableStart
from acfem.states import History, State

FOLD_LOAD = -FOLD.fun


def driven(start, *observers, **stepping):
    start = start if isinstance(start, History) else start_afresh(start, SILENT)
    return drive(start, Stepping(**stepping), Recorder(SILENT), observers)


def assert_brackets(history, load, kind):
    (critical,) = history.critical
    assert critical.kind == kind
    assert critical.bracket[0] <= load <= critical.bracket[1] < critical.bracket[0] + 1.0001e-8


def stronger(problem):
    return replace(problem, defects=[replace(defect, strength=0.6) for defect in problem.defects])


def longest_bond(history, point):
    y = (1 + point.t) * history.model.geometry.positions[:, 0] + history.model.displacement(point.u, point.t)[:, 0]
    return np.diff(np.sort(y)).max()


def test_every_point_lies_on_the_closed_form_up_to_the_fold():
    history = driven(one_weak_bond())
    assert_brackets(history, FOLD_LOAD, "fold")
    assert len(history.points) > 2
    for point in history.points[1:]:
        assert series_load(longest_bond(history, point)) == pytest.approx(point.t, abs=1e-9)


def test_the_mode_of_a_bifurcation_moves_only_the_atom_between_the_weak_bonds():
    peak = 1 + np.log(2) / 3
    others = brentq(lambda r: morse_tension(r) - 0.75 * morse_tension(peak), 1, peak)
    history = driven(weak_link())
    assert_brackets(history, (2 * peak + 6 * others) / 8 - 1, "bifurcation")
    second, largest = np.sort(np.abs(history.critical[0].mode))[-2:]
    assert second < 1e-4 * largest


def test_a_path_without_a_critical_load_ends_at_its_stop():
    history = driven(one_weak_bond(), stop=FOLD_LOAD / 2, steps=5)
    assert not history.critical and history.last.t == FOLD_LOAD / 2 and len(history.points) >= 6


def test_an_observer_sees_each_point_once_and_can_stop_the_path():
    seen = []

    def observer(history):
        seen.append(history.last.t)
        return Decision(history, is_final=True) if history.last.t > FOLD_LOAD / 2 else None

    history = driven(one_weak_bond(), observer, steps=40)
    assert seen == [point.t for point in history.points]
    assert seen[-2] <= FOLD_LOAD / 2 < seen[-1] and not history.critical


def test_an_observer_can_move_the_path_into_another_model():
    target = one_weak_bond()

    def observer(history):
        if history.problem is target or history.last.t < FOLD_LOAD / 2:
            return None
        return Decision(warm_start(history, target, SILENT), is_final=False)

    history = driven(stronger(target), observer, steps=40)
    assert_brackets(history, FOLD_LOAD, "fold")
    assert history.points[0].t == 0 and np.all(np.diff([point.t for point in history.points]) > 0)


def test_endless_restarts_give_an_error():
    with pytest.raises(acfem.SolverError, match="keep growing"):
        driven(weak_link(), lambda history: Decision(history, is_final=False), modes=0)


def test_a_warm_start_beyond_the_fold_steps_back():
    other = driven(stronger(one_weak_bond()), steps=40)
    assert 0.98 * other.last.t > FOLD_LOAD
    assert_brackets(follow_path(one_weak_bond(), SILENT, Stepping(), other).history, FOLD_LOAD, "fold")


def test_an_unstable_last_point_is_dropped():
    traced = driven(one_weak_bond(), arclength=True, steps=50)
    first = next(k for k, point in enumerate(traced.points) if point.unstable)
    start = replace(traced, points=traced.points[: first + 1], critical=[])
    assert_brackets(driven(start), FOLD_LOAD, "fold")


def test_an_unstable_first_point_is_replaced_by_the_certified_equilibrium():
    traced = driven(one_weak_bond(), arclength=True, steps=50)
    saddle = next(point for point in traced.points if point.unstable)
    history = driven(replace(traced, points=[saddle], critical=[]))
    assert history.points[0].t == 0
    assert_brackets(history, FOLD_LOAD, "fold")


def test_a_crystal_that_is_unstable_at_the_first_load_is_refused():
    problem = replace(weak_link(), defects=[], load=acfem.Load(base=1.3, direction=1, stop=0.1))
    with pytest.raises(UnstableStart, match="already unstable"):
        driven(History.starting_at(State.unrelaxed(problem)))


def test_an_error_carries_the_last_stable_point():
    def observer(history):
        if history.last.t > FOLD_LOAD / 2:
            raise acfem.SolverError("the potential has failed")

    with pytest.raises(acfem.SolverError, match="the potential has failed") as caught, Recorder(SILENT) as recorder:
        drive(start_afresh(one_weak_bond(), SILENT), Stepping(steps=40), recorder, [observer])
    assert FOLD_LOAD / 4 < caught.value.partial.last.t <= FOLD_LOAD / 2


def test_the_recorder_counts_the_factorisations_of_the_path():
    start, recorder = start_afresh(one_weak_bond(), SILENT), Recorder(SILENT)
    before = start.model.factoriser.count
    history = drive(start, Stepping(), recorder)
    assert recorder.factorisations == start.model.factoriser.count - before >= len(history.points)


def test_a_path_goes_on_from_its_checkpoint():
    class Memory(Store):
        stored = None

        def offer(self, key, state):
            if self.stored is None and "point.3.0" in (arrays := state()):
                self.stored = arrays

        def recall(self, key):
            return self.stored

    with caching(Memory()):
        whole, resumed = (follow_path(one_weak_bond(), SILENT, Stepping()) for _ in range(2))
    assert_brackets(resumed.history, FOLD_LOAD, "fold")
    assert resumed.factorisations <= whole.factorisations - 3
