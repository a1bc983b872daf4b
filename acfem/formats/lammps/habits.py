"""Tells the driver what the libraries behind the pair styles of a script do differently from LAMMPS itself."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from acfem.errors import InputError
from acfem.formats.lammps.arguments import find_inputs
from acfem.formats.lammps.files import make_exists
from acfem.formats.lammps.pairs import Clause
from acfem.formats.lammps.script import Script
from acfem.formats.lammps.styles import has_own_reader
from acfem.formats.lammps.words import KEY
from acfem.potentials.lammps_setup import Habits

_RELOADING_STYLES = ("mlip", "nep")  # they read their model again whenever LAMMPS sets up a run


def find_habits(script: Script, names: Sequence[str | None], files: Mapping[str, Path]) -> Habits:
    """Return the habits of the styles. `names` holds the element of each atom type."""
    styles = [clause for clause in script.active_clauses if clause.command == "pair_style"]
    exclusive = [clause.style for clause in styles if _holds_one_model(clause)]
    if repeated := [style for style in exclusive if exclusive.count(style) > 1]:
        raise InputError(
            f"{KEY}: `{repeated[0]}` is a sub-style twice, but its library holds only one model at a time. Join the "
            "models in one file."
        )
    has_library = any(has_own_reader(c.style) and find_inputs(c, make_exists(files)) for c in script.clauses)
    return Habits(
        library_input=_hash_input(script, names, files) if has_library else "",
        reloads=any(clause.style in _RELOADING_STYLES for clause in styles),
        uses_python=any(c.style == "mliap" and {"unified", "mliappy"} & {*c.arguments} for c in script.clauses),
        exclusive_libraries=exclusive,
    )


def _holds_one_model(clause: Clause) -> bool:
    """QUIP keeps its model in a global variable. So does MLIP 2, which is the version that takes a settings file."""
    return clause.style == "quip" or (clause.style == "mlip" and "=" not in "".join(clause.arguments))


def _hash_input(script: Script, names: Sequence[str | None], files: Mapping[str, Path]) -> str:
    parts = [repr((script, names))]
    for path in filter(lambda path: os.access(path, os.R_OK), files.values()):
        with path.open("rb") as file:
            parts += [path.name, hashlib.file_digest(file, "sha256").hexdigest()]
    return hashlib.sha256(repr(parts).encode()).hexdigest()
