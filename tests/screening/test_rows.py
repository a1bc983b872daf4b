"""The rows and the remarks that each kind of outcome gives."""

import math

import pytest
from peers import POTENTIALS

import acfem
from acfem import Quantity, Result
from acfem.catalogue.crystal import Crystal
from acfem.formats.result_folder import to_json_types
from acfem.notices import Notice
from acfem.screening import remarks
from acfem.screening.plan import plan_entries
from acfem.screening.remarks import remark_on_structure
from acfem.screening.rows import list_rows, read_attempt
from acfem.screening.running import _Task

STUDIES = {study.name: study for study in plan_entries(Crystal("bcc", ("Fe",), 0.02))}
CRACK = STUDIES["crack (110)[001]"]
TIP = {"failure_load": 1.2, "stress_intensity": Quantity(1.2, "", {"size": 0.01}), "griffith": 0.9, "rice": 0.7}


def answer(*warnings, **values):
    quantities = {key: one for key, one in values.items() if isinstance(one, Quantity)}
    values |= {key: one.value for key, one in quantities.items()}
    kind = "failure" if "failure_load" in values else "relax"
    return to_json_types(Result(kind, values, warnings=warnings, quantities=quantities).to_record())


def list_remarks(finished):
    return remarks.list_remarks([(entry, read_attempt(outcome)) for entry, outcome in finished])


@pytest.mark.parametrize(
    ("structure", "element", "name", "layers"),
    [("bcc", "Fe", "(111)[1-10]", 5), ("hcp", "Mg", "(1-100)[0001]", 5), ("fcc", "Cu", "(110)[1-10]", 3)],
)
def test_the_notch_that_replaces_a_sharp_tip_is_the_thinnest_that_stays_open(structure, element, name, layers):
    [crack] = [one for one in plan_entries(Crystal(structure, (element,))) if one.name == f"crack {name}"]
    tip = crack.fallback.tables["defects"][0]
    potential = acfem.read_eam(POTENTIALS / "Mg_mm.eam.fs") if element == "Mg" else acfem.metal(element)

    def relax(count):
        notch, domain = acfem.CrackTip(count, tip["plane"], tip["front"]), acfem.Domain(radius=14, core=6)
        return acfem.relax(acfem.Problem(getattr(acfem, structure)(), potential, domain, defects=[notch]))

    assert tip["layers"] == layers and relax(layers).relaxation_energy < 0
    with pytest.raises(acfem.SolverError, match="faces of the slit close"):
        relax(layers - 2)


def test_a_notch_that_closes_is_replaced_by_a_wider_one():
    closed = {"error": "the tip does not hold", "finding": "unstable start"}
    tasks = [lambda *_, outcome=outcome: outcome for outcome in (closed, closed, answer(**TIP))]
    row = list_rows(CRACK, _Task(CRACK, tasks, acfem.Budget())({}, None), 1e-3)[0]
    assert row.value == 1.2 and row.note.startswith("a notch of 5 layers") and "a thinner notch" in row.note
    assert "replaces" not in _Task(CRACK, tasks[::-1], acfem.Budget())({}, None)


def test_a_crack_gives_its_mechanism_and_both_theories():
    chance = Notice("chance", "the courses differ.", caveat="it depends on chance")
    outcome = answer(chance, **TIP, mechanism="emission", onset="cleavage", onset_load=1.0, verdict="undecided")
    toughness, griffith, rice = list_rows(CRACK, outcome | {"replaces": {"error": "the tip does not hold"}}, 1e-3)
    assert (toughness.state, toughness.value, toughness.error) == ("approximate", 1.2, 0.01)
    assert toughness.note.split("; ") == [
        "a notch of 3 layers, since the sharp tip emits at once",
        "emission",
        "cleavage begins at 1",
        "it depends on chance",
        "the verdict is undecided",
    ]
    assert (griffith.state, griffith.error, rice.value) == ("ok", pytest.approx(9e-4), 0.7)


def test_a_crack_that_begins_as_it_ends_names_its_mechanism_once():
    outcome = answer(**TIP, mechanism="cleavage", onset="cleavage", onset_load=1.1)
    assert next(iter(list_rows(CRACK, outcome, 1e-3))).note == "cleavage; it begins at 1.1"


@pytest.mark.parametrize(
    ("outcome", "state"),
    [
        (None, "pending"),
        ({"error": "the worker process died"}, "failed"),
        ({"error": "the budget ended", "finding": "", "partial": answer(stress_intensity=1.0)}, "failed"),
        ({"error": "the crystal is unstable", "finding": "unstable start"}, "none"),
        (answer() | {"setbacks": [["passing", "no memory."]]}, "failed"),
        (answer(failure_load=None, stress_intensity=8.0, headline="It does not fail."), "none"),
    ],
)
def test_a_study_without_an_answer_has_one_row_and_no_number(outcome, state):
    [row] = list_rows(CRACK, outcome, 0.0)
    assert row.state == state and math.isnan(row.value)


