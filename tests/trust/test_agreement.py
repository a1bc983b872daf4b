"""Models that contradict each other give no single load."""

from dataclasses import replace

import pytest
from models import crack

import acfem
from acfem.paths import following
from acfem.paths.driver import drive
from acfem.trust.sizes import first_loaded_model


def let_the_second_model_stop(monkeypatch, factor):
    """Give the second model a weaker load, so that it holds up to `factor` times the first model's answer."""
    first_core = first_loaded_model(crack(), 0.01).domain.core

    def stopping(start, stepping, recorder):
        if start.problem.domain.core == first_core:
            return drive(start, stepping, recorder)
        recorder.remember(replace(start, points=[*start.points, replace(start.last, t=factor * 0.0614)]))
        raise acfem.SolverError("the potential has failed.")

    monkeypatch.setattr(following, "drive", stopping)


def test_a_model_that_holds_far_beyond_the_answer_of_another_ends_the_study(monkeypatch):
    let_the_second_model_stop(monkeypatch, 1.2)
    with pytest.raises(acfem.SolverError, match=r"models disagree.*t = 0\.06.*holds at t = 0\.07368.*has failed"):
        acfem.critical_load(crack(), tolerance=0.01, verdict=False)


def test_a_model_that_stops_earlier_leaves_the_answer(monkeypatch):
    let_the_second_model_stop(monkeypatch, 0.99)
    result = acfem.critical_load(crack(), tolerance=0.01, verdict=False)
    assert result.critical_load == pytest.approx(0.0614, rel=0.03) and not result.tolerance_met
