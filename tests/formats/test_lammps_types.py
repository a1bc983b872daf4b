"""The atom types that the lines imply, and the crystals that result."""

import numpy as np
import pytest
from peers import POTENTIALS

import acfem

ALLOY = "pair_style eam/alloy\npair_coeff * * NiAlH_jea.eam.alloy "
MEAM = "pair_style meam\npair_coeff * * library.meam "
FUNCFL = "pair_style eam\npair_coeff 1 1 Cu_u3.eam\npair_coeff 2 2 Ni_u3.eam"
TUNGSTEN_HELIUM = (POTENTIALS / "W_2940_2017_2_He_JW2013.snap").read_text()


@pytest.mark.parametrize(
    ("lines", "element", "types", "expected"),
    [
        (ALLOY + "Ni Al H", "Al", None, {"Al": 2, "Ni": 1, "H": 3}),
        (ALLOY + "Ni Al\npair_coeff * * NiAlH_jea.eam.alloy Al Ni", "Al", None, {"Al": 1, "Ni": 2}),
        (ALLOY + "Ni Ni", "Ni", ["Ni", "marked"], {"Ni": 1, "marked": 2}),
        *((ALLOY + label, "Cu", None, {"Cu": 1}) for label in ("Cu1", "cu", "CU", "Cu_up", "A", "Host", "FCC")),
        (ALLOY + "Cu1 Cu2", "Cu2", None, {"Cu2": 2, "Cu": 1}),
        (ALLOY + "A B", "Ni", ["Cu", "Ni"], {"Ni": 2, "Cu": 1}),
        (ALLOY + "Al Nix", "Ni", None, {"Ni": 2, "Al": 1}),
        ("pair_style tersoff\npair_coeff * * SiCGe.tersoff C Si(D)", "Si", None, {"Si": 2, "C": 1}),
        (MEAM + "WL WL.meam WL", "W", None, {"W": 1}),
        (MEAM + "Ni Al NULL Al", "Al", None, {"Al": 1}),
        (MEAM + "Ni Al NULL Al NULL Ni", "Ni", None, {"Ni": 3, "Al": 1}),
        (MEAM + "AlS SiS MgS CuS FeS AlSiMgCuFe.meam CuS SiS", "Si", None, {"Si": 2, "Cu": 1}),
        ("pair_style eim\npair_coeff * * Na Cl ffield.eim Cl Na", "Na", None, {"Na": 2, "Cl": 1}),
        (FUNCFL, "Ni", None, {"Ni": 2, "Cu": 1}),
        (
            "pair_style hybrid/scaled .5 eam .5 eam\npair_coeff * * eam 1 Cu_u3.eam\npair_coeff * * eam 2 Ni_u3.eam",
            "Cu",
            None,
            {"Cu": 1},
        ),
        (TUNGSTEN_HELIUM, "W", None, {"W": 1}),
        (TUNGSTEN_HELIUM, "W", ["W", "He"], {"W": 1, "He": 2}),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_each_element_gets_its_atom_type(lines, element, types, expected):
    potential = acfem.from_lammps(lines, element, types)
    assert list(zip(potential.elements, potential.calculator._type_of, strict=True)) == list(expected.items())


@pytest.mark.parametrize(
    ("lines", "element", "types", "message"),
    [
        (ALLOY + "Ni", "Al", None, "potential.element.*'Al'.*1 is Ni"),
        (ALLOY + "Ni", "Al", ["Al"], "potential.types.*type 1 'Al'.*Ni"),
        (ALLOY + "Ni Al", "Al", ["Al", "Ni"], "potential.types.*type 1 'Al'.*Ni"),
        (ALLOY + "Ni Al", "Al", ["Al"], "names 2 atom type.*potential.types names 1"),
        (ALLOY + "Ni", "N", None, "1 is Ni"),
        (MEAM + "Ni Al NULL Ni", "Al", None, "1 is Ni"),
        (MEAM + "Ni4 Ni.meam Ni4", "Cu", None, "1 is Ni4"),
        (MEAM + "SiS NULL SiS", "Al", None, "1 is SiS"),
        ("pair_style eam\npair_coeff * * Cu_u3.eam", "Ni", None, "1 is Cu"),
        (FUNCFL, "Ni", ["Ni", "Cu"], "type 1 'Ni'.*Cu"),
        ("pair_style quip\npair_coeff * * SiGeH.sw.quip 'IP SW' 14", "Ge", None, "1 is Si"),
        (TUNGSTEN_HELIUM, "He", None, "2 is unnamed.*potential.types"),
        ("pair_style lj/cut 6\npair_coeff 1 2*3 1 1", "Ar", ["Ar", "Ne"], "uses atom type 3"),
        ("pair_style lj/cut 6\npair_coeff 1 999999 1 1", "Ar", None, "The limit is"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_an_element_that_contradicts_the_lines_is_refused(lines, element, types, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.from_lammps(lines, element, types)


@pytest.fixture
def models(tmp_path, monkeypatch):
    """A current folder with the heads of models that take no elements in `pair_coeff`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "nnp").mkdir()
    heads = {
        "one.mtp": "MTP\nspecies_count = 1\n\0",  # a model with an active set has a binary part
        "two.mtp": "MTP\nspecies_count = 2\n",
        "two.ini": "mtp-filename two.mtp\n",
        "nep.txt": "nep4_zbl 2 Ni Al\ncutoff 6 5\n",
        "nnp/input.nn": "number_of_elements 2\nelements Ni Al # two\n",
        "chimes.txt": "ATOM TYPES: 2\n# TYPEIDX #\t# ATM_TYP #\n0\tNi\t0\t58.69\n1\tAl\t0\t26.982\n\nATOM PAIRS: 3\n",
        "opaque.pb": "model",
    }
    for name, text in heads.items():
        (tmp_path / name).write_text(text)


@pytest.mark.parametrize(
    ("style", "rest", "types", "expected"),
    [
        ("mlip load_from=one.mtp", "", None, {"Al": 1}),
        ("mlip load_from=two.mtp", "", ["Ni", "Al"], {"Al": 2, "Ni": 1}),
        ("mlip two.ini", "Ni Al", None, {"Al": 2, "Ni": 1}),
        ("mtp two.mtp", "\nlabelmap atom 2 Al", None, {"Al": 2}),
        ("nep nep.txt", "", None, {"Al": 2, "Ni": 1}),
        ("nep", "nep.txt Al", None, {"Al": 1}),
        ("nnp", "6", None, {"Al": 1, "Ni": 2}),
        ("chimesFF", "chimes.txt", None, {"Al": 2, "Ni": 1}),
        ("flare", "opaque.pb", ["Al"], {"Al": 1}),
    ],
)
def test_the_user_or_the_model_says_which_type_is_which(style, rest, types, expected, models):
    potential = acfem.from_lammps([f"pair_style {style}", f"pair_coeff * * {rest}"], "Al", types)
    assert list(zip(potential.elements, potential.calculator._type_of, strict=True)) == list(expected.items())


@pytest.mark.parametrize(
    ("style", "rest", "types", "message"),
    [
        ("mlip load_from=two.mtp", "", None, "types: missing. The potential has 2 atom types"),
        ("mlip two.ini", "", None, "has 2 atom types"),
        ("hybrid/overlay mlip load_from=two.mtp zbl 1 2", "mlip\npair_coeff * * zbl 13 13", None, "has 2 atom types"),
        ("mlip load_from=two.mtp", "Al", None, "has 2 species, but 1"),
        ("mlip load_from=one.mtp", "", ["Ni", "Al"], "has 1 species, but 2"),
        ("flare", "opaque.pb", None, "may have several"),
        ("lj/cut 6", "1 2\npair_coeff 2 2 1 3", None, "has 2 atom types"),
        ("eam/alloy", "CuNi.eam.alloy A B", None, "has 2 atom types"),
        ("nep nep.txt", "", ["Al", "Ni"], "type 1 'Al'.*Ni"),
        ("nep nep.txt", "\nlabelmap atom 1 Al", None, "whose order is Ni Al"),
        ("nep nep.txt", "Al Ni", None, "whose order is Ni Al"),
        ("eam/alloy", "CuNi.eam.alloy Ni\nlabelmap atom 1 Al", None, "type 1 is Ni.*makes it Al"),
        ("chimesFF", "chimes.txt", ["Al", "Cu"], "type 2 is Cu.*only Ni, Al"),
        ("chimesFF", "opaque.pb", None, "no table"),
        ("lj/cut 6", "1 2\nlabelmap atom Al 1", None, "pairs of an atom type and its element"),
    ],
)
def test_no_element_is_type_one_by_chance(style, rest, types, message, models):
    with pytest.raises(acfem.InputError, match=message):
        acfem.from_lammps([f"pair_style {style}", f"pair_coeff * * {rest}"], "Al", types)


def test_deepmd_gets_the_element_as_a_label_and_chimes_gets_its_mass(models):
    lines = "pair_style deepmd opaque.pb\npair_coeff * *"
    assert acfem.from_lammps(lines, "Al").calculator._commands[1] == "pair_coeff * * Al"
    assert acfem.from_lammps(lines, "Al", ["Ni", "Al"]).calculator._commands[1] == "pair_coeff * *"
    chimes = acfem.from_lammps("pair_style chimesFF\npair_coeff * * chimes.txt", "Al", ["Al", "Ni"])
    assert chimes.calculator._commands[:2] == ["mass 1 26.982", "mass 2 58.69"]


def test_an_atomic_number_that_disagrees_with_the_mass_is_not_trusted(tmp_path):
    title, header, rest = (POTENTIALS / "Ni_u3.eam").read_text().split("\n", 2)
    (file := tmp_path / "own.eam").write_text("\n".join([title, header.replace("28", "29", 1), rest]))
    potential = acfem.from_lammps(["pair_style eam", f'pair_coeff * * "{file}"'], "Ni")
    assert acfem.stress_free(acfem.fcc(), potential).spacing == pytest.approx(3.52, abs=1e-6)  # as in its header


def assert_bulk(found, expected):
    assert (found.lattice_constant, found.energy_per_atom) == pytest.approx(expected[:2], abs=5e-4)
    assert (found.c11, found.c12, found.c44) == pytest.approx(expected[2:], rel=3e-3)


# The lattice constant, the energy per atom, C11, C12 and C44. Those of BOP, SNAP and InP are from LAMMPS alone. Those
# of silicon are Stillinger-Weber's without the neighbour settings, and those of aluminium are with `types` given.
@pytest.mark.parametrize(
    ("lattice", "element", "lines", "expected"),
    [
        pytest.param(
            "fcc",
            "Al",
            "pair_style bop\npair_coeff * * AlCu.bop.table Al Cu\ncomm_modify cutoff 14.7",
            (4.04949, -3.36098, 114.83, 62.63, 31.6),
            id="bop",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "diamond",
            "Si",
            "pair_style sw\npair_coeff * * Si.sw Si\nneighbor 2.0 bin\nneigh_modify delay 0 check yes",
            (5.43095, -4.3366, 151.42, 76.42, 56.45),
            id="neighbor",
        ),
        pytest.param(
            "fcc",
            "Al",
            "pair_style hybrid/overlay eam/alloy zbl 1.0 1.5\npair_coeff * * eam/alloy NiAlH_jea.eam.alloy Ni Al\n"
            "pair_coeff * * zbl 28 28",
            (4.05, -3.36, 114.02, 62.05, 31.62),
            id="labels-before-the-last-line",
        ),
        pytest.param(
            "bcc", "W", TUNGSTEN_HELIUM, (3.18046, -11.02832, 517.73, 194.53, 144.29), id="NULL", marks=pytest.mark.slow
        ),
    ],
)
def test_an_include_file_gives_the_known_crystal(lattice, element, lines, expected):
    assert_bulk(acfem.bulk(getattr(acfem, lattice)(), acfem.from_lammps(lines, element)), expected)


@pytest.mark.slow
def test_index_variables_give_the_known_indium_phosphide(tmp_path):
    (tmp_path / "POSCAR").write_text("InP\n2.92\n0 1 1\n1 0 1\n1 1 0\nIn P\n1 1\nDirect\n0 0 0\n0.25 0.25 0.25\n")
    commands = (POTENTIALS / "InP_JCPA2020.snap").read_text()
    text = 'lattice = {kind = "cell", file = "POSCAR"}\nstudy.kind = "bulk"\n[potential]\nkind = "lammps"\n'
    (path := tmp_path / "inp.toml").write_text(f"{text}commands = '''{commands}'''")
    found = acfem.run(path)
    assert found.energy_per_atom == pytest.approx(-3.48058, abs=5e-4)
    assert (found.c11, found.c12, found.c44) == pytest.approx((113.66, 70.88, 48.42), rel=3e-3)


@pytest.mark.parametrize(
    "lines",
    [
        "pair_style table spline 2000\npair_coeff 1 1 argon.table LJ_3.4",
        "pair_style table spline 2000\npair_coeff 1 1 LJ LJ",
        'pair_style lepton 8.5\npair_coeff * * "4.0*e*((s/r)^12 - (s/r)^6); e=0.0104; s=3.4"',
        "variable e equal 4*0.0104\npair_style lepton 8.5\npair_coeff * * v_e*((3.4/r)^12-(3.4/r)^6)",
        "variable a equal 0.25\nvariable b equal 1-v_a\npair_style hybrid/scaled v_a lj/cut 8.5 v_b lj/cut 8.5\n"
        "pair_coeff * * lj/cut 1 0.0104 3.4\npair_coeff * * lj/cut 2 0.0104 3.4",
        "pair_style lj/cut 8.5\npair_coeff 1 1 0.0104 3.4\npair_coeff 2*3 2* 1 2\nlabelmap atom 1 Ar",
    ],
    ids=["dot-in-keyword", "file-named-as-keyword", "lepton", "lepton-variable", "scaled", "numeric-types"],
)
def test_other_ways_to_write_lennard_jones_give_the_same_argon(lines, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    r = np.linspace(2, 8.5, 2000)
    rows = [np.arange(1, 2001), r, 0.0416 * ((3.4 / r) ** 12 - (3.4 / r) ** 6)]
    rows.append(0.0416 * (12 * (3.4 / r) ** 12 - 6 * (3.4 / r) ** 6) / r)
    for name, keyword in (("argon.table", "LJ_3.4"), ("LJ", "LJ")):
        np.savetxt(name, np.transpose(rows), "%d %.15g %.15g %.15g", header=f"\n{keyword}\nN 2000\n", comments="")
    found = acfem.bulk(acfem.fcc(), acfem.from_lammps(lines, "Ar"))
    assert_bulk(found, (5.26865, -0.08424, 4.14, 2.36, 2.36))  # the values of lj/cut
