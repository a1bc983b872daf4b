"""Budgets, on a clock that ticks once for each look at it, and what a stopped run leaves."""

import itertools
import json
from types import SimpleNamespace

import numpy as np
import pytest
from models import CRACK_FAILS, NUMBERS_ONLY, crack, example, saved_scenario

import acfem
from acfem.catalogue.study import find_study

FAILURE = example("crack").replace("critical-load", "failure").replace("0.001", "0.02") + "verdict = false\n"


@pytest.fixture
def ticks(monkeypatch):
    """The time so far. An assembly or a factorisation takes one second."""
    count = itertools.count()
    monkeypatch.setattr("acfem.clock.time", SimpleNamespace(perf_counter=lambda: next(count)))
    monkeypatch.setattr("acfem.clock.compile_seconds", lambda: 0.0)
    return lambda: next(count)


class Log(acfem.Monitor):
    def __init__(self):
        self.lines = []

    def progress(self, text):
        self.lines.append(text)


@pytest.mark.parametrize(
    ("study", "seconds"),
    [
        (acfem.critical_load, 250),
        (acfem.critical_load, 400),
        (acfem.failure, 700),
        pytest.param(acfem.failure, 900, marks=pytest.mark.slow),
    ],
)
def test_the_budget_covers_the_verdict_and_the_descent(study, seconds, ticks):
    log = Log()
    result = study(crack(), tolerance=1e-6, budget=acfem.Budget(seconds), monitor=log)
    assert ticks() < 1.05 * seconds and not result.tolerance_met and "budget" in result.warnings[0]
    expected = CRACK_FAILS if study is acfem.failure else 0.06139
    assert result.values[find_study(result.study).answer] == pytest.approx(
        expected, rel=0.01
    ) and "nan" not in " ".join(log.lines) + repr(result)


def test_a_run_without_an_answer_writes_its_path_and_goes_on_with_a_larger_budget(tmp_path, ticks):
    scenario, out = saved_scenario(FAILURE + "seconds = 25" + NUMBERS_ONLY, tmp_path), tmp_path / "out"
    with pytest.raises(acfem.SolverError, match=r"Raise study\.seconds.*The path so far is in"):
        acfem.run(scenario, out)
    stopped = acfem.read_result(out)
    assert 0 < stopped.stable_up_to == stopped.tables["path"]["t"][-1] and "failure_load" not in stopped.values
    assert "budget" in stopped.stopped and "holds at least" in stopped.headline
    assert acfem.run(saved_scenario(FAILURE + "seconds = 1e6" + NUMBERS_ONLY, tmp_path), out).tolerance_met


@pytest.mark.slow
def test_a_tighter_tolerance_goes_on_from_the_models_in_the_folder(tmp_path):
    first, log = acfem.run(saved_scenario(FAILURE + NUMBERS_ONLY, tmp_path), tmp_path / "out"), Log()
    tolerance = 0.9 * first.error_estimate / first.failure_load
    tighter = saved_scenario(FAILURE.replace("0.02", f"{tolerance:.8f}") + NUMBERS_ONLY, tmp_path)
    second = acfem.run(tighter, tmp_path / "out", monitor=log)
    earlier, later = (result.tables["refinement"]["seconds"].tolist() for result in (first, second))
    assert later[:3] == earlier and len(later) > 3 and log.lines[0] == "resuming after 3 models"
    assert abs(second.failure_load - CRACK_FAILS) < second.error_estimate + 5e-6 < first.error_estimate + 5e-6


@pytest.mark.slow
def test_an_interrupted_failure_resumes_and_leaves_its_best_answer(tmp_path):
    class Impatient(acfem.Monitor):
        def progress(self, text):
            if (tmp_path / "out" / "checkpoints" / "best-so-far.json").exists() and "descending" in text:
                raise KeyboardInterrupt

    scenario, log = saved_scenario(FAILURE + NUMBERS_ONLY, tmp_path), Log()
    with pytest.raises(KeyboardInterrupt):
        acfem.run(scenario, tmp_path / "out", monitor=Impatient())
    best = json.loads((tmp_path / "out" / "checkpoints" / "best-so-far.json").read_text())
    result = acfem.run(scenario, tmp_path / "out", monitor=log)
    assert best["answer"] == result.tables["refinement"]["answer"][0] and log.lines[0].startswith("resuming")
    assert result.failure_load == pytest.approx(CRACK_FAILS, abs=result.error_estimate)


def test_a_solver_that_cannot_go_on_leaves_the_path_so_far():
    class Holed(acfem.Morse):
        def radial(self, r, stencils):
            pair, _ = super().radial(r, stencils)
            return tuple(np.where(r > 1.1, np.nan, part) for part in pair), None

    problem = acfem.Problem(acfem.chain(), Holed(a=3), acfem.Domain(radius=5), load=acfem.Load(direction=1, stop=0.3))
    with pytest.raises(acfem.SolverError, match="Check the potential") as caught:
        acfem.critical_load(problem)
    assert caught.value.result.stable_up_to == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize(("gigabytes", "is_met"), [(2.5, False), (3.5, True)])
def test_the_memory_of_the_two_kept_models_counts_against_the_budget(monkeypatch, gigabytes, is_met):
    monkeypatch.setattr("acfem.trust.sequences.estimate_size", lambda *given: (0, 1e9))
    problem = acfem.Problem(acfem.triangular(), acfem.Morse(a=4.0, shells=2), defects=[acfem.Vacancies([[0, 0]])])
    assert acfem.relax(problem, tolerance=0.01, budget=acfem.Budget(gigabytes=gigabytes)).tolerance_met is is_met
