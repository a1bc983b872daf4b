"""An output folder: whose results it holds, and the checkpoints of a run in progress."""

import hashlib
import json
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from acfem.errors import InputError
from acfem.formats.files import atomic, require_absent, writable
from acfem.formats.result_folder import FILE_NAMES, header, store
from acfem.formats.text import read_bytes
from acfem.paths.monitor import Arrays, Monitor
from acfem.results.result import Result
from acfem.runs.output import write_views
from acfem.scenario.build import Files

CHECKPOINT_FORMAT = 1


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def fingerprint(scenario: dict[str, Any], files: Files) -> str:
    """Identifies what is computed: the scenario apart from its [output], and the content of its files."""
    contents = {name: _digest(read_bytes(path)) for name, path in files.items()}
    return _digest(json.dumps([scenario | {"output": None}, contents], sort_keys=True).encode())


class Folder(Monitor):
    """Claims a folder for one scenario, and keeps that scenario's checkpoints in it."""

    def __init__(self, path: Path, identity: str, force: bool, listener: Monitor, interval: float = 1.0) -> None:
        self.path, self.identity, self._listener, self._interval = path, identity, listener, interval
        self._checkpoints, self._last = path / "checkpoints", time.monotonic()
        self._writing = self.checkpoint("writing", ".json")
        existing = next(parent for parent in (path, *path.absolute().parents) if parent.exists())
        if not existing.is_dir():
            raise InputError(f"{existing}: this is a file, not a folder. Choose another place with --out.")
        self._force = force or self._writing.exists()  # files of an interrupted write are our own
        earlier = header(path)
        foreign = any(file.name.split("-")[0] != identity for file in self._own_files())
        if not self._force and (foreign or (earlier is not None and earlier["fingerprint"] != identity)):
            raise InputError(
                f"{path}: it holds the {'checkpoints' if foreign else 'results'} of a different scenario. "
                "Choose another --out, or replace them with --force."
            )
        ours = ["result.json", *earlier["files"]] if earlier else []
        require_absent([path / name for name in FILE_NAMES if name not in ours], self._force)  # now, not after the run

    def _own_files(self) -> list[Path]:
        return list(self._checkpoints.glob(f"{'[0-9a-f]' * 16}-{'[0-9a-f]' * 16}.*"))

    def checkpoint(self, key: str, suffix: str = ".npz") -> Path:
        return self._checkpoints / f"{self.identity}-{_digest(key.encode())}{suffix}"

    def progress(self, text: str) -> None:
        self._listener.progress(text)

    def store(self, key: str, state: Callable[[], Arrays]) -> None:
        if (began := time.monotonic()) - self._last >= self._interval:
            arrays: dict[str, Any] = state()
            with atomic(self.checkpoint(key)) as temporary:
                np.savez(temporary, format=CHECKPOINT_FORMAT, **arrays)
            self._last = time.monotonic()
            self._interval = max(self._interval, 20 * (self._last - began))  # spend at most 5% on checkpoints

    def recall(self, key: str) -> Arrays | None:
        try:
            with np.load(self.checkpoint(key)) as data:
                arrays = dict(data)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None  # none, or damaged: compute that part again
        if arrays.pop("format", None) != CHECKPOINT_FORMAT:
            raise InputError(
                f"{self.checkpoint(key)}: a newer acfem wrote this checkpoint. Upgrade acfem, or delete the file."
            )
        return arrays

    def finish(self, result: Result, output: dict[str, bool], keep_checkpoints: bool = False) -> None:
        def begin() -> None:
            with atomic(self._writing) as temporary:
                temporary.write_text(json.dumps({"format": CHECKPOINT_FORMAT}))

        self.progress("writing the results")
        store(result, self.path, partial(write_views, result, output), self._force, self.identity, begin)
        with writable(self.path):
            for file in (*self._own_files(), *self._checkpoints.glob(f".*.{self.identity}-*")):
                if not (keep_checkpoints and file.name.startswith(self.identity)) or file == self._writing:
                    file.unlink()
        with suppress(OSError):
            self._checkpoints.rmdir()
