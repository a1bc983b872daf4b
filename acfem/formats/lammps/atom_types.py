"""Finds the element of each LAMMPS atom type, and checks it against the elements that the user has named."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from acfem.errors import InputError
from acfem.formats.lammps.arguments import find_labels
from acfem.formats.lammps.files import locate_input, make_exists
from acfem.formats.lammps.model_types import Model, read_chimes_masses, read_models
from acfem.formats.lammps.pairs import Clause
from acfem.formats.lammps.styles import HYBRIDS
from acfem.formats.lammps.words import KEY, NUMBER
from acfem.formats.text import read_text
from acfem.potentials.elements import SYMBOLS

# The largest models have one type for each element. LAMMPS allocates tables for all pairs of types.
_MOST_TYPES = 500
_TYPE_RANGE = re.compile(r"([0-9]{1,9})|([0-9]{0,9})\*([0-9]{0,9})")
# fmt: off
_ATOMIC_MASSES = (  # by atomic number
    0.0, 1.0, 4.0, 6.9, 9.0, 10.8, 12.0, 14.0, 16.0, 19.0, 20.2, 23.0, 24.3, 27.0, 28.1, 31.0, 32.1, 35.5, 39.9, 39.1,
    40.1, 45.0, 47.9, 50.9, 52.0, 54.9, 55.8, 58.9, 58.7, 63.5, 65.4, 69.7, 72.6, 74.9, 79.0, 79.9, 83.8, 85.5, 87.6,
    88.9, 91.2, 92.9, 96.0, 97.9, 101.1, 102.9, 106.4, 107.9, 112.4, 114.8, 118.7, 121.8, 127.6, 126.9, 131.3, 132.9,
    137.3, 138.9, 140.1, 140.9, 144.2, 144.9, 150.4, 152.0, 157.2, 158.9, 162.5, 164.9, 167.3, 168.9, 173.1, 175.0,
    178.5, 180.9, 183.8, 186.2, 190.2, 192.2, 195.1, 197.0, 200.6, 204.4, 207.2, 209.0, 209.0, 210.0, 222.0, 223.0,
    226.0, 227.0, 232.0, 231.0, 238.0, 237.0, 244.1,
)
# fmt: on
_MASS_TOLERANCE = 0.15  # atomic mass units; it covers rounding, and is less than the 0.24 between cobalt and nickel


def name_atom_types(
    clauses: Sequence[Clause], element: str, types: Sequence[str] | None, files: Mapping[str, Path]
) -> list[str | None]:
    """Return the element of each atom type, or None where nothing names it. `element` is among them.

    `clauses` are those of the last `pair_style` command, and of the `pair_coeff` commands for its styles.
    """
    models = list(read_models(clauses, files))
    labels = _collect_labels(clauses, types, files, models)
    if types is None:
        # DeePMD is left out, since it gets the element as a label and looks for that in its model.
        is_counted = all(model.species_count is not None or model.style == "deepmd" for model in models)
        return _infer_names(labels, element, len(labels) == 1 and is_counted)
    if element not in types:
        raise InputError(f"potential.types: {list(types)} lacks the element '{element}'. List one for each atom type.")
    for number, (name, own) in enumerate(zip(types, labels, strict=True), 1):
        if _contradicts(name, own, labels):
            raise InputError(
                f"potential.types: it names atom type {number} '{name}', but the lines or the model make that type "
                f"{' and '.join(own)}. List the elements in the same order."
            )
    return list(types)


def list_elements(clauses: Sequence[Clause], files: Mapping[str, Path]) -> list[str]:
    """Return the chemical symbols that the lines give to their atom types."""
    labels = _collect_labels(clauses, None, files, list(read_models(clauses, files)))
    return list(dict.fromkeys(symbol for own in labels for label in own for symbol in _read_symbols(label, labels)[:1]))


def _collect_labels(
    clauses: Sequence[Clause], types: Sequence[str] | None, files: Mapping[str, Path], models: Sequence[Model]
) -> list[list[str]]:
    """Return the labels that the lines and the models give to each atom type, without NULL."""
    coefficients = [clause for clause in clauses if clause.command == "pair_coeff"]
    # A later `pair_coeff * *` replaces an earlier one for the same sub-style.
    latest = {tuple(clause.head[3:]): clause for clause in coefficients}.values()
    lists = [(clause, found) for clause in latest if (found := find_labels(clause, make_exists(files)))]
    mapped, is_hybrid = _read_element_maps(clauses), clauses[0].style in HYBRIDS
    if not (types or mapped or is_hybrid):  # ChIMES takes its elements in any order
        mapped = list(enumerate(read_chimes_masses(clauses, files), 1))
    least = max([1, *(number for number, _ in mapped), *(model.species_count or 1 for model in models)])
    count = _count_types(coefficients, lists, types, least)
    labels: list[list[str]] = [[] for _ in range(count)]
    for _, found in lists:
        for own, label in zip(labels, found, strict=True):
            own += [label] if label != "NULL" and label not in own else []
    for number, label in _read_funcfl_elements(coefficients, count, files):
        if label and 1 <= number <= count and label not in labels[number - 1]:
            labels[number - 1].append(label)
    _add_stated_elements(labels, mapped, "`labelmap` or `emap`")
    for model in models:
        # Labels of its own that are too few suggest that the user expects the model to know them by name.
        is_short = any(clause.style == model.style for clause, _ in lists) and count < (model.species_count or 0)
        if model.species_count is not None and (is_short or (count > model.species_count and not is_hybrid)):
            raise InputError(
                f"{KEY}: the model of {model.style} has {model.species_count} species, but {count} atom type(s) are "
                "named. Name one element for each species, in the order of the model."
            )
        source = f"the model of {model.style}, whose order is {' '.join(model.elements)},"
        _add_stated_elements(labels, enumerate(model.elements, 1), source)
    return labels


def _add_stated_elements(labels: list[list[str]], stated: Iterable[tuple[int, str]], source: str) -> None:
    for number, element in stated:
        if not 1 <= number <= len(labels):
            continue
        if _contradicts(element, own := labels[number - 1], labels):
            raise InputError(
                f"{KEY}: atom type {number} is {' and '.join(own)} in the lines, but {source} makes it {element}. "
                "Use the same order in both."
            )
        own += [element] if element not in own else []


def _count_types(
    coefficients: Sequence[Clause], lists: Sequence[tuple[Clause, list[str]]], types: Sequence[str] | None, least: int
) -> int:
    highest = [(max(filter(None, [1, *_read_range(c, 1), *_read_range(c, 2)])), c) for c in coefficients]
    if types is not None:
        count, source = len(types), "potential.types"
    elif lists:
        count, source = len(lists[0][1]), lists[0][0].quote()
    else:
        count, source = max([least, *(number for number, _ in highest)]), "the lines"
    if count > _MOST_TYPES:
        raise InputError(f"{KEY}: there are {count} atom types in {source}. The limit is {_MOST_TYPES}.")
    for clause, found in lists:
        if len(found) != count:
            raise InputError(
                f"{KEY}: {clause.quote()} names {len(found)} atom type(s), but {source} names {count}. Give one "
                "name for each type in both. In `pair_coeff`, NULL stands for a type that the style leaves out."
            )
    for number, clause in highest:
        if number > count:
            raise InputError(
                f"{KEY}: {clause.quote()} uses atom type {number}, but {source} names only {count}. Give one name "
                "for each type. In `pair_coeff`, NULL stands for a type that the style leaves out."
            )
    return count


def _read_range(clause: Clause, position: int) -> tuple[int | None, int | None]:
    """Return the first and the last type of an argument such as 2, 2*4 or *. An open end is None."""
    if (found := _TYPE_RANGE.fullmatch(clause.head[position])) is None:
        raise InputError(f"{KEY}: {clause.quote()} must start with two atom types, such as `1 2`, `1 2*3` or `* *`.")
    first, last = (found[1], found[1]) if found[1] else (found[2], found[3])
    return int(first) if first else None, int(last) if last else None


def _read_element_maps(clauses: Sequence[Clause]) -> list[tuple[int, str]]:
    """Return the types and labels of `labelmap atom 1 Al 2 Cu`, and of n2p2's keyword `emap "1:Al,2:Cu"`."""
    text = " ".join(word for clause in clauses if clause.style in ("nnp", "hdnnp") for word in clause.arguments)
    entries = re.findall(r"\b([0-9]{1,3}):(\w+)", text.partition("emap ")[2])
    for words in (clause.head for clause in clauses if clause.command == "labelmap"):
        entries += zip(words[2::2], words[3::2], strict=True)
    return list({int(number): label for number, label in entries}.items())


