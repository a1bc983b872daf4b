import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import setfl_text
from peers import POTENTIALS, cubic_cells, energy_and_forces, lammps_with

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
        (CLEAN.replace(CLEAN.split("\n")[18].split()[0], "NaN"), "line 19: 'NaN'"),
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
    for _ in range(data.draw(st.integers(0, 3))):
        at = data.draw(st.one_of(st.integers(0, 50), st.integers(0, len(words) - 1)))
        words[at] = data.draw(
            st.sampled_from(["", "\n", "0", "-1", "1e300", "1e-300", "999999999", "nan", "x", "#", "2.5", "7", "²"])
        )
    try:
        potential = read("".join(words), tmp_path_factory.mktemp("eam"))
        result = acfem.bulk(acfem.stress_free(acfem.triangular(), potential), potential)
    except acfem.AcfemError as error:
        assert "\n" not in str(error) and len(str(error)) > 20 and "".join(words) != CLEAN
    else:
        assert np.isfinite(result.energy_per_atom)


def second_moment(well=0.0, header="29 63.546 3.6 fcc", element="Cu", unit=1.0, title="made up", first=None):
    """A smooth made-up metal. `well` digs a second one into its embedding energy, at a high density."""
    r, rho = np.linspace(0, 5, 400), np.linspace(0, 80, 400)
    taper = np.clip(1 - (r / 5) ** 4, 0, 1) ** 3
    embedding = -1.224 * np.sqrt(rho) - well * np.exp(-(((rho - 28) / 4) ** 2))
    density, r_phi = np.exp(-4.556 * (r / 2.556 - 1)) * taper, r * 0.171 * np.exp(-10.96 * (r / 2.556 - 1)) * taper
    tables = [[f"{value:.12e}" for value in table] for table in (unit * embedding, density, unit * r_phi)]
    for table in tables if first else ():
        table[0] = first if table is not tables[0] or first == "NaN" else table[0]
    head = [title, "for tests", "only", f"1 {element}", f"400 {rho[1]!s} 400 {r[1]!s} 5.0", header]
    return "\n".join([*head, *(" ".join(table[k : k + 5]) for table in tables for k in range(0, 400, 5))]) + "\n"


def lattice_of(content, folder, name="t.eam.alloy"):
    return acfem.bulk(acfem.fcc(), read(content, folder, None, name))


@pytest.mark.parametrize(
    ("header", "element"), [("29 63.546 3.6 fcc", "Cu"), ("29 63.546 0 fcc", "Cu"), ("0 1 0 none", "Q")]
)
def test_the_physical_well_is_taken_and_a_deeper_one_mentioned(header, element, tmp_path):
    plain, dug = (lattice_of(second_moment(well, header, element), tmp_path) for well in (0, 8))
    assert dug.lattice_constant == pytest.approx(plain.lattice_constant, abs=1e-4) and not plain.warnings
    assert any("deeper energy well at a spacing of" in text for text in dug.warnings)


def test_real_units_are_converted_as_lammps_converts_them(tmp_path):
    found = lattice_of(second_moment(unit=23.060549, title="DATE: 2026-01-01 UNITS: real"), tmp_path)
    a = found.lattice_constant
    with lammps_with(tmp_path / "t.eam.alloy", ["Cu"], a * cubic_cells(1), a * np.eye(3), [True] * 3) as lmp:
        assert found.energy_per_atom == pytest.approx(energy_and_forces(lmp)[0] / 4, abs=1e-5)
    with pytest.raises(acfem.InputError, match="line 1: its units are 'si'"):
        lattice_of(second_moment(title="UNITS: si"), tmp_path)


def test_real_units_in_a_funcfl_file(tmp_path):
    text = "UNITS: real\n" + (POTENTIALS / "Ni_u3.eam").read_text().partition("\n")[2]
    real, metal = (
        acfem.bulk(acfem.fcc(3.52), p) for p in (read(text, tmp_path, None, "Ni.eam"), acfem.read_eam("Ni_u3.eam"))
    )
    assert real.energy_per_atom == pytest.approx(metal.energy_per_atom / 23.060549)


@pytest.mark.parametrize("first", ["INF", "-inf", "NaN", "Infinity", "1.#INF00", "-nan(ind)", "**********", "1e100"])
def test_anything_may_stand_where_no_atom_goes(first, tmp_path):
    found, clean = (lattice_of(second_moment(first=word), tmp_path) for word in (first, None))
    assert (found.lattice_constant, found.c44) == pytest.approx((clean.lattice_constant, clean.c44), rel=1e-9)


@pytest.mark.parametrize(
    "comments",
    [
        "1 2 3 4 5\n29 63.5 3.6 fcc\n500 0.1 500 0.01 5.0",
        "old header:\n1 Al\n500 0.1 500 0.01 5.0",
        "a\0\0\n\f\n# ;'\"",
    ],
)
def test_comment_lines_may_hold_anything(comments, tmp_path):
    found = read(CLEAN.replace("made-up functions\nfor tests\nonly", comments), tmp_path)
    assert np.array_equal(found.r_phi, read(CLEAN, tmp_path).r_phi)


@pytest.mark.parametrize("name", ["CuNi.fsu.eam.alloy", "my.fs.copy", "CuNi.eam.fs"])
def test_the_name_does_not_decide_the_format(name, tmp_path):
    assert np.array_equal(read(CLEAN, tmp_path, name=name).density, read(CLEAN, tmp_path).density)


@pytest.mark.parametrize(
    ("name", "kind"), [("Ni.adp", "an ADP"), ("AlCu.adp", "an ADP"), ("library.meam", "a MEAM"), ("Ni.meam", "a MEAM")]
)
def test_other_styles_are_named_under_any_name(name, kind, tmp_path):
    with pytest.raises(acfem.InputError, match=f"this is {kind} file"):
        read((POTENTIALS / name).read_bytes(), tmp_path, None, "potential.txt")
