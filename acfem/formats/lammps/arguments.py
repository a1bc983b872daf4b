"""Finds which arguments of a pair style name files, folders and elements."""

import itertools
import re
from collections.abc import Callable
from enum import Enum, auto

from acfem.formats.lammps.pairs import Clause
from acfem.formats.lammps.styles import LAYOUTS, Layout
from acfem.formats.lammps.words import NUMBER
from acfem.potentials.elements import SYMBOLS

Exists = Callable[[str], bool]  # tells whether a name is that of an input file or folder

# The folders that n2p2 reads if `pair_style` has no keyword `dir`
DEFAULT_FOLDERS = {"hdnnp": "hdnnp", "nnp": "nnp"}
_LEADING_FILES = {Layout.FILE: 1, Layout.FILE_LABELS: 1, Layout.TWO_FILES_LABELS: 2}
_MLIAP_FILE_OFFSETS = {"model": 2, "descriptor": 2}  # `model linear FILE` has its file two words after the keyword
_STYLES_WITH_ATOMIC_NUMBERS = ("quip", "metatomic", "metatensor")
_STYLES_WITH_MODEL_NAMES = ("aenet", "chgnet", "chgnet/d3", "m3gnet", "m3gnet/d3")  # such a name can contain a dot
_FILE_NAME = re.compile(r".*\.[A-Za-z]\w*|[^=]*/[^=]*")
# Without a dot, a shorter word is taken for an element or a keyword, even if a file has the same name.
SHORTEST_NAME = 4


class Role(Enum):
    FILE = auto()  # it must exist
    FOLDER = auto()  # it must exist
    FILE_OR_FOLDER = auto()  # one of the two must exist


def split_key(clause: Clause, word: str, exists: Exists) -> tuple[str, str]:
    """Return `KEY=` and the name for a word such as `load_from=FILE`. For any other word the first part is empty."""
    found = re.fullmatch(r"([\w:-]+=)(.+)", word)
    takes_keys = LAYOUTS.get(clause.style, Layout.VARIABLE) is Layout.VARIABLE
    return (found[1], found[2]) if found and takes_keys and not exists(word) else ("", word)


def find_inputs(clause: Clause, exists: Exists) -> dict[int, Role]:
    """Return the positions of the arguments that name an input, with the kind of input."""
    arguments, layout = clause.arguments, LAYOUTS.get(clause.style, Layout.VARIABLE)
    if not clause.style:
        return {}
    if clause.style in DEFAULT_FOLDERS:
        return {k + 1: Role.FOLDER for k, word in enumerate(arguments[:-1]) if word == "dir"}
    if layout is Layout.VARIABLE:
        return {k: Role.FILE_OR_FOLDER for k in range(len(arguments)) if _is_input(clause, k, exists)}
    if clause.command == "pair_style":
        positions = [0] if clause.style == "list" else []
        if clause.style == "mliap":
            positions = [
                k + _MLIAP_FILE_OFFSETS[word] for k, word in enumerate(arguments) if word in _MLIAP_FILE_OFFSETS
            ]
            positions += [k + 1 for k, word in enumerate(arguments) if word == "unified" and "EXISTS" not in arguments]
    elif layout is Layout.MEAM:
        parameters = _find_middle_file(arguments, 1, exists)
        positions = [0] if arguments[parameters : parameters + 1] == ["NULL"] else [0, parameters]
    elif layout is Layout.EIM:
        positions = [_find_middle_file(arguments, 0, exists)]
    else:
        positions = list(range(_LEADING_FILES.get(layout, 0)))
    return {k: Role.FILE for k in positions if k < len(arguments)}


def _is_input(clause: Clause, position: int, exists: Exists) -> bool:
    """Decide by its form whether an argument names a file or a folder."""
    key, name = split_key(clause, clause.arguments[position], exists)
    if not name or name == "NULL" or NUMBER.fullmatch(name):
        return False
    if key == "load_from=" or (exists(name) and ("." in name or len(name) >= SHORTEST_NAME)):
        return True
    if clause.command == "pair_coeff" and position == 0 and clause.style.startswith("grace"):
        return True
    if clause.style not in LAYOUTS or (clause.command == "pair_coeff" and clause.style in _STYLES_WITH_MODEL_NAMES):
        return False  # the word may be anything; if it is a missing file, LAMMPS reports it
    is_option = (clause.style == "quip" and position > 0) or name.startswith("variant/") or ":" in key
    return not is_option and _FILE_NAME.fullmatch(name) is not None


def _find_middle_file(arguments: list[str], first: int, exists: Exists) -> int:
    """Return the position of the file between the elements to read, which start at `first`, and the labels."""
    candidates = range(first + 1, len(arguments))
    for k in candidates:
        word = arguments[k]
        if "." in word or "/" in word or (len(word) >= SHORTEST_NAME and exists(word)):
            return k
    # The file is NULL or has a name like an element's. Each label after it is one of the elements before it.
    consistent = [k for k in candidates[:-1] if {*arguments[k + 1 :]} <= {*arguments[first:k], "NULL"}]
    return next((k for k in consistent if arguments[k] == "NULL"), next(iter(consistent), first + 1))


def find_labels(clause: Clause, exists: Exists) -> list[str]:
    """Return the label of each atom type in a `pair_coeff` clause, or an empty list if it gives none."""
    arguments, layout = clause.arguments, LAYOUTS.get(clause.style, Layout.VARIABLE)
    if layout in (Layout.COEFFICIENTS, Layout.FILE):
        return []
    if layout in (Layout.MEAM, Layout.EIM):
        return arguments[_find_middle_file(arguments, int(layout is Layout.MEAM), exists) + 1 :]
    if layout is not Layout.VARIABLE:
        return arguments[_LEADING_FILES.get(layout, 0) :]
    after_files = arguments[max(find_inputs(clause, exists), default=-1) + 1 :]
    if clause.style in _STYLES_WITH_ATOMIC_NUMBERS:
        numbers = _take_trailing(
            after_files, lambda word: word == "NULL" or re.fullmatch("[0-9]{1,3}", word) is not None
        )
        return [SYMBOLS[int(word)] if word != "NULL" and int(word) < len(SYMBOLS) else word for word in numbers]
    if clause.style not in LAYOUTS or clause.style == "mgpt":  # other words could be keywords
        return _take_trailing(after_files, lambda word: word == "NULL" or word in SYMBOLS)
    if clause.style in _STYLES_WITH_MODEL_NAMES:
        after_files = arguments[1:]
    return _take_trailing(after_files, lambda word: re.fullmatch(r"[A-Za-z][\w()+-]{0,5}", word) is not None)


def _take_trailing(words: list[str], is_label: Callable[[str], bool]) -> list[str]:
    return list(itertools.takewhile(is_label, reversed(words)))[::-1]
