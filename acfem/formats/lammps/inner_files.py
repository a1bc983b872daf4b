"""Finds the files that a model names inside itself, such as the sparse points of a GAP, and inserts their paths."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from acfem.errors import InputError
from acfem.formats.eam_file import find_file
from acfem.formats.lammps.links import PlainPaths
from acfem.formats.lammps.pairs import Clause
from acfem.formats.lammps.words import KEY
from acfem.formats.text import read_bytes


class _Syntax(NamedTuple):
    """How a format names other files."""

    command: str  # the first argument of this command is the file that holds the names
    pattern: bytes  # a match without the group `name` is a comment
    starts_beside: bool  # whether a name is relative to that file, and not to the folder in which LAMMPS runs
    needs_all: bool  # if not, LAMMPS reads only some of the files, and reports a missing one itself


_TABLES = _Syntax(
    "pair_coeff",
    rb"#.*|(?<!\S)(?P<name>[^\s#]+)(?:\s|#.*\n)+[^\s#]+(?:\s|#.*\n)+(?:linear|spline)(?![^\s#])",
    starts_beside=False,
    needs_all=False,
)
_SYNTAXES = {
    "quip": _Syntax(
        "pair_coeff",
        rb"""(?s)<!--.*?-->|sparseX_filename\s*=\s*(["'])(?P<name>.+?)\1""",
        starts_beside=True,
        needs_all=True,
    ),
    "mlip": _Syntax(
        "pair_style",
        rb"(?m)^[ \t]*(?:mtp-filename|mlip:load-from)[ \t=]+(?P<name>[^\s#]+)",
        starts_beside=False,
        needs_all=True,
    ),
    "sw/angle/table": _TABLES,
    "threebody/table": _TABLES,
}


def find_inner_files(clause: Clause, name: str, file: Path, beside: Path) -> dict[str, Path]:
    """Return the inputs that the file `name` of this clause names. `beside` is the folder of the scenario."""
    if (syntax := _syntax_of(clause, name)) is None:
        return {}
    folders = [file.parent, file.resolve().parent]  # they differ if the file is a symbolic link
    folders = folders if syntax.starts_beside else [beside, *folders, Path()]
    files = {}
    matches = re.finditer(syntax.pattern, read_bytes(file))
    for inner in (os.fsdecode(found["name"]) for found in matches if found["name"]):
        folder = next((folder for folder in folders if os.path.isfile(folder / inner)), file.parent)
        try:
            files[_make_key(name, inner)] = find_file(inner, folder, KEY)
        except InputError:
            if syntax.needs_all:
                raise InputError(
                    f"{KEY}: '{name}' names the file '{inner}', which is not in {folder.resolve()}. Put it there."
                ) from None
    return files


def insert_inner_paths(clause: Clause, name: str, file: Path, files: Mapping[str, Path], paths: PlainPaths) -> Path:
    """Return the file itself, or a temporary copy in which each name of another input is an absolute path."""
    syntax = _syntax_of(clause, name)
    if syntax is None or not list_inner_files(name, files):
        return file

    def insert(found: re.Match[bytes]) -> bytes:
        if not found["name"] or (inner := files.get(_make_key(name, os.fsdecode(found["name"])))) is None:
            return found[0]
        start, end = (position - found.start() for position in found.span("name"))
        return found[0][:start] + os.fsencode(paths.spell_as_word(inner.absolute())) + found[0][end:]

    return paths.write(file.name, re.sub(syntax.pattern, insert, read_bytes(file)))


def list_inner_files(name: str, files: Mapping[str, Path]) -> list[Path]:
    """Return those of the inputs that the file `name` names."""
    return [file for key, file in files.items() if key.startswith(_make_key(name, ""))]


def _syntax_of(clause: Clause, name: str) -> _Syntax | None:
    syntax = _SYNTAXES.get(clause.style)
    return syntax if syntax and (syntax.command, [name]) == (clause.command, clause.arguments[:1]) else None


def _make_key(name: str, inner: str) -> str:
    """Return the name of the input. It has a folder of its own, since two models may give one name to two files."""
    return f"{name} (files)/{inner}"