def test_a_compact_screw_that_stops_gets_its_stress_of_free_glide():
    jump = answer(critical_load=2.75, resolved_shear_stress=2.75, harmless=True)
    needs_fallback = STUDIES["screw Peierls stress"].needs_fallback
    assert needs_fallback(jump["values"]) and not needs_fallback({"harmless": True, "partial_separation": 12.0})
    flat, across = ({"harmless": True, "spread_planes": [plane]} for plane in ([1, 0, -1], [1, -1, 0]))
    assert needs_fallback(across) and not needs_fallback(flat)
    glide = answer(critical_load=2.75, failure_load=4.16, resolved_shear_stress=4.16, mechanism="glide")
    [row] = list_rows(STUDIES["screw Peierls stress"], glide | {"replaces": jump}, 0.0)
    assert (row.value, row.note) == (4.16, "free glide, after a first jump at 2.75 GPa")
    [row] = list_rows(
        STUDIES["screw Peierls stress"],
        answer(critical_load=2.75, failure_load=None, resolved_shear_stress=20.0, headline="It holds."),
        0.0,
    )
    assert row.state == "none"


def test_a_bound_is_in_the_unit_of_its_row():
    outcome = {"error": "it glides", "finding": "upper bound", "bounds": {"barrier": 4e-5, "barrier_per_b": 0.1}}
    [row] = list_rows(STUDIES["edge Peierls barrier"], outcome, 0.0)
    assert (row.state, row.value, row.unit) == ("upper bound", 0.1, "meV per b")


@pytest.mark.parametrize(
    ("name", "usual", "odd", "words"),
    [
        ("perfect crystal", {"gamma": 0.1}, {"gamma": -0.1}, "unstable"),
        ("screw core", {"core_structure": "compact"}, {"core_structure": "split"}, "split core"),
        ("screw Peierls barrier", {"saddles": 1}, {"saddles": 2}, "2 humps"),
        (CRACK.name, {"mechanism": "cleavage"}, {"mechanism": "transformation"}, "transforms"),
        ("vacancy", {"formation_energy": 1.0}, {"formation_energy": -1.0}, "negative"),
    ],
)
def test_only_what_is_odd_gets_a_remark(name, usual, odd, words):
    assert list_remarks([(STUDIES[name], answer(**usual))]) == []
    [(text, folder)] = list_remarks([(STUDIES[name], answer(**odd) | {"folder": "here"})])
    assert words in text and folder == "here"


@pytest.mark.parametrize(("relaxed", "count"), [(3.0, 1), (3.5, 0)])
def test_an_interstitial_below_every_row_gets_a_remark(relaxed, count):
    saddle = answer(formation_energy=4.0) | {"replaces": answer(formation_energy=relaxed, turns_into="a crowdion")}
    finished = [(STUDIES["[110] dumbbell"], answer(formation_energy=3.5)), (STUDIES["[111] dumbbell"], saddle)]
    assert ["a crowdion at 3 eV" in text for text, _ in list_remarks(finished)] == [True] * count


def test_a_lowest_structure_that_is_not_the_natural_one_gets_a_remark():
    crystal = {"structure": "hcp", "energies": {"hcp": -5.851, "fcc": -5.85}, "is_lowest": True}
    [(text, _)] = remark_on_structure("Pt", crystal)
    assert "0.001 eV" in text and "--structure fcc" in text
    assert remark_on_structure("Mg", crystal) == remark_on_structure("U", crystal) == []
    assert remark_on_structure("Pt", crystal | {"is_lowest": False}) == []


def test_a_warning_about_the_potential_is_one_remark_whatever_its_words():
    rough = [Notice("rough-table", "it is off by {size}.", is_about_potential=True, size=size) for size in (1, 2)]
    other = Notice("close-faces", "the table is rough, and the forces jump.")
    finished = [(STUDIES["perfect crystal"], answer(rough[0], other)), (STUDIES["vacancy"], answer(rough[1]))]
    assert list_remarks(finished) == [("It is off by 1.", "")]


def test_a_property_that_a_study_lacks_costs_one_row_and_says_why():
    entry, found = STUDIES["phonons"], {"highest_frequency": Quantity(9.0, "THz", {"size": 0.01})}
    rows = list_rows(entry, answer(**found, zero_point_energy=0.03) | {"setbacks": [("solver", "it broke")]}, 0)
    assert [(row.state, row.note) for row in rows[1:]] == [("ok", ""), ("failed", "it broke")] and rows[0].value == 9
    assert list_rows(entry, answer(**found, headline="It is soft."), 0)[1][2:4] == (
        "none",
        "an unstable crystal has no thermal properties",
    )
