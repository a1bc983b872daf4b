"""The splitting of commands and the values of variables, with the real LAMMPS as the truth."""

import itertools
import random

import pytest

import acfem
from acfem.formats.lammps.variables import Variables
from acfem.formats.lammps.words import join_words, split_commands, split_words
from acfem.potentials.lammps_library import open_lammps

SPACES = [" ", " ", " ", "\t", "\r", "\f", "\v", "\u00a0", "\u2003", "\u200b", "\u202f", "\u2060", "\u2063", "\ufeff"]
SYNTAX = ['"', "'", '"""', "#", "&", "&\n", "& \r\n", "\n", "\\", "\u201c", "\u2019", "\u2212", "\u02d6", '""']
VALUES = ["x", "1.5", "$a", "${a}", "${quoted}", "${half}", "$n", "$(v_n^2:%.3f)", "$(1/3)", '"y $a #"', "'it \"is\"'"]
DEFINITIONS = """
variable a string "two words"
variable quoted string '"one word"'
variable half index \"\"\"it's # \"\"\" unused
variable n equal 2/3
"""


def read_index_variable(lmp):
    """Return all values of the variable w. This is how LAMMPS shows the words into which it has split a command."""
    words = []
    while lmp.has_id("variable", "w"):
        words.append(lmp.extract_variable("w"))
        lmp.command("next w")
    return words


def split_in_lammps(text, file):
    """Return the values of w after LAMMPS has read the text from a file, or None if it stops with an error."""
    file.write_bytes(text.encode())
    with open_lammps([]) as lmp:
        try:
            lmp.file(str(file))
        except Exception:
            return None
        return read_index_variable(lmp)


def split_in_acfem(text):
    variables, found = Variables(), None
    try:
        for command in split_commands(text):
            words = split_words(variables.substitute(command))
            if words[:2] == ["variable", "w"]:
                found = words[3:]
            elif words:
                variables.define(words)  # it refuses any other command, and so does LAMMPS with the pieces used here
    except acfem.InputError:
        return None
    return found


def test_random_lines_split_as_in_lammps(tmp_path):
    generator, accepted = random.Random(0), 0
    with open_lammps([]) as lmp:
        for _ in range(300):
            pieces = [generator.choice(generator.choice([SPACES, SPACES, SYNTAX, VALUES, VALUES])) for _ in range(9)]
            text = f"{DEFINITIONS}variable w index first {''.join(pieces)}\n\n"
            words = split_in_acfem(text)
            assert words == split_in_lammps(text, tmp_path / "input"), repr(text)
            if words is not None:
                accepted += 1
                lmp.command(join_words(["variable", "w", "index", *words]))
                assert read_index_variable(lmp) == words
    assert 100 < accepted < 280  # both outcomes are well covered


def test_random_scenarios_hand_lammps_only_allowed_words():
    generator, accepted = random.Random(1), 0
    forbidden = ["python", "tracker", "kim", "srp", "unified", "mliappy", "shell"]
    start = 'variable s string "zero 3 tracker"\nvariable t index ker\npair_style hybrid/overlay mliap model linear '
    start += "Ta06A.mliap.model descriptor sna Ta06A.mliap.descriptor "
    pieces = [*forbidden, "python/omp", "$s", "trac$t", "'kim'", "zbl", "soft", "4", "4", "4", "#", "'", '"', "&\n"]
    with open_lammps([]) as lmp:
        for _ in range(600):
            ending = "".join(generator.choice(pieces) + generator.choice([*SPACES, "", "\n"]) for _ in range(3))
            try:
                potential = acfem.from_lammps(f"{start}{ending}\n\npair_coeff * * mliap Ta", "Ta")
            except acfem.InputError:
                continue
            accepted += 1
            assert len(potential.calculator._commands) >= 2
            for command in potential.calculator._commands:
                lmp.command(f"variable w index {command}")
                name, *arguments = read_index_variable(lmp)
                assert name in ("pair_style", "pair_coeff")
                assert not {word.removesuffix("/omp") for word in arguments} & {"python", "tracker", "kim", "srp"}
                of_mliap = itertools.takewhile(lambda word: word not in ("zbl", "soft"), arguments)
                assert not {"unified", "mliappy"} & set(of_mliap), command
    assert accepted > 50


@pytest.mark.parametrize(
    "lines",
    [
        *(f"variable a equal {formula}" for formula in ["-2^2", "2^3^2", "2^-1", "-7%4", "1 + 2*3", "4.0", "1.e-7/3"]),
        "variable a equal sqrt(2)*exp(-1)+ln(3)-log(100)/abs(cos(PI)-sin(1))",
        "variable a index 1 2\nvariable a index 3",
        "variable a index 1\nvariable a delete\nvariable a index 3",
        "variable a string 1\nvariable a string ${a}2",
        "variable b index 3\nvariable a string 'x ${b}'",
        "variable b equal 1\nvariable a equal 2*v_b+$b\nvariable b equal 5",
    ],
)
def test_a_variable_has_the_value_that_lammps_gives_it(lines):
    variables = Variables()
    with open_lammps([]) as lmp:
        for line in lines.split("\n"):
            lmp.command(line)
            variables.define(split_words(variables.substitute(line)))
        assert variables.substitute("${a}") == lmp.expand("${a}")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("variable a python f", "scenario is data"),
        ("variable a file secret", "scenario is data"),
        ("variable a getenv HOME", "scenario is data"),
        ("variable a equal is_file(x)", "unexpected 'is_file'"),
        ("variable a equal v_a+1", "refers to itself"),
        ("variable a equal 1/0", "no finite value"),
        ("variable a equal (1+", "incomplete"),
        ("variable b equal 1", "'a' is an unknown variable"),
        ("variable a string xx\n" + "variable a string $a$a\n" * 40, "longer than"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_variable_is_explained(lines, message):
    with pytest.raises(acfem.InputError, match=message):
        acfem.from_lammps(f"{lines}\npair_style lj/cut $a\npair_coeff * * 1 1", "Ar")
