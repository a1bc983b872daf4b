"""What a screen accepts and refuses before it starts any study."""

import gzip
import shutil

import pytest
from peers import POTENTIALS

import acfem
from acfem.catalogue.crystal import Crystal
from acfem.scenario.build import build_problem, input_files
from acfem.scenario.reading import validate_scenario
from acfem.screening.candidates import read_candidates
from acfem.screening.choice import Choice
from acfem.screening.plan import list_groups, plan_entries


def test_every_kind_of_potential_is_recognised(tmp_path):
    (packed := tmp_path / "Fe_mm.eam.fs.gz").write_bytes(gzip.compress((POTENTIALS / "Fe_mm.eam.fs").read_bytes()))
    shutil.copy(POTENTIALS / "Si.sw", tmp_path)
    (lines := tmp_path / "silicon.in").write_text("# mine\r\n  pair_style sw\r\npair_coeff * * Si.sw Si\r\n", "utf-16")
    sources = [POTENTIALS / "Fe_mm.eam.fs", packed, lines, POTENTIALS / "CuNi.eam.alloy", "w"]
    found = read_candidates(sources, [], Choice(("cu", "Ni")), ())
    assert [(one.name, one.element, one.keys["kind"]) for one in found] == [
        ("Fe_mm", "Fe", "eam"),
        ("Fe_mm #2", "Fe", "eam"),
        ("silicon", "Si", "lammps"),
        ("CuNi (Ni)", "Ni", "eam"),
        ("CuNi (Cu)", "Cu", "eam"),
        ("built-in W", "W", "eam"),
    ]
    assert len({one.folder for one in found}) == len(found) and list(found[2].files) == ["Si.sw"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"potentials": []}, "name a potential"),
        ({"potentials": "Fe_mn.eam.fs"}, "no such file"),
        ({"potentials": POTENTIALS / "Si.sw"}, "needs a file with its pair_style"),
        ({"potentials": POTENTIALS / "CuNi.eam.alloy"}, "has the elements Ni, Cu. Choose one with --element"),
        ({"element": "Ni"}, "none of the potentials has 'Ni'"),
        ({"calculator": "ase.calculators.emt:EMT"}, "does not name its element"),
        ({"structure": "bbc"}, "Did you mean 'bcc'"),
        ({"structure": "mine.cif"}, "mine.cif: no such file"),
        ({"structure": "l12"}, "Give its two elements"),
        ({"structure": "b2", "element": "Cu,Zn"}, "it has Cu, but the crystal also holds Zn"),
        ({"solutes": "P"}, "none of the potentials has 'P'"),
        ({"solutes": "Cu"}, "none of the potentials has 'Cu' beside its crystal"),
        ({"solutes": "Xx"}, "no chemical symbol"),
        ({"properties": "solutes"}, "--solutes: missing"),
        ({"weights": "crack=2"}, "Did you mean 'cracks'"),
        ({"weights": "cracks=-1"}, "needs a number from 0"),
        ({"weights": "cracks"}, "needs a number from 0"),
        ({"curves": "missing.csv"}, "missing.csv: no such file"),
        ({"skip": "crack"}, "Did you mean 'cracks'"),
        ({"tolerance": 2}, "--tolerance"),
        ({"budget": acfem.Budget(-1)}, "--seconds"),
        ({"references": "missing.csv"}, "missing.csv: no such file"),
        ({"calculator": None, "element": None, "skip": None, "references": "missing.csv"}, "missing.csv: no such file"),
    ],
)
def test_a_wrong_request_is_refused_and_leaves_nothing(arguments, message, tmp_path):
    with pytest.raises(acfem.InputError, match=message):
        acfem.screen(**{"potentials": "Cu", "out": tmp_path / "out"} | arguments)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("structure", "element"), [("fcc", "Cu"), ("bcc", "W"), ("hcp", "Ni"), ("diamond", "Cu")])
def test_every_standard_study_is_a_valid_problem(structure, element, tmp_path):
    studies = plan_entries(Crystal(structure, (element,), 0.02))
    assert {study.group.name for study in studies} == set(list_groups()) - {"solutes", "strengthening"}
    every = [one for study in studies for one in study.chain]
    assert len({study.folder for study in every}) == len(every)
    for study in every:
        lattice = {"kind": structure, "spacing": {"hcp": 2.5, "diamond": 5.5}.get(structure, 3.4)}
        tables = {
            "lattice": lattice | study.tables.get("lattice", {}),
            "potential": {"kind": "eam", "element": element},
        }
        scenario = validate_scenario(study.tables | tables)
        if "load" not in study.tables and study.group != "cracks":  # these need a stable crystal
            build_problem(scenario, input_files(scenario, tmp_path))
