"""Gives LAMMPS access to files whose paths it cannot read, such as those in a folder with an accented name."""

import re
import shutil
import tempfile
import weakref
from pathlib import Path

from acfem.errors import InputError
from acfem.formats.lammps.words import KEY, find_unreadable


class PlainPaths:
    """Makes temporary symbolic links with ASCII names where they are needed. They last as long as this object."""

    def spell(self, path: Path) -> str:
        """Return a path to the same file or folder that LAMMPS can read."""
        if find_unreadable(str(path)) is None:
            return str(path)
        try:
            folder = Path(tempfile.mkdtemp(prefix="acfem-"))
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            if find_unreadable(path.name) is None:  # a link to the parent keeps the neighbouring files within reach
                (folder / "link").symlink_to(path.parent, target_is_directory=True)
                return str(folder / "link" / path.name)
            link = folder / re.sub("[^ -~]", "_", path.name)
            link.symlink_to(path)
        except OSError:
            raise InputError(
                f"{KEY}: LAMMPS cannot read the path {str(path)!r}. Move the file to a path of ASCII characters."
            ) from None
        return str(link)
