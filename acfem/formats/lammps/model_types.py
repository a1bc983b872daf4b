"""Reads what a model's file states about its atom types, for the styles that take no elements in `pair_coeff`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from acfem.errors import InputError
from acfem.formats.lammps.arguments import find_inputs, find_labels, split_key
from acfem.formats.lammps.files import locate_input, make_exists
from acfem.formats.lammps.inner_files import list_inner_files
from acfem.formats.lammps.pairs import Clause
from acfem.formats.lammps.styles import has_own_reader
from acfem.formats.lammps.words import KEY, NUMBER
from acfem.formats.text import read_bytes
from acfem.potentials.elements import atomic_number

_MOMENT_TENSORS = ("mlip", "mtp")  # they number their species, and ignore any labels


class Model(NamedTuple):
    """A model whose k-th species is atom type k."""

    style: str
    species_count: int | None = None  # None if acfem cannot read it
    elements: Sequence[str] = ()  # those of its species, if it states them


def read_models(clauses: Sequence[Clause], files: Mapping[str, Path]) -> Iterator[Model]:
    """Yield each model that does not take the element of each atom type from the lines."""
    for style in dict.fromkeys(clause.style for clause in clauses if has_own_reader(clause.style)):
        own = [clause for clause in clauses if clause.style == style]
        has_labels = any(
            find_labels(clause, make_exists(files)) if clause.command == "pair_coeff" else "emap" in clause.arguments
            for clause in own
        )
        # The versions of `nep` that take their file in `pair_style` may ignore labels too.
        ignores_labels = style in _MOMENT_TENSORS or (style == "nep" and own[0].arguments)
        if (ignores_labels or not has_labels) and (paths := _list_inputs(own, files)):
            yield _read_model(style, paths)


def _list_inputs(clauses: Sequence[Clause], files: Mapping[str, Path]) -> list[Path]:
    exists = make_exists(files)
    names = [split_key(one, one.arguments[k], exists)[1] for one in clauses for k in find_inputs(one, exists)]
    return [path for name in names for path in list_inner_files(name, files) or [locate_input(name, files)]]


def _read_model(style: str, paths: Sequence[Path]) -> Model:
    elements: list[str] = []
    if style == "mgpt":
        return Model(style, 1)
    if style in _MOMENT_TENSORS and (counts := _search(paths[0], r"species_count\s*=\s*([0-9]{1,3})\b")):
        return Model(style, int(counts[0]))
    if style == "nep":
        elements = _search(paths[0], r"\A\s*nep\w*[ \t]+[0-9]+[ \t]+(.*)")
    elif style == "nnp":  # n2p2 sorts its elements by atomic number
        elements = sorted(_search(paths[0] / "input.nn", r"(?m)^[ \t]*elements[ \t]+([^#\n]*)"), key=atomic_number)
    return Model(style, len(elements) or None, elements)


def _search(file: Path, pattern: str) -> list[str]:
    """Return the words in the group of the pattern. A model's file may have a binary part."""
    found = re.search(pattern.encode(), read_bytes(file)) if file.is_file() else None
    return found[1].decode("latin-1").split() if found else []


def read_chimes_masses(clauses: Sequence[Clause], files: Mapping[str, Path]) -> dict[str, float]:
    """Return the mass of each element of a ChIMES model, which recognises an atom type by its mass alone."""
    paths = _list_inputs([clause for clause in clauses if clause.style == "chimesFF"], files)
    if not paths:
        return {}
    row = rf"\s*[0-9]+[ \t]+\w+[ \t]+\S+[ \t]+{NUMBER.pattern}"  # the index, the element, the charge and the mass
    if not (words := _search(paths[0], rf"# TYPEIDX #.*\n((?:{row})+)")):
        raise InputError(
            f"{KEY}: {paths[0]} has no table `# TYPEIDX #` of atom types. Name a parameter file of ChIMES."
        )
    return dict(zip(words[1::4], map(float, words[3::4]), strict=True))
