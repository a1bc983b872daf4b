"""The lines of a LAMMPS input that define a potential. They are data: nothing else gets through to LAMMPS."""

import itertools
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from acfem.errors import InputError
from acfem.formats.eam_file import find_file
from acfem.potentials.elements import SYMBOLS
from acfem.potentials.lammps_driver import Lammps
from acfem.potentials.outside import OutsidePotential

_KEY = "potential.commands"
_DEFINING = ("pair_style", "pair_coeff", "pair_modify")
_IGNORED = ("mass", "newton on", "units metal", "atom_style atomic")  # acfem sets these itself
_RUN_CODE = re.compile(r"(python|kim|mliappy|unified|out_file|write.*)(/.*)?")  # or write files
_CHARGED = re.compile(r"(.*/)?(coul|long|msm|dipole|tip4p|reaxff|reax|comb3?|smtbq|amoeba|hippo)(/.*)?")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_PLAIN = re.compile(r"[^$\"'#&\x00-\x1f]+")  # a word in which LAMMPS finds nothing to expand
_ELECTROSTATICS = "acfem has no charges: their forces have no finite range, which a coupling to elements needs"


def from_lammps(commands: str | Sequence[str], element: str, types: Sequence[str] | None = None) -> OutsidePotential:
    """The potential of `pair_style` and `pair_coeff` lines in metal units, for a crystal of `element`.

    `types` names the element of each atom type, if `pair_coeff` does not. Files are looked for as by `read_eam`.
    """
    return with_files(commands, element, types, named_files(commands, Path()))


def named_files(commands: str | Sequence[str], beside: Path) -> dict[str, Path]:
    """By the words that name them."""
    files = {}
    for word in (word for words in _lines(commands) for word in words[1:]):
        if "." in word and not _NUMBER.fullmatch(word):
            files[word] = find_file(word, beside, _KEY)
        elif len(word) > 3 and (beside / word).is_file():  # a shorter one is an element
            files[word] = beside / word
    return files


def with_files(
    commands: str | Sequence[str], element: str, types: Sequence[str] | None, files: Mapping[str, Path]
) -> OutsidePotential:
    names = list(types) if types is not None else _named_types(commands, element)
    if element not in names:
        raise InputError(f"potential.types: {names} lacks the element '{element}'. List one for each atom type.")
    paths = {word: str(path.resolve()) for word, path in files.items()}
    for path in paths.values():
        if not _PLAIN.fullmatch(path):
            raise InputError(f"{_KEY}: LAMMPS would misread the path {path!r}. Move the file to a plainer one.")
    lines = [" ".join(f'"{w}"' if " " in w else w for w in map(paths.get, words, words)) for words in _lines(commands)]
    elements = list(dict.fromkeys([element, *names]))
    return OutsidePotential(Lammps(lines, len(names), [names.index(name) + 1 for name in elements]), elements)


def _named_types(commands: str | Sequence[str], element: str) -> list[str]:
    """The chemical symbols that end the last `pair_coeff * *`, if there are several; else the one element."""
    lines = [words for words in _lines(commands) if words[:3] == ["pair_coeff", "*", "*"]] or [[]]
    symbols = list(itertools.takewhile(SYMBOLS.__contains__, reversed(lines[-1])))[::-1]
    return symbols if len(symbols) > 1 and element in symbols else [element]


def _lines(commands: str | Sequence[str]) -> list[list[str]]:
    """The defining ones, as words. Variables that hold a number are put in."""
    text = re.sub(r"&[ \t\r]*\n", " ", commands if isinstance(commands, str) else "\n".join(commands))
    lines, variables = [], dict[str, str]()
    for line in text.splitlines():
        line = re.sub(r"\$\{(\w+)\}|\$(\w)", lambda found: variables.get(found[1] or found[2], found[0]), line)
        lexer = shlex.shlex(line, posix=True)
        lexer.whitespace_split, lexer.escape = True, ""
        try:
            words = list(lexer)
        except ValueError:
            raise InputError(f"{_KEY}: a quote is not closed in `{line.strip()}`.") from None
        if len(words) == 4 and words[::2] == ["variable", "equal"] and _NUMBER.fullmatch(words[3]):
            variables[words[1]] = words[3]
        elif words and words[0] not in _IGNORED and " ".join(words) not in _IGNORED:
            lines.append(_checked(words))
    if not all(name in [words[0] for words in lines] for name in _DEFINING[:2]):
        raise InputError(f"{_KEY}: give a `pair_style` line and at least one `pair_coeff` line.")
    return lines


def _checked(words: list[str]) -> list[str]:
    line = " ".join(words)
    if words[0] == "units":
        raise InputError(f"{_KEY}: `{line}` does not suit. acfem works in eV and angstrom: convert to `units metal`.")
    if words[0].startswith("kspace") or (words[0] == "pair_style" and any(map(_CHARGED.fullmatch, words[1:]))):
        raise InputError(f"{_KEY}: `{line}` has electrostatics. {_ELECTROSTATICS}.")
    if words[0] not in _DEFINING:
        raise InputError(
            f"{_KEY}: `{words[0]}` is not allowed, since a scenario is data. Give only {', '.join(_DEFINING)} and "
            "`variable NAME equal NUMBER`; in place of an `include`, paste its lines."
        )
    for word in words[1:]:
        if _RUN_CODE.fullmatch(word) and "." not in word:
            raise InputError(
                f"{_KEY}: `{word}` can run code or write files, and a scenario is data. In Python, give such a "
                "potential as a calculator to `from_ase`."
            )
        if not _PLAIN.fullmatch(word):
            raise InputError(f"{_KEY}: `{word}` in `{line}` has an unknown variable or a quote. Write out its value.")
    return words
