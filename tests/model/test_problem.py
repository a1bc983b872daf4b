import pytest
from models import crack, vacancy

import acfem


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (vacancy("grac", 10, 10), "does not fit"),
        (vacancy("qnl", 10, 4), "only to the chain"),
        (vacancy("local-reflection", 10, 4), "half-space"),
        (vacancy("cauchy-born", 10), "no defects"),
        (vacancy("grac", 10), r"domain\.core: missing"),
        (crack("grac", 10, 3), "touches the interface"),
        (crack("grac", 10, 1), "outside the core"),
        (crack("atomistic", 2), "outside the radius"),
        (vacancy("atomistic", 100_000), "limit"),
        (vacancy("grac", 10**6, 700), "GB"),
    ],
)
def test_impossible_models_are_refused(problem, message, monkeypatch):
    monkeypatch.setattr("acfem.model.limits.machine_memory", lambda: 8e9)
    with pytest.raises(acfem.InputError, match=message):
        problem.model()
