"""Writes files so that a reader sees either the old file or the new one, and never an incomplete file."""

import csv
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from acfem.errors import InputError
from acfem.formats.lock import holding_lock, require_lock_kept
from acfem.paths.monitor import SILENT, Monitor
from acfem.tables import Columns


@contextmanager
def reporting_write_errors(place: Path) -> Iterator[None]:
    """Turn an operating-system error in the `with` block into an InputError that names `place`.

    The block does not begin if another run has taken the folder over.
    """
    require_lock_kept(place)
    try:
        yield
    except OSError as error:
        raise InputError(f"{place}: cannot write there ({error.strerror}). Choose another place with --out.") from None


@contextmanager
def write_atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same extension, which replaces `path` at the end of the `with` block."""
    with reporting_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_name(f".{os.getpid()}.{path.name}")
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def lock_folder(folder: Path, monitor: Monitor = SILENT) -> Iterator[None]:
    """Create the folder and keep other runs out of it. A run that was killed does not keep it."""
    missing = list(takewhile(lambda path: not path.exists(), (folder, *folder.parents)))
    if not (existing := missing[-1].parent if missing else folder).is_dir():
        raise InputError(f"{existing}: this is a file, not a folder. Choose another place with --out.")
    try:
        with ExitStack() as stack:
            with reporting_write_errors(folder):
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(holding_lock(folder, monitor.announce))
            yield
    finally:
        for path in missing:
            with suppress(OSError):  # a folder that holds results is not empty, and so it stays
                path.rmdir()


def is_input(path: Path, inputs: Collection[Path]) -> bool:
    """Return whether the path leads to one of the input files, under whatever name."""
    return os.path.isfile(path) and any(os.path.isfile(file) and path.samefile(file) for file in inputs)


def require_not_inputs(paths: Iterable[Path], inputs: Collection[Path]) -> None:
    """Raise an InputError if one of the paths that are to be written is an input file."""
    for path in paths:
        if is_input(path, inputs):
            raise InputError(
                f"{path}: this file is an input, and the output would replace it. Choose another --out, or give the "
                "input another name."
            )


def require_absent(paths: list[Path], force: bool, inputs: Collection[Path] = ()) -> None:
    """Raise an InputError if one of the paths exists. With `force`, only a folder or an input file is an error."""
    require_not_inputs(paths, inputs)
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            raise InputError(f"{path}: a folder is in the way of this file. Move it, or choose another place.")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: it exists already. Choose another place, or replace it with --force.")


def write_csv(table: Columns, path: Path) -> None:
    """Write a table with its column names in the first row. NaN becomes an empty cell."""
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = zip(*(column.tolist() for column in table.values()), strict=True)
        csv.writer(file, lineterminator="\n").writerows(
            [_format_cell(value) for value in row] for row in (tuple(table), *rows)
        )


def _format_cell(value: Any) -> Any:
    """Return a value as it is written to a CSV file.

    A spreadsheet would execute text that starts like a formula, so such text gets a leading apostrophe.
    """
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value != value else value