def _read_funcfl_elements(
    coefficients: Sequence[Clause], count: int, files: Mapping[str, Path]
) -> list[tuple[int, str]]:
    """Return each type that has a file of the style `eam`, with its element or "" if the file does not tell."""
    elements: dict[tuple[int, str], str] = {}  # by type and sub-style, since a later file replaces an earlier one
    for clause in coefficients:
        if clause.style == "eam" and clause.arguments:
            symbol = _read_funcfl_element(locate_input(clause.arguments[0], files))
            rows, columns = (
                range(first or 1, (last or count) + 1) for first, last in (_read_range(clause, k) for k in (1, 2))
            )
            elements |= {(number, " ".join(clause.head[3:])): symbol for number in rows if number in columns}
    return [(number, symbol) for (number, _), symbol in elements.items()]


def _read_funcfl_element(file: Path) -> str:
    """Return the element that the header of a funcfl file names, or "" if it cannot be trusted.

    LAMMPS ignores the atomic number in the header, so it is often wrong. We trust it only if the mass agrees.
    """
    header = [*read_text(file).split("\n", 2), ""][1].split()[:2]
    if len(header) < 2 or not all(map(NUMBER.fullmatch, header)):
        return ""
    number, mass = map(float, header)
    # Hydrogen is left out, since 1 is the usual placeholder for both numbers.
    agrees = number in range(2, len(_ATOMIC_MASSES)) and abs(mass - _ATOMIC_MASSES[int(number)]) < _MASS_TOLERANCE
    return SYMBOLS[int(number)] if agrees else ""


