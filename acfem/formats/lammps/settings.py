"""Checks `pair_modify` and the commands that accompany a potential in an include file.

Each setting is passed on to LAMMPS if the potential can need it, skipped if it changes no force, and otherwise refused.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from acfem.errors import InputError
from acfem.formats.lammps.pairs import Clause, count_substyle_words
from acfem.formats.lammps.styles import ELECTROSTATICS, KIM_ADVICE
from acfem.formats.lammps.words import KEY, NUMBER, quote_line

# These commands do not affect the forces, whatever their arguments are. acfem builds its own neighbour lists.
SKIPPED_COMMANDS = (
    *("mass", "neighbor", "timestep", "min_style", "min_modify"),
    *("thermo", "thermo_style", "thermo_modify"),
)
_FIXED_SETTINGS = {
    "units": (["metal"], "acfem works in eV and angstrom: convert to `units metal`."),
    "atom_style": (["atomic"], "acfem has atoms without charges or bonds: use `atom_style atomic`."),
    "dimension": (["3"], "A potential from LAMMPS needs a crystal in 3D: remove the line."),
    "boundary": (["p", "p", "p"], "acfem chooses its own periodic box: remove the line."),
}
_TRUE, _FALSE = ("yes", "on", "true", "1"), ("no", "off", "false", "0")
# The number of values of each keyword
_PAIR_MODIFY = {"special": 4, "nofdotr": 0} | dict.fromkeys(
    (
        "mix",
        "shift",
        "tail",
        "compute",
        "compute/tally",
        "neigh/trim",
        "table",
        "table/disp",
        "tabinner",
        "tabinner/disp",
    ),
    1,
)
_NEIGH_MODIFY = dict.fromkeys(("every", "delay", "check", "once", "cluster", "page", "one", "binsize"), 1)
_COMM_MODIFY = {"cutoff": 1, "mode": 1, "vel": 1}
_ATOM_MODIFY = {"map": 1, "id": 1, "sort": 2}
# The memory for ghost atoms grows with the cube of their range. BOP potentials need about 15 angstrom.
_MOST_GHOST_RANGE = 100.0
# Neighbours per atom. Some machine-learned potentials recommend 100,000, and LAMMPS allocates ten times this number.
_MOST_NEIGHBOURS = 1_000_000
_SWITCHES_ADVICE = (
    "Accelerators depend on the machine, so a scenario cannot choose them. Remove the line, and give the switches of "
    "your build in the environment variable ACFEM_LAMMPS_SWITCHES, such as `-k on g 1 -sf kk`."
)


def read_setting(words: list[str]) -> list[str]:
    """Return the command that LAMMPS gets in place of this one. It is empty if the setting is skipped."""
    command = words[0]
    if command in SKIPPED_COMMANDS:
        return []
    if command in _FIXED_SETTINGS:
        value, advice = _FIXED_SETTINGS[command]
        if words[1:] != value and words != ["atom_style", "atomic/kk"]:
            raise _refusal(words, advice)
        return []
    if command in _READERS:
        return _READERS[command](words)
    if command.startswith("kspace"):
        raise InputError(f"{KEY}: {quote_line(' '.join(words))} has electrostatics. {ELECTROSTATICS}")
    if command == "kim" or command.startswith("kim_"):
        raise _refusal(words, KIM_ADVICE)
    advice = {
        "include": "In place of an `include`, paste the lines of that file.",
        "plugin": "To load a plugin, name its folder in the environment variable LAMMPS_PLUGIN_PATH.",
    }.get(command, "Keep only pair_style, pair_coeff, pair_modify, variable and the settings that go with them.")
    raise InputError(f"{KEY}: {quote_line(command)} is not allowed, since a scenario is data. {advice}")


def read_pair_modify(words: list[str], pair_style: Sequence[Clause]) -> list[str]:
    """Return the `pair_modify` command that LAMMPS gets. It is empty if no keyword is left."""
    start = 2 + count_substyle_words(words, 2, pair_style) if words[1:2] == ["pair"] else 1
    kept = []
    for keyword, values in _read_keywords(words, start, _PAIR_MODIFY):
        if keyword == "tail" and values[0].lower() not in _FALSE:
            raise _refusal(
                words,
                "The tail correction depends on the mean density in the box. acfem's box includes vacuum, so energies "
                "and stresses would be wrong. Remove `tail`, and use a longer cutoff if the tail matters.",
            )
        if keyword == "compute" and start == 1 and values[0].lower() not in _TRUE:
            raise _refusal(words, "It switches off all forces of the potential. Remove `compute`.")
        if keyword != "nofdotr":  # it selects another way to sum the same virial, which some styles do not implement
            kept += [keyword, *values]
    return words[:start] + kept if kept else []


def _read_labelmap(words: list[str]) -> list[str]:
    if not re.fullmatch(r"atom( [1-9][0-9]{0,2} [A-Za-z]\S*)+", " ".join(words[1:])):
        raise _refusal(words, "Give pairs of an atom type and its element, as in `labelmap atom 1 Ni 2 Al`.")
    return words


def _read_neigh_modify(words: list[str]) -> list[str]:
    if "exclude" in words or "include" in words:
        raise _refusal(
            words,
            "`exclude` and `include` remove interactions, and acfem builds its own neighbour lists. Remove the "
            "keyword. To switch off a pair of types, use a hybrid style with `pair_coeff I J none`.",
        )
    sizes = [values[0] for keyword, values in _read_keywords(words, 1, _NEIGH_MODIFY) if keyword == "one"]
    return ["neigh_modify", "one", str(int(_read_number(words, sizes[-1], _MOST_NEIGHBOURS)))] if sizes else []


def _read_comm_modify(words: list[str]) -> list[str]:
    cutoffs = [values[0] for keyword, values in _read_keywords(words, 1, _COMM_MODIFY) if keyword == "cutoff"]
    return ["comm_modify", "cutoff", repr(_read_number(words, cutoffs[-1], _MOST_GHOST_RANGE))] if cutoffs else []


def _read_atom_modify(words: list[str]) -> list[str]:
    """Check and skip `atom_modify`. The driver always numbers the atoms and keeps a map of them."""
    list(_read_keywords(words, 1, _ATOM_MODIFY))
    return []


def _read_newton(words: list[str]) -> list[str]:
    """Check a `newton` command. Only the first flag matters, since the second one is for bonds."""
    if len(words) not in (2, 3) or not all(word in _TRUE + _FALSE for word in words[1:]):
        raise _refusal(words, "Write `newton on` or `newton off`.")
    return ["newton", "on" if words[1] in _TRUE else "off"]


def _read_package(words: list[str]) -> list[str]:
    if words[1:2] != ["omp"]:
        raise _refusal(words, _SWITCHES_ADVICE)
    if len(words) < 3 or not (words[2].isascii() and words[2].isdecimal()) or words[3:4] not in ([], ["neigh"]):
        raise _refusal(words, "Write `package omp` with the number of threads, such as `package omp 4`.")
    return ["package", "omp", words[2][:9]]


def _read_suffix(words: list[str]) -> list[str]:
    if len(words) != 2 or words[1] not in ("omp", "opt", "on", "off"):
        raise _refusal(words, _SWITCHES_ADVICE)
    return words


_READERS: dict[str, Callable[[list[str]], list[str]]] = {
    "labelmap": _read_labelmap,
    "neigh_modify": _read_neigh_modify,
    "comm_modify": _read_comm_modify,
    "atom_modify": _read_atom_modify,
    "newton": _read_newton,
    "package": _read_package,
    "suffix": _read_suffix,
}


def _read_keywords(words: list[str], start: int, counts: Mapping[str, int]) -> Iterator[tuple[str, list[str]]]:
    while start < len(words):
        keyword = words[start]
        if keyword not in counts:
            raise _refusal(words, f"acfem does not take the keyword {keyword!r}. Choose from: {', '.join(counts)}.")
        values = words[start + 1 : start + 1 + counts[keyword]]
        if len(values) < counts[keyword]:
            raise _refusal(words, f"The keyword `{keyword}` needs {counts[keyword]} value(s).")
        yield keyword, values
        start += 1 + len(values)


def _read_number(words: list[str], word: str, most: float) -> float:
    if not NUMBER.fullmatch(word) or not 0 <= float(word) <= most:
        raise _refusal(words, f"In place of {word!r}, give a number from 0 to {most:.0f}.")
    return float(word)


def _refusal(words: list[str], advice: str) -> InputError:
    return InputError(f"{KEY}: {quote_line(' '.join(words))} is not accepted. {advice}")
