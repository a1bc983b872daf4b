"""Each study is cut short at seeded moments, by its budget or by a potential that fails. What it had found is kept."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from models import TENSION, crack, vacancy

import acfem
from acfem import Domain, Load, Problem
from acfem.catalogue.study import find_study

MORSE = ["pair_style morse/smooth/linear 3.9", "pair_coeff * * 0.35 1.9 2.55"]  # short-ranged, and so quick


class Saboteur(acfem.Monitor):
    """Counts moments: the calls of an outside potential, or else the looks at the clock. One of them is fatal."""

    def __init__(self, monkeypatch, way, fatal=np.inf):
        self.way, self.fatal, self.moments, self.answers, self.loads, self.marks = way, fatal, 0, [], [], []
        self.counts_calls = False
        monkeypatch.setattr("acfem.clock.time", SimpleNamespace(perf_counter=self.read_clock))
        monkeypatch.setattr("acfem.clock.compile_seconds", lambda: 0.0)

    def read_clock(self):
        self.moments += not self.counts_calls
        return 1e6 * (self.way == "budget" and self.moments > self.fatal)

    def attach(self, potential):
        compute, self.counts_calls = potential.calculator.compute, True

        def failing(*arguments):
            self.moments += 1
            found = compute(*arguments)
            return found._replace(energy=np.nan) if self.way == "nan" and self.moments > self.fatal else found

        potential.calculator = SimpleNamespace(name="LAMMPS", compute=failing)

    def progress(self, text):
        self.marks.append(self.moments)
        self.loads += [float(t) for t in re.findall(r"unknowns, t = ([\d.]+)", text)]

    def best_so_far(self, values):
        self.answers.append(values["answer"])


def copper(*defects, load=None, **domain):
    lattice, load = acfem.fcc(columns=True), load or Load(direction=TENSION, stop=0.2)
    return Problem(lattice, acfem.from_lammps(MORSE, "Cu"), Domain(**domain), load=load, defects=defects)


def notch():
    return copper(acfem.CrackTip(3), load=Load(stop=3), radius=30, core=5.5, order=2)


VOID, BUDGET = acfem.Void(1), {"budget": acfem.Budget(1000)}
STUDIES = {  # the problem, the study, and its arguments
    "relax": (lambda: copper(VOID), acfem.relax, BUDGET | {"tolerance": 0.05}),
    "ideal": (
        lambda: copper(load=Load(direction=np.eye(3), stop=0.3)),
        acfem.critical_load,
        BUDGET | {"tolerance": 0.01, "resolution": 1e-3},
    ),
    "native-relax": (vacancy, acfem.relax, BUDGET | {"tolerance": 0.01}),
    "native-failure": (crack, acfem.failure, BUDGET | {"tolerance": 0.05}),
    "critical-load": (lambda: copper(VOID), acfem.critical_load, BUDGET | {"tolerance": 0.05}),
    "failure": (lambda: copper(VOID), acfem.failure, BUDGET | {"tolerance": 0.05}),
    "stress": (lambda: copper(VOID, load=Load(stress=TENSION, stop=30), radius=20, core=4), acfem.failure, BUDGET),
    "notch": (notch, acfem.failure, BUDGET | {"resolution": 0.01}),
    "native-critical-load": (crack, acfem.critical_load, BUDGET | {"tolerance": 0.01}),
    "native-penalty": (
        lambda: replace(crack(None, 40, 6), coupling=acfem.Coupling("grac", "auto")),
        acfem.critical_load,
        BUDGET,
    ),
}
QUICK = {"relax": 2, "native-relax": 4, "native-penalty": 4}  # the number of moments in the ordinary tests


def attempt(name, monkeypatch, way, fatal=np.inf):
    """Return the saboteur, the result, and whether the study gave that as its answer."""
    make, study, keys = STUDIES[name]
    problem, saboteur = make(), Saboteur(monkeypatch, way, fatal)
    if not name.startswith("native"):
        saboteur.attach(problem.potential)
    try:
        return saboteur, study(problem, monitor=saboteur, **keys), True
    except acfem.SolverError as error:
        assert ("budget" if way == "budget" else "NaN") in str(error)
        return saboteur, error.result, False


def seeded_moments(whole, count):
    """Half of them are uniform. The others follow a line of progress or precede the end, where one step ends."""
    rng = np.random.default_rng(0)
    edges = rng.choice([*whole.marks[-12:], *whole.marks[:: len(whole.marks) // 12 + 1], whole.moments - 3], count // 2)
    return [*rng.integers(1, whole.moments, count - count // 2), *(edges + rng.integers(0, 3, len(edges)))]


@pytest.mark.parametrize(
    ("name", "count"), [*QUICK.items(), *(pytest.param(name, 8, marks=pytest.mark.slow) for name in STUDIES)]
)
def test_a_study_that_is_cut_short_keeps_what_it_had_found(name, count, monkeypatch, tmp_path):
    whole, expected, _ = attempt(name, monkeypatch, "budget")
    key, last_step = find_study(expected.study).answer, whole.marks[-1] if whole.marks else np.inf
    assert expected.values[key] is not None and (whole.loads or name == "ideal" or expected.study == "relax")
    for way in ("budget",) if name.startswith("native") else ("budget", "nan"):
        for moment in seeded_moments(whole, count):
            seen, result, is_answer = attempt(name, monkeypatch, way, moment)
            if seen.answers or (moment > last_step and "verdict" in expected.values):
                assert is_answer, (way, moment)
            if is_answer:
                shown = seen.answers[-1] if seen.answers else expected.values[key]
                assert result.values[key] == pytest.approx(shown, rel=0.01), (way, moment)
                assert result.values.get("verdict", "undecided") in ("undecided", expected.values.get("verdict"))
            elif seen.loads:
                assert result.stable_up_to >= seen.loads[-1] - 1e-6, (way, moment)
            if result is not None:
                assert "nan" not in result.headline.replace("NaN", "")
                acfem.write_result(
                    result, tmp_path / f"{way}-{moment}", pictures=count > 4 and moment % 3 == 0, force=True
                )


@pytest.mark.parametrize("study", [acfem.bulk, lambda *crystal: acfem.stacking_fault(*crystal, steps=4)])
def test_a_study_of_the_perfect_crystal_keeps_its_answer_when_the_potential_fails_later(study, monkeypatch):
    def run(fatal):
        problem, saboteur = copper(), Saboteur(monkeypatch, "nan", fatal)
        saboteur.attach(problem.potential)
        try:
            return study(problem.lattice, problem.potential), saboteur.moments
        except acfem.SolverError as error:
            return error.result, saboteur.moments

    expected, calls = run(np.inf)
    key = find_study(expected.study).answer
    results = [run(moment)[0] for moment in (np.linspace(0, 1, 12) ** 3 * calls).astype(int)]
    answers = [result and result.values.get(key) for result in results]
    first = answers.index(expected.values[key])
    assert 0 < first < 11 and answers[first:] == [expected.values[key]] * (12 - first) and not any(answers[:first])
    assert expected.study == "bulk" or len(results[first - 1].tables["fault"]["energy"])


def test_a_convergence_study_keeps_its_finished_rows(monkeypatch):
    def run(fatal):
        problem, saboteur = copper(VOID, load=Load()), Saboteur(monkeypatch, "nan", fatal)
        saboteur.attach(problem.potential)
        acfem.convergence(problem, ["bgfc"], [3, 3.5], reference=4.5, monitor=saboteur)
        return saboteur.marks

    with pytest.raises(acfem.SolverError, match="NaN") as caught:
        run(run(np.inf)[-1] + 2)
    assert (
        caught.value.result.tables["convergence"]["core"].tolist() == [3] and caught.value.result.relaxation_energy < 0
    )


def test_a_model_that_does_not_fit_in_memory_leaves_the_answer_of_the_last(monkeypatch):
    class Shrinking(acfem.Monitor):
        def best_so_far(self, values):
            monkeypatch.setattr("acfem.model.limits.machine_memory", lambda: 1e3)

    result = acfem.relax(vacancy(), tolerance=1e-3, monitor=Shrinking())
    assert result.relaxation_energy == pytest.approx(-0.027, rel=0.1) and not result.tolerance_met
    assert "Give the process more memory" in result.warnings[0] and "domain" not in result.warnings[0]


def test_an_error_of_lammps_in_mid_solve_is_a_numerical_failure_that_leaves_the_path(tmp_path):
    r = np.linspace(2.2, 3.9, 500)
    bond = np.exp(-1.9 * (r - 2.55))
    energy, force, taper = 0.35 * bond * (bond - 2), 1.33 * bond * (bond - 1), 1 - ((r - 2.2) / 1.7) ** 8
    columns = zip(r, energy * taper, force * taper - energy * np.gradient(taper, r), strict=True)
    rows = [f"{k} {distance} {e} {f}" for k, (distance, e, f) in enumerate(columns, 1)]
    (table := tmp_path / "short.table").write_text("\n".join(["CU", "N 500", "", *rows]) + "\n")
    potential = acfem.from_lammps(["pair_style table spline 500", f"pair_coeff * * {table} CU"], "Cu")
    problem = replace(copper(VOID, load=Load(direction=-np.eye(3), stop=0.2), radius=12), potential=potential)
    with pytest.raises(acfem.SolverError, match="inner cutoff") as caught:
        acfem.critical_load(problem)
    assert caught.value.exit_code == 3 and len(caught.value.result.tables["path"]["t"]) > 1
