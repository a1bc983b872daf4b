"""Gives LAMMPS access to files whose paths it cannot read, such as those in a folder with an accented name."""

import re
import shutil
import tempfile
import weakref
from pathlib import Path

from acfem.errors import InputError
from acfem.formats.lammps.words import KEY, find_unreadable

_SPECIAL_CHARACTER = re.compile(r"[^\w/\\:.+-]", re.ASCII)


class PlainPaths:
    """Makes temporary links and files with ASCII names where they are needed. They last as long as this object."""

    def spell(self, path: Path) -> str:
        """Return a path to the same file or folder that LAMMPS can read in a command."""
        if find_unreadable(str(path)) is None:
            return str(path)
        if find_unreadable(path.name) is None:  # a link to the parent keeps the neighbouring files within reach
            return str(self._link(path.parent) / path.name)
        return str(self._link(path))

    def spell_as_word(self, path: Path) -> str:
        """Return a path to the same file that needs no quotes in any format."""
        return str(self._link(path) if _SPECIAL_CHARACTER.search(str(path)) else path)

    def write(self, name: str, content: bytes) -> Path:
        """Return a temporary file with this content, and with the extension of `name`."""
        try:
            (file := self._make_path(name)).write_bytes(content)
        except OSError as error:
            raise InputError(
                f"{KEY}: cannot write a temporary copy of '{name}' ({error.strerror}). Set TMPDIR to another folder."
            ) from None
        return file

    def _link(self, path: Path) -> Path:
        try:
            (link := self._make_path(path.name)).symlink_to(path, target_is_directory=path.is_dir())
        except OSError:
            raise InputError(
                f"{KEY}: LAMMPS cannot read the path {str(path)!r}. Move the file to a path of ASCII letters."
            ) from None
        return link

    def _make_path(self, name: str) -> Path:
        folder = tempfile.mkdtemp(prefix="acfem-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder, _SPECIAL_CHARACTER.sub("_", name))
