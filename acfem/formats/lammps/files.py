"""Finds the files that LAMMPS lines name, and puts their paths into the lines."""

import fnmatch
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from acfem.errors import InputError
from acfem.formats.eam_file import find_file
from acfem.formats.lammps.arguments import DEFAULT_FOLDERS, Exists, Role, find_inputs, split_key
from acfem.formats.lammps.inner_files import find_inner_files
from acfem.formats.lammps.pairs import Clause
from acfem.formats.lammps.words import KEY

# A folder of n2p2 often holds training data as well, which are large and which LAMMPS does not read.
_N2P2_FILES = ("input.nn", "scaling.data", "weights*.data")
# A model has at most a few hundred files. A larger folder has been named by mistake, and reading it would take long.
_MOST_ENTRIES = 2000


def find_files(clauses: Iterable[Clause], beside: Path) -> dict[str, Path]:
    """Return the input files by the names that the lines use. A file in a named folder has the key `folder/file`.

    The files that a model names inside itself are among them.
    """

    def exists(name: str) -> bool:
        return _search(name, beside) is not None or _search_folder(name, beside) is not None

    files: dict[str, Path] = {}
    for clause in clauses:
        for position, role in find_inputs(clause, exists).items():
            name = split_key(clause, clause.arguments[position], exists)[1]
            file = _search(name, beside) if role is not Role.FOLDER else None
            if file is None and role is not Role.FILE and (folder := _search_folder(name, beside)) is not None:
                files |= _list_folder(name, folder, clause.style in DEFAULT_FOLDERS)
            elif role is Role.FOLDER:
                raise InputError(
                    f"{KEY}: the folder '{name}' of {clause.style} is not in {beside.resolve()}. Put it beside the "
                    "scenario, or give its path after the keyword `dir`."
                )
            elif "." in name or (file is not None and file == beside / name):
                files[name] = file or find_file(name, beside, KEY)
            # A name without a dot is an input only if it is beside the scenario, because the fingerprints of stored
            # runs depend on this. Elsewhere it is found when the potential is built.
            elif _search(name, Path()) is None:
                files[name] = find_file(name, beside, KEY)
            if name in files and files[name].is_symlink():
                files[name] = _make_absolute(files[name])  # a worker's copy gets this name
            if file is not None:
                files |= find_inner_files(clause, name, file, beside)
    return files


def _search(name: str, beside: Path) -> Path | None:
    try:
        return find_file(name, beside, KEY)
    except InputError:
        return None


def _search_folder(name: str, beside: Path) -> Path | None:
    places = [beside, *map(Path, filter(None, os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep)))]
    folders = [place / os.path.expanduser(name) for place in places]
    return next((folder for folder in folders if name and os.path.isdir(folder)), None)


def _list_folder(name: str, folder: Path, is_n2p2: bool) -> dict[str, Path]:
    files = {
        _folder_prefix(name) + file.relative_to(folder).as_posix(): file
        for file in _walk(name, folder, is_n2p2)
        if file.is_file() and (not is_n2p2 or any(fnmatch.fnmatch(file.name, pattern) for pattern in _N2P2_FILES))
    }
    if not files:
        wanted = f"none of the files {', '.join(_N2P2_FILES)}" if is_n2p2 else "no file"
        raise InputError(f"{KEY}: the folder '{name}' holds {wanted}. Name the folder of the model.")
    return dict(sorted(files.items()))


def _walk(name: str, folder: Path, is_n2p2: bool) -> Iterator[Path]:
    """Yield the files of a model, without hidden files and without those of other models in subfolders of n2p2."""
    count = 0
    for parent, subfolders, names in os.walk(folder):
        wanted = "nnp-data-*" if is_n2p2 else "[!.]*"  # the former are the members of a committee
        subfolders[:] = [sub for sub in fnmatch.filter(subfolders, wanted) if sub != "__pycache__"]
        count += len(subfolders) + (0 if is_n2p2 else len(names))
        if count > _MOST_ENTRIES:
            raise InputError(
                f"{KEY}: the folder '{name}' has over {_MOST_ENTRIES} entries. Name the model's own folder."
            )
        yield from (Path(parent, file) for file in names if not file.startswith("."))


def _folder_prefix(name: str) -> str:
    return name.rstrip("/") + "/"


def make_exists(files: Mapping[str, Path]) -> Exists:
    """Return the test of whether a name is among these inputs. It needs no access to the scenario's folder."""
    return lambda name: name in files or (name != "" and any(key.startswith(_folder_prefix(name)) for key in files))


def locate_input(name: str, files: Mapping[str, Path]) -> Path:
    """Return the absolute path of the file or the folder with this name."""
    if name in files:
        return _make_absolute(files[name])
    for key, file in files.items():
        if name and key.startswith(prefix := _folder_prefix(name)):
            return _make_absolute(file.absolute().parents[key.removeprefix(prefix).count("/")])
    return _make_absolute(find_file(name, Path(), KEY))


def _make_absolute(path: Path) -> Path:
    """Keep the name of a symbolic link if it has an extension, since many styles tell the format by that."""
    return path.parent.resolve() / path.name if path.suffix else path.resolve()
