"""The course of events before a failure: where a descent lands, a tip that repeats itself, and chance."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from models import IRON, iron, line_problem
from peers import POTENTIALS

import acfem
from acfem import CrackTip, Domain, Load, Problem
from acfem.paths import courses, failing, tally
from acfem.paths.bounds import with_stop
from acfem.paths.descent import descend
from acfem.paths.equilibrium import place_line_defect
from acfem.paths.following import follow_path
from acfem.paths.monitor import SILENT
from acfem.paths.options import FailureOptions, MarchingOptions, Stepping
from acfem.solvers import backend_of
from acfem.solvers.options import QuasiNewtonOptions, SolverOptions

BRITTLE = Problem(acfem.triangular("relaxed"), acfem.Morse(a=12), defects=[CrackTip()])
TEXTBOOK = CrackTip(0, [1, 1, 0], [1, -1, 0])


@pytest.mark.parametrize("count", [3, pytest.param(8, marks=pytest.mark.slow)])
def test_every_descent_from_the_fold_of_an_iron_crack_lands_where_the_forces_lead(count):
    """Steepest descent shows where they lead. The tip has a blunt state too, which releases a third as much."""
    problem = iron(TEXTBOOK, Load(start=1.1, stop=2), radius=14, core=6, order=2)
    history = follow_path(problem, SILENT, Stepping(5e-4, modes=0)).history
    critical, model, t = history.critical[0], history.model, history.critical[0].bracket[1]
    plain = replace(backend_of(model), options=SolverOptions(quasi_newton=QuasiNewtonOptions(memory=0, handover=1e-4)))
    *_, (u, _) = plain.descend_roughly(critical.u + 0.03 * critical.mode / model.norm.strain(critical.mode), t)
    released = [descend(replace(history, seed=seed), FailureOptions()).event.energy for seed in range(count)]
    assert released == pytest.approx([model.energy_decrease(critical.u, u, t)] * count, rel=0.03) and released[0] > 0.4


@pytest.mark.slow
def test_an_iron_crack_cleaves_through_lammps_too():
    """A preconditioner of springs would steer these descents into the blunt state."""
    lines = ["pair_style eam/fs", f"pair_coeff * * {POTENTIALS / IRON} Fe"]
    domain, load = Domain(radius=1e4, core=5.6, order=2), Load(start=1.04, stop=2)
    problem = Problem(acfem.bcc(), acfem.from_lammps(lines, "Fe"), domain, None, load, [TEXTBOOK])
    history = follow_path(problem, SILENT, Stepping(1e-3, modes=0)).history
    assert all(descend(replace(history, seed=seed), FailureOptions()).event.repeats for seed in range(2))


@pytest.mark.slow
def test_a_tip_in_the_infinite_crystal_fails_at_the_top_of_its_trapping_range():
    problem = replace(BRITTLE, domain=Domain(radius=1e6, core=7, order=2))
    result, traced = acfem.failure(problem, verdict=False), acfem.trace(problem, resolution=1e-3, modes=0)
    assert result.failure_load == pytest.approx(traced.trapping_range[1], rel=1e-3) == result.onset_load
    assert result.mechanism == result.onset == "cleavage" and result.events[-1]["extent"] < 3 and not result.warnings
    assert ["$K$ = " in ax.get_title() for ax in acfem.plot(result).axes[:2]] == [True, True]


def fail_in_iron(**keys):
    problem = iron(TEXTBOOK, Load(start=1.1, stop=2), radius=14, core=5, order=2)
    return acfem.failure(problem, spread=1, resolution=2e-3, verdict=False, **keys)


@pytest.fixture(scope="module")
def result():
    return fail_in_iron()


def test_a_clamped_tip_advances_before_it_fails(result):
    assert result.onset == "cleavage" and result.onset_load == result.events[0]["load"] < 0.98 * result.failure_load
    assert f"after a first advance at K = {result.onset_load:.4g}" in result.headline
    assert result.failure_range == pytest.approx([result.failure_load] * 2) and result.courses == 3
    assert not result.warnings


def test_a_tip_that_cleaves_without_an_instability_is_physical():
    found = acfem.failure(replace(BRITTLE, domain=Domain(radius=20, core=6, order=2)), spread=2.5, resolution=1e-3)
    assert [event["kind"] for event in found.events] == ["gradual"]
    assert (found.mechanism, found.verdict) == ("cleavage", "physical")


@pytest.fixture
def clamped(monkeypatch):
    """A cheap tip, whose slight instabilities count as large events."""
    monkeypatch.setattr(FailureOptions, "is_large", lambda self, event: event.kind != "snap" or event.jump > 0.1)
    return replace(BRITTLE, domain=Domain(radius=150, core=6, order=2), load=Load(start=50, stop=70))


def let_descents_fail_at_once(monkeypatch, is_chosen):
    """Give the tip a second course, in which its first instability is the failure."""

    def early(descent):
        def patched(history, *given, **keys):
            landing = descent(history, *given, **keys)
            return landing._replace(has_spread=landing.has_spread or is_chosen(history))

        return patched

    monkeypatch.setattr(failing, "descend", early(descend))
    monkeypatch.setattr(courses, "step_load", early(courses.step_load))


def test_the_least_of_several_courses_is_the_answer(result, monkeypatch):
    let_descents_fail_at_once(monkeypatch, lambda history: history.seed == 5)
    several = fail_in_iron(seed=4, courses=2)
    assert several.failure_range == pytest.approx([result.onset_load, result.failure_load], rel=2e-3)
    assert several.failure_load == several.failure_range[0]
    assert any(f"to {several.failure_range[1]:.4g}, which is" in text for text in several.warnings)


@pytest.mark.slow
def test_an_advance_of_the_damage_counts_as_failure_if_it_is_usually_carried_on(monkeypatch):
    """The crack advances twice, and only the chosen attempts carry it on. All others end alike."""
    problem = iron(TEXTBOOK, Load(start=1.1, stop=2), radius=14, core=5, order=2)
    stepping, options = Stepping(2e-3, modes=0), FailureOptions(spread=1.5)
    first = failing.run_to_failure(problem, SILENT, stepping, options)
    *_, earlier, later = courses.large_events(first, options)

    def carry(least, *chosen):
        def patched(history, options, attempt=0):
            return descend(history, options)._replace(has_spread=attempt in chosen)

        monkeypatch.setattr(failing, "descend", patched)
        return [one.critical_load for one in courses._carry_over_wells(first, least, SILENT, stepping, options)]

    assert not carry(first.critical_load, 1, 2)
    assert carry(first.critical_load, 1, 2, 8, 9) == pytest.approx([later.load], rel=4e-3)
    assert carry(later.load, 6) == pytest.approx([earlier.load], rel=4e-3)


@pytest.mark.slow
def test_plain_steps_stop_in_no_state_that_has_lost_its_stability():
    """Just beyond its Peierls stress, a screw pulls only weakly on each atom. The continuation brackets every event."""
    screw = acfem.Dislocation([0.5, 0.5, 0.5], line=[1, 1, 1])
    problem = place_line_defect(with_stop(iron(screw, radius=18, core=5.5, order=2, centre="defects")), SILENT)
    plain, bracketed = (
        failing.run_to_failure(problem, SILENT, Stepping(1e-3, modes=0), FailureOptions(spread=3.5, marching=marching))
        for marching in (MarchingOptions(), MarchingOptions(exact_events=100))
    )
    assert all(one.bracket[0] <= 1.003 * other.load and other.load <= 1.001 * one.bracket[1]
               for one, other in zip(plain.history.events, bracketed.history.events, strict=True))  # fmt: skip


@pytest.mark.slow
def test_a_course_that_a_larger_core_does_not_take_is_an_artefact(clamped, monkeypatch):
    let_descents_fail_at_once(monkeypatch, lambda history: history.problem.domain.core == 6)
    result = acfem.failure(clamped, spread=2.5, resolution=1e-3)
    assert result.verdict == "coupling-artefact" and "another course" in result.reason


def test_a_larger_model_takes_a_course_over_only_after_two_models_have_found_it(clamped, monkeypatch):
    starts, run = [], courses.run_to_failure
    monkeypatch.setattr(courses, "run_to_failure", lambda *given: starts.append(given[4]) or run(*given))
    solution, options = None, FailureOptions(spread=2.5, courses=1)
    for core in (5, 6, 7):
        problem = replace(clamped, domain=replace(clamped.domain, core=core))
        solution = courses.find_least_failure(problem, SILENT, Stepping(1e-3, modes=0), options, solution)
    assert starts[0] is None and not starts[1].events and len(starts[2].events) > 1
    assert np.isclose(solution.critical_load, starts[2].critical[0].t, rtol=0.01)


def test_a_larger_model_follows_the_lowest_of_chaotic_courses_at_once(clamped, monkeypatch):
    stepping, options = Stepping(1e-3, modes=0), FailureOptions(spread=2.5, courses=1)
    first = courses.find_least_failure(clamped, SILENT, stepping, options)
    chaotic = replace(first, courses=first.courses._replace(scatter=0.1, is_chaotic=True))
    monkeypatch.setattr(courses, "_branch_off", lambda *given: pytest.fail("it has tried a course of its own"))
    larger = replace(clamped, domain=replace(clamped.domain, core=7))
    found = courses.find_least_failure(larger, SILENT, stepping, replace(options, courses=3), chaotic)
    assert courses.large_events(found, options) and found.courses.scatter == 0.1
    assert found.critical_load == pytest.approx(first.critical_load, rel=0.01)


@pytest.mark.parametrize(
    ("loads", "tried"),
    [([1.6, 1.7, 1.8, 1.59, 1.9, 1.7], 6), ([1.6, 1.7, 1.8, 1.9, 1.4, 1.7, 1.5, 1.3, 1.6], 9), ([1.6, 1.61, 1.62], 3)],
)
def test_chaotic_courses_go_on_until_a_round_leaves_their_least_load_standing(loads, tried, monkeypatch):
    @dataclass
    class Course:
        critical_load: float
        courses: object = None
        factorisations: int = 0
        critical = True
        history = property(lambda self: SimpleNamespace(state=self.critical_load))

    monkeypatch.setattr(courses, "run_to_failure", lambda *given: Course(loads[0]))
    monkeypatch.setattr(courses, "_branch_off", lambda first, seed, *given: Course(loads[seed]))
    monkeypatch.setattr(courses, "large_events", lambda *given: ["one"])
    monkeypatch.setattr(courses, "_carry_over_wells", lambda *given: [])
    monkeypatch.setattr(tally.Damage, "of", lambda load: tally.Damage(np.array([100 * load])))
    found = courses.find_least_failure(BRITTLE, SILENT, Stepping(), FailureOptions())
    assert (found.critical_load, found.courses.tried, found.courses.is_chaotic) == (min(loads), tried, tried > 3)
    assert found.courses.scatter == pytest.approx(max(loads) / min(loads) - 1)


@pytest.mark.slow
def test_plain_steps_pass_the_repeated_advances_of_a_crack_as_the_continuation_does():
    problem = iron(TEXTBOOK, Load(start=1.1, stop=2), radius=14, core=5, order=2)
    exact = FailureOptions(spread=2.5, marching=MarchingOptions(exact_events=100))
    plain, bracketed = (
        failing.run_to_failure(problem, SILENT, Stepping(1e-3, modes=0), options)
        for options in (FailureOptions(spread=2.5), exact)
    )
    passed, known = (courses.large_events(found, exact) for found in (plain, bracketed))
    assert "snap" in {event.kind for event in passed} - {event.kind for event in known}
    assert all(one.bracket[0] <= 1.001 * other.load and other.load <= 1.001 * one.bracket[1]
               for one, other in zip(passed, known, strict=True))  # fmt: skip
    assert plain.critical_load == pytest.approx(bracketed.critical_load, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "crystal", "tip", "loads"),
    [
        ("Mg_mm.eam.fs", acfem.hcp, CrackTip(3, [0, 0, 0, 1], [1, 1, -2, 0]), [0.258]),
        ("Al_mm.eam.fs", acfem.fcc, CrackTip(5, [0, 0, 1], [1, -1, 0]), [0.5167, 0.5625]),
    ],
)
def test_the_courses_cover_what_the_minimiser_and_the_load_step_decide_in_lammps(file, crystal, tip, loads):
    """The loads are those of LAMMPS on the same domain. In aluminium, they come from fine and from coarse steps."""
    problem = line_problem(file, crystal, tip, Load(intensity=(1,), stop=8), radius=20, core=7.5, order=2)
    low, high = acfem.failure(problem, resolution=1e-3, verdict=False).failure_range
    assert low == pytest.approx(loads[0], rel=0.015) and high > 0.985 * loads[-1]


@pytest.mark.parametrize(("key", "value"), [("courses", 0), ("seed", -1)])
def test_bad_courses_are_refused(clamped, key, value):
    with pytest.raises(acfem.InputError, match=rf"study\.{key}"):
        acfem.failure(clamped, **{key: value})


@pytest.mark.slow
def test_the_toughness_of_iron():
    """LAMMPS, clamped at radii 20, 40 and 80, gives 1.424, 1.245 and 1.164, which tend to 1.09."""
    result = acfem.failure(iron(TEXTBOOK), tolerance=0.01)
    assert result.failure_load == pytest.approx(1.093, abs=0.005) and result.tolerance_met
    assert (result.mechanism, result.verdict, result.warnings) == ("cleavage", "physical", ())