def _infer_names(labels: list[list[str]], element: str, has_one_type: bool) -> list[str | None]:
    host = _choose_host_type(labels, element, has_one_type)
    names: list[str | None] = [element if k == host else None for k in range(len(labels))]
    for k, own in enumerate(labels):
        if k != host and own:
            choices = [*_read_symbols(own[0], labels)[:1], own[0]]
            names[k] = next((name for name in choices if name not in names), None)
    return names


def _choose_host_type(labels: list[list[str]], element: str, has_one_type: bool) -> int:
    """Return the index of the first atom type whose label fits the element best."""
    symbols = _read_symbols(element, labels)
    for fits in (
        lambda label: label == element,
        lambda label: label.lower() == element.lower(),
        lambda label: any(symbol in symbols for symbol in _read_symbols(label, labels)[:1]),
        lambda label: any(symbol in symbols for symbol in _read_symbols(label, labels)),
        lambda label: not _read_symbols(label, labels) and label.lower().startswith(element.lower()),
    ):
        for k, own in enumerate(labels):
            if any(map(fits, own)):
                return k
    names_elements = any(_read_symbols(label, labels) for own in labels for label in own)
    if has_one_type and not (names_elements and symbols):
        return 0
    if not names_elements:
        count = f"has {len(labels)}" if len(labels) > 1 else "may have several"
        raise InputError(
            f"potential.types: missing. The potential {count} atom types, and nothing says which one is '{element}'. "
            'List the element of each type in order, as in types = ["Ni", "Al"], or add a line such as '
            "`labelmap atom 1 Ni 2 Al`."
        )
    described = ", ".join(f"{k} is {' and '.join(own) or 'unnamed'}" for k, own in enumerate(labels, 1))
    advice = "Correct the element or the `pair_coeff` line"
    if not all(any(_read_symbols(label, labels) for label in own) for own in labels):
        advice += ", or name the element of each type in potential.types"
    raise InputError(
        f"potential.element: No matching element for '{element}' in the lines or the model, where atom type "
        f"{described}. {advice}."
    )


def _contradicts(name: str, own: list[str], labels: list[list[str]]) -> bool:
    """Return whether the name and the labels of one atom type both name elements, and have none in common."""
    wanted, found = _read_symbols(name, labels), {symbol for label in own for symbol in _read_symbols(label, labels)}
    return bool(wanted and found) and found.isdisjoint(wanted)


def _read_symbols(label: str, labels: list[list[str]]) -> list[str]:
    """Return the elements that a label can stand for, with the most likely one first.

    `Ni4`, `Si(D)`, `cu` and `WL` each name one element. `CuNi` and `SiS` could name either of two. Words such as `Vac`,
    `Host` and `BCC` name none. If one of the `labels` is `A`, then `B` and `C` are placeholders too.
    """
    letters = re.split("[^A-Za-z]", label)[0]
    if len(letters) == 1 and letters in "BC" and any("A" in own for own in labels):
        return []
    parts = re.findall("[A-Z][a-z]*", letters)
    if letters.islower() or (letters.isupper() and letters.capitalize() in SYMBOLS):
        candidates = [letters.capitalize(), *parts[: len(letters) - 1]]
    elif letters.isupper() and len(letters) > 2:
        candidates = []
    else:
        candidates = parts if parts and letters.startswith(parts[0]) and parts[0] in SYMBOLS[1:] else []
    return [symbol for symbol in candidates if symbol in SYMBOLS[1:]]
