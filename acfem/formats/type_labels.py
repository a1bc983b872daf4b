"""Turns the type labels in the atom files of LAMMPS into chemical symbols or type numbers, which ASE can read."""

import re
from collections.abc import Iterable
from pathlib import Path

from acfem.errors import InputError
from acfem.potentials.elements import SYMBOLS

_ROWS = r"(?:\s*\d+[ \t]+\S.*\n)+"  # those of a section of a data file that has one for each atom type


def replace_labels(path: Path, kind: str, text: str) -> str:
    """Return the text with symbols in place of the labels. If a label names no element, only the numbers are kept."""
    if kind == "lammps-dump-text":
        return _replace_in_dump(path, text)
    if kind == "lammps-data":
        return _replace_in_data(text)
    return _replace_in_xyz(text) if kind == "extxyz" else text


def _read_symbols(labels: Iterable[str]) -> dict[str, str]:
    """Return the symbol of each label, such as Cu, cu, Cu1 or Cu_up. The result is empty if one label has none."""
    symbols = {label: re.split("[^A-Za-z]", label)[0].capitalize() for label in set(labels)}
    return symbols if set(symbols.values()) <= set(SYMBOLS[1:]) else {}


def _replace_in_dump(path: Path, text: str) -> str:
    """Return the last frame, with at most a column `element` in place of its columns of labels."""
    head, _, table = text[max(text.rfind("ITEM: TIMESTEP"), 0) :].partition("ITEM: ATOMS")
    names, *rows = [line.split() for line in table.splitlines()] or [[]]
    if not rows or any(len(row) != len(names) for row in rows):
        return text  # ASE reports the damage
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    has_numbers = "type" in columns and all(map(str.isdecimal, columns["type"]))
    keys = ["element", "typelabel", *([] if has_numbers else ["type"])]
    if not (label_columns := [columns.pop(key) for key in keys if key in columns]):
        return text
    for labels in label_columns:
        if symbols := _read_symbols(labels):
            columns["element"] = tuple(symbols[label] for label in labels)
            break
    else:
        if not has_numbers and len(distinct := sorted(set(label_columns[0]))) > 1:
            raise InputError(
                f"{path}: its labels {', '.join(distinct[:9])} do not all name elements. Dump the column `type` with "
                "numbers too, and list the element of each type in `types`."
            )
        columns.setdefault("type", ("1",) * len(rows))
    lines = map(" ".join, zip(*columns.values(), strict=True))
    return "\n".join([f"{head}ITEM: ATOMS {' '.join(columns)}", *lines, ""])


def _replace_in_data(text: str) -> str:
    """Return the data file with numbers in its rows, and with symbols in its section of labels or without that."""
    section = re.search(rf"(?m)^[ \t]*Atom Type Labels.*\n({_ROWS})", text)
    if section is None:
        return text
    numbers = {label: number for number, label in re.findall(r"(\d+)[ \t]+([^\s#]+).*", section[1])}
    rows = "".join(f"{numbers[label]} {symbol}\n" for label, symbol in _read_symbols(numbers).items())
    rest = re.sub(r"#.*|\S+", lambda word: numbers.get(word[0], word[0]), text[section.end() :])
    if not rows:
        return text[: section.start()] + rest
    # ASE would prefer the masses, which may be placeholders.
    return re.sub(rf"(?m)^[ \t]*Masses.*\n{_ROWS}", "", f"{text[: section.start()]}Atom Type Labels\n\n{rows}{rest}")


def _replace_in_xyz(text: str) -> str:
    label = r"(?m)^[ \t]*([A-Za-z][^\s=]*)(?=(?:[ \t]+[-+.\d][-+.\deE]*){3}[ \t]*$)"
    symbols = _read_symbols(re.findall(label, text))
    return re.sub(label, lambda found: symbols[found[1]], text) if symbols else text
