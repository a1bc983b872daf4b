"""Writing files so that a reader sees the old one or the new one, never a part."""

import csv
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from acfem.errors import InputError
from acfem.results.tables import Table

_LOCK = ".acfem.lock"


@contextmanager
def reporting_write_errors(place: Path) -> Iterator[None]:
    """Turns the system's refusal to write into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{place}: cannot write there ({error.strerror}). Choose another place with --out.") from None


@contextmanager
def write_atomically(path: Path) -> Iterator[Path]:
    """A temporary path with the same ending, which replaces `path` once it is written."""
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
def lock_folder(folder: Path) -> Iterator[None]:
    """Creates the folder and keeps other runs out of it. The system frees the lock of a run that is killed."""
    lock, missing = (
        FileLock(folder / _LOCK, timeout=0),
        list(takewhile(lambda path: not path.exists(), (folder, *folder.parents))),
    )
    if not (existing := missing[-1].parent if missing else folder).is_dir():
        raise InputError(f"{existing}: this is a file, not a folder. Choose another place with --out.")
    with reporting_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{folder}: another run is using this folder. Wait for it, or choose another --out."
            ) from None
        except NotImplementedError:  # some cluster file systems have no locks
            pass
    try:
        yield
    finally:
        with suppress(OSError):  # Windows keeps a file that is open
            (folder / _LOCK).unlink()
        lock.release()
        for path in missing:
            with suppress(OSError):  # it holds results now
                path.rmdir()


def require_absent(paths: list[Path], force: bool) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            raise InputError(f"{path}: a folder is in the way of this file. Move it, or choose another place.")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: it exists already. Choose another place, or replace it with --force.")


def write_csv(table: Table, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = zip(*(column.tolist() for column in table.values()), strict=True)
        csv.writer(file, lineterminator="\n").writerows(
            [_cell(value) for value in row] for row in (tuple(table), *rows)
        )


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; a leading apostrophe keeps it text."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value != value else value
