"""What a study says of its cost."""

import time

import pytest
from ase.calculators.emt import EMT

import acfem
from acfem.paths import countdown


class Log(acfem.Monitor, list):
    progress = list.append


class Slow(EMT):
    """It takes a millisecond for each atom."""

    def calculate(self, atoms, *arguments):
        time.sleep(1e-3 * len(atoms))
        super().calculate(atoms, *arguments)


@pytest.fixture(scope="module")
def void():
    load = acfem.Load(direction=[[0, 0, 0], [0, 1, 0], [0, 0, 0]], stop=0.1)
    return acfem.Problem(acfem.fcc(columns=True), acfem.from_ase(Slow(), "Cu"), load=load, defects=[acfem.Void(60)])


def test_a_default_budget_that_cannot_hold_one_model_is_refused_before_any_solve(void):
    log = Log()
    with pytest.raises(acfem.SolverError, match=r"default budget of 600 s cannot hold.*Set study.seconds to \d+"):
        acfem.failure(void, tolerance=0.01, monitor=log)
    assert not log


def test_a_given_budget_that_is_too_small_is_announced(void):
    class Stop(acfem.Monitor):
        def announce(self, text):
            raise KeyboardInterrupt(text)

    with pytest.raises(KeyboardInterrupt, match=r"will take roughly .* The budget is only 100 s"):
        acfem.critical_load(void, tolerance=0.01, budget=acfem.Budget(100), monitor=Stop())


def test_the_time_left_counts_down_and_never_reaches_zero(monkeypatch):
    moment, log = [0.0], Log()
    monkeypatch.setattr(countdown, "now", lambda: moment[0])
    shown = countdown.Countdown(log, None)
    shown.progress("a")
    shown.expect(600)
    for moment[0] in (0, 300, 1000):
        shown.progress("b")
    assert log == ["a", "b; roughly 10 min left", "b; roughly 5 min left", "b; roughly 5 min left"]
