"""Reading scenario files: clean, as people save them, and wrong."""

import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import HEXAGON, NUMBERS_ONLY, example, saved_scenario

import acfem
from acfem.scenario.reading import read_scenario


@pytest.mark.parametrize(
    "saved",
    [
        HEXAGON.encode("utf-8-sig"),
        HEXAGON.encode("utf-16"),
        HEXAGON.encode("utf-16-le"),
        f"# écrit à 25°\n{HEXAGON}".encode("cp1252"),
        HEXAGON.replace("\n", "\r\n\r\n").replace(" = ", "\t=\t"),
        HEXAGON.upper(),
        HEXAGON.replace("-0.5", "\u22125.0D\u221201").replace("stop = ", "stop\u00a0= "),
        HEXAGON.replace("18", "18.0"),
        f"format = 1\n{HEXAGON}",
    ],
    ids=range(9),
)
def test_scenarios_as_people_save_them(saved, tmp_path):
    assert saved != HEXAGON
    found, clean = read_scenario(saved_scenario(saved, tmp_path)), read_scenario(saved_scenario(HEXAGON, tmp_path))
    assert found | {"domain": found["domain"] | {"mesh": found["domain"]["mesh"].lower()}} == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("radius", "raduis", r"domain\.raduis: unknown key\. Did you mean 'radius'"),
        ("[load]", "[lode]", "Did you mean 'load'"),
        ("core = 6", "kappa = 6", r"belong under \[coupling\]"),
        ('"grac"', '"grax"', "Did you mean 'grac'"),
        ('"grac"', "grac", r"line 21.*quotes"),
        ('"grac"', '"qnl"', "only to the chain"),
        ('"grac"', '"grac"\nkappa = -1', r"coupling\.kappa"),
        ('"grac"', '"grac"\nkappa = "big"', r"coupling\.kappa: expected a number or 'auto'"),
        ('"grac"', '"grac"\nblend = 0.5', "does not take it"),
        ("0.3\n", "0,3\n", "line 25.*comma"),
        ("0.3\n", '"0,3"\n', r"load\.stop.*comma"),
        ("0.3\n", "nan\n", r"load\.stop: expected a finite number"),
        ("a = 3\n", "", r"potential\.a: missing"),
        ("a = 3\n", "a = true\n", r"potential\.a: expected a number"),
        ("core = 6", "core = 18", "does not fit"),
        ("radius = 18", "radius = 1e9", "limit"),
        ("direction = 1", "direction = -5", "singular at t = 0.2"),
        ("direction = 1", "direction = 1\nbase = [[1, 0], [0, -1]]", "inverts"),
        ("direction = 1", "direction = [[1, 0], [0]]", "2 by 2"),
        ("direction = 1", "direction = 1\nforce = {alpha = 1.5, beta = 1}", "chain only"),
        (
            "[study]",
            "[[defects]]\nkind = 'vacancies'\nsites = [[9, 0]]\n[study]",
            r"site \[9, 0\] lies outside the core",
        ),
        ("[study]", "[defects]\nkind = 'void'\n[study]", "double brackets"),
        ('"critical-load"', '"critical-load"\ntolerance = 0.01', r"Remove \[domain\]"),
        ("[lattice]", "format = 7\n[lattice]", "Upgrade"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_fix(old, new, message, tmp_path):
    path = saved_scenario(
        HEXAGON.replace(old, new, 1) if old != "0.3\n" else HEXAGON.replace("stop = 0.3\n", f"stop = {new}"), tmp_path
    )
    with pytest.raises(acfem.InputError, match=message) as caught:
        acfem.run(path, tmp_path / "out")
    assert str(caught.value).startswith(str(path)) and not (tmp_path / "out").exists()


def test_a_missing_extra_gives_its_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ase", None)
    with pytest.raises(acfem.InputError, match=r'pip install "\.\[atoms\]"'):
        acfem.run(saved_scenario(HEXAGON + "[output]\natoms = true\n", tmp_path), tmp_path / "out")


SMALL = [
    HEXAGON.replace("18", "7").replace("core = 6", "core = 3"),
    example("chain").replace("65536", "60").replace("256", "6"),
    example("flat-interface"),
    example("screw").replace("2000", "20").replace("16", "4"),
    example("lattice-trapping")
    .replace("100", "14")
    .replace("16", "2")
    .replace("core = 10", "core = 4")
    .replace("60", "5"),
    example("copper-bulk"),
]


VALUES = [
    "0",
    "-1",
    "1",
    "2",
    "3.5",
    "1e-300",
    "1e300",
    "1e11",
    "inf",
    "true",
    '""',
    '"auto"',
    "[]",
    "[[]]",
    "[1, 2]",
    "[[1, 2], [3, 4]]",
    "{}",
    "1979-05-27",
]


VALUES += [
    f'"{word}"'
    for word in [
        "chain",
        "fcc",
        "atomistic",
        "cauchy-born",
        "qce",
        "bgfc",
        "relax",
        "stability",
        "bulk",
        "infinite",
        "strip",
        "lattice",
        "relaxed",
        "void",
        "eam",
    ]
]


@settings(max_examples=250)
@given(st.data())
def test_a_mutated_scenario_gives_a_result_or_a_clear_error(tmp_path_factory, data):
    lines = [line for line in data.draw(st.sampled_from(SMALL)).splitlines() if line and not line.startswith("#")]
    for _ in range(data.draw(st.integers(1, 2))):
        at = data.draw(st.integers(0, len(lines) - 1))
        lines[at] = (
            f"{lines[at].split('=')[0]}= {data.draw(st.sampled_from(VALUES))}"
            if "=" in lines[at] and data.draw(st.integers(0, 5))
            else ""
        )
    path = saved_scenario("\n".join(lines) + NUMBERS_ONLY, folder := tmp_path_factory.mktemp("scenario"))
    try:
        acfem.run(path, folder / "out")
    except acfem.AcfemError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error)
    else:
        assert acfem.read_result(folder / "out").values
