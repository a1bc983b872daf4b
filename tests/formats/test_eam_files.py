import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import setfl_text
from peers import POTENTIALS

import acfem

FILES = sorted(file.name for pattern in ("*.eam", "*.eam.alloy", "*.eam.fs") for file in POTENTIALS.glob(pattern))


CLEAN = setfl_text()


def read(content, folder, element="Cu", name="mon métal.eam.alloy"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return acfem.read_eam(folder / name, element)


def test_the_lammps_wheel_has_30_files():
    assert len(FILES) == 30


@pytest.mark.parametrize("name", FILES)
def test_every_file_of_the_lammps_wheel_loads(name):
    potential = acfem.read_eam(name, re.match("[A-Z][a-z]?", name)[0])
    found = acfem.bulk(acfem.stress_free(acfem.fcc(), potential), potential)
    assert 3.3 < found.lattice_constant < 4.7 and -9 < found.energy_per_atom < -1.4


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("made-up", "écrit à 25°").encode("cp1252"),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n\r\n").replace(" ", "\t"),
        CLEAN.replace("\n", " # note\n").replace("2 Cu Ni", "# elements\n2 CU ni"),
        CLEAN.replace("made-up functions\nfor tests\nonly", "\n\n"),
        CLEAN.replace("e+", "D+").replace("e-", "d-").replace("-", "\u2212"),
        CLEAN.replace("0.000000000000e+00", "1.0-300"),
        CLEAN.replace(" 3.6 fcc", ""),
        CLEAN.replace("\n28 58", " 0.0\n28 58"),
        CLEAN.replace("\n28 58", "\n0.0\n28 58"),
        setfl_text(per_line=1),
        setfl_text(per_line=7),
    ],
    ids=range(15),
)
def test_tables_as_people_save_them(saved, tmp_path):
    clean, found = read(CLEAN, tmp_path), read(saved, tmp_path)
    assert found.elements == ("Cu", "Ni")
    for name in ("r_phi", "density", "embedding"):
        assert np.allclose(getattr(found, name), getattr(clean, name), rtol=0, atol=1e-200)


def without_line(number):
    lines = CLEAN.split("\n")
    return "\n".join(lines[: number - 1] + lines[number:])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n".join(CLEAN.split("\n")[:60]), "line 60: the pair energy Ni-Ni: expected 40 values, found 25"),
        (without_line(9), "line 21: the density of Cu: expected 40 values, found 35"),
        (CLEAN.replace("2 Cu Ni", "3 Cu Ni"), "line 4: .* found '3' and 2 names"),
        (CLEAN.replace("40 7.69", "30 7.69"), r"line \d+: expected"),
        (CLEAN.replace("2.000000000000e+01", "2,0"), "line 15: '2,0' .* comma"),
        (CLEAN.replace("2.000000000000e+01", "NaN"), "line 15: 'NaN'"),
        (CLEAN.replace("2.000000000000e+01 ", ""), "line .* expected 40 values, found 39"),
        (CLEAN.replace(".", ","), "comma"),
        (CLEAN + "1 2 3 4 5\n", "line 64: expected 0 values after the last table, found 5"),
        (gzip.compress(CLEAN.encode())[:200], "gzip"),
        (b"\x00\x01\x02\x03" * 50, "not a text file"),
        ("", "no line"),
    ],
    ids=range(12),
)
def test_a_damaged_file_is_refused_with_its_line_and_counts(content, message, tmp_path):
    with pytest.raises(acfem.InputError, match=message):
        read(content, tmp_path)


@pytest.mark.parametrize("element", ["Fe", None])
def test_a_wrong_element_gets_the_list(element, tmp_path):
    with pytest.raises(acfem.InputError, match="Cu, Ni"):
        read(CLEAN, tmp_path, element)


@settings(max_examples=150)
@given(st.data())
def test_a_mutated_table_gives_a_result_or_a_clear_error(tmp_path_factory, data):
    words = re.split(r"(\s+)", CLEAN)
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.one_of(st.integers(0, 50), st.integers(0, len(words) - 1)))
        words[at] = data.draw(
            st.sampled_from(["", "\n", "0", "-1", "1e300", "1e-300", "999999999", "nan", "x", "#", "2.5", "7", "²"])
        )
    try:
        potential = read("".join(words), tmp_path_factory.mktemp("eam"))
        result = acfem.bulk(acfem.stress_free(acfem.triangular(), potential), potential)
    except acfem.AcfemError as error:
        assert "\n" not in str(error) and len(str(error)) > 20
    else:
        assert np.isfinite(result.energy_per_atom)
