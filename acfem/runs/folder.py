"""The output folder of a run: which scenario it belongs to, and the checkpoints of the run in progress."""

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

from acfem.errors import AcfemError, InputError
from acfem.formats.files import reporting_write_errors, write_atomically
from acfem.formats.result_folder import read_header, require_free, store, write_json
from acfem.formats.text import read_bytes
from acfem.paths.monitor import Arrays, Monitor
from acfem.results.result import Result
from acfem.runs.output import write_views
from acfem.scenario.build import Files

CHECKPOINT_FORMAT = 1
_EFFORT_KEYS = ("tolerance", "seconds", "gigabytes")
_KEPT_SUFFIX = ".kept.npz"  # the suffix of a checkpoint that remains after its run has finished
_BEST_ANSWER_FILE = "best-so-far.json"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def fingerprint(scenario: dict[str, Any], files: Files) -> str:
    """Return a hash of what is computed: the scenario without its [output], and the content of its input files."""
    contents = {name: _digest(read_bytes(path)) for name, path in files.items()}
    return _digest(json.dumps([scenario | {"output": None}, contents], sort_keys=True).encode())


def _replace_effort(scenario: dict[str, Any], effort: dict[str, Any]) -> dict[str, Any]:
    """Return the scenario with its tolerance and its limits on time and memory replaced by those in `effort`."""
    study = {key: value for key, value in scenario["study"].items() if key not in _EFFORT_KEYS}
    return scenario | {"study": study | {key: effort[key] for key in _EFFORT_KEYS if key in effort}}


class Folder(Monitor):
    """An output folder that is reserved for one scenario, and keeps the checkpoints of that scenario.

    The caller must hold the lock of the folder. A scenario counts as the same when only its budget or its tolerance
    changes, so that the run continues from what is stored. Progress is passed on to `listener`, and `interval` is the
    minimum time between checkpoints in seconds. `earlier_files` are those of the `files` that earlier releases counted
    in the fingerprint.
    """

    def __init__(
        self,
        path: Path,
        scenario: dict[str, Any],
        files: Files,
        force: bool,
        listener: Monitor,
        interval: float = 1.0,
        *,
        earlier_files: Files | None = None,
    ) -> None:
        self.path, self._listener, self._interval = path, listener, interval
        self._checkpoints, self._last_written = path / "checkpoints", time.monotonic()
        earlier = read_header(path)
        self.identity, *released = self._list_fingerprints(scenario, files, earlier)
        if earlier_files is not None and earlier_files != files:
            released += self._list_fingerprints(scenario, earlier_files, earlier)
        present = {file.name.split("-")[0] for file in self._list_checkpoints()} | (
            {earlier["fingerprint"]} if earlier else set()
        )
        self._aliases = [self.identity, *(name for name in released if name in present)]
        self._force = force
        if not self._force and present - set(self._aliases):
            what = "results" if earlier and earlier["fingerprint"] not in self._aliases else "checkpoints"
            raise InputError(
                f"{path}: it holds the {what} of a different scenario. "
                "Choose another --out, or replace them with --force."
            )
        require_free(path, self._aliases, force)

    @staticmethod
    def _list_fingerprints(scenario: dict[str, Any], files: Files, earlier: dict[str, Any] | None) -> list[str]:
        """Return the fingerprint of the scenario, followed by those that release 1.0 may have given to it.

        Release 1.0 included the budget and the tolerance in the fingerprint.
        """
        study, stored = scenario["study"], ((earlier or {}).get("scenario") or {}).get("study", {})
        if "sweep" in scenario:  # the finished points of a sweep are valid for one tolerance only
            return [fingerprint(s, files) for s in (scenario, _replace_effort(scenario, {"seconds": 600.0} | study))]
        efforts = [{"tolerance": "any"} if "tolerance" in study else {}, study, {"seconds": 600.0} | study, stored]
        return [fingerprint(_replace_effort(scenario, effort), files) for effort in efforts]

    def _list_checkpoints(self) -> list[Path]:
        """Return the checkpoint files of all scenarios in the folder."""
        return list(self._checkpoints.glob(f"{'[0-9a-f]' * 16}-{'[0-9a-f]' * 16}.*"))

    def checkpoint_path(self, key: str, suffix: str = ".npz") -> Path:
        """Return the path to which the checkpoint with this key is written."""
        return self._checkpoints / f"{self.identity}-{_digest(key.encode())}{suffix}"

    def progress(self, text: str) -> None:
        self._listener.progress(text)

    def announce(self, text: str) -> None:
        self._listener.announce(text)

    def expect(self, seconds: float) -> None:
        self._listener.expect(seconds)

    def best_so_far(self, values: dict[str, float | None]) -> None:
        with suppress(InputError):
            write_json({"format": CHECKPOINT_FORMAT} | values, self.path / "checkpoints" / _BEST_ANSWER_FILE)
        self._listener.best_so_far(values)

    def store(self, key: str, state: Callable[[], Arrays]) -> None:
        """Write a checkpoint, unless the last one was written too recently."""
        if (began := time.monotonic()) - self._last_written >= self._interval:
            self._write(key, state)
            self._last_written = time.monotonic()
            self._interval = max(
                self._interval, 20 * (self._last_written - began)
            )  # checkpoints take at most 5% of the time

    def keep(self, key: str, state: Callable[[], Arrays]) -> None:
        """Write a checkpoint that remains after the run has finished."""
        self._write(key, state, _KEPT_SUFFIX)

    def _write(self, key: str, state: Callable[[], Arrays], suffix: str = ".npz") -> None:
        arrays: dict[str, Any] = state()
        with (
            suppress(InputError),
            write_atomically(self.checkpoint_path(key, suffix)) as temporary,
        ):  # a full disk need not end the run
            np.savez(temporary, format=CHECKPOINT_FORMAT, **arrays)

    def find_checkpoint(self, key: str, *suffixes: str) -> Path:
        """Return the path of a stored checkpoint, under whichever fingerprint of this scenario it exists."""
        names = [f"{alias}-{_digest(key.encode())}{suffix}" for alias in self._aliases for suffix in suffixes]
        return self._checkpoints / next((name for name in names if (self._checkpoints / name).exists()), names[0])

    def recall(self, key: str) -> Arrays | None:
        """Return the arrays of a checkpoint, or None if it is missing or damaged."""
        file = self.find_checkpoint(key, _KEPT_SUFFIX, ".npz")
        try:
            with np.load(file) as data:
                arrays = dict(data)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None  # that part of the study is then computed again
        if arrays.pop("format", None) != CHECKPOINT_FORMAT:
            raise InputError(f"{file}: a newer acfem wrote this checkpoint. Upgrade acfem, or delete the file.")
        return arrays

    def finish(self, result: Result, output: dict[str, bool], keep_checkpoints: bool = False) -> None:
        """Write the result, and delete the checkpoints that a later run cannot use.

        If the writing fails, the error that is raised carries the result.
        """
        self.progress("writing the results")
        try:
            store(result, self.path, partial(write_views, result, output), self._force, self._aliases)
        except Exception as cause:  # the answer must reach the user, whatever has failed
            error = (
                cause
                if isinstance(cause, AcfemError)
                else InputError(
                    f"{self.path}: the results could not be written ({type(cause).__name__}: {cause}). "
                    "Switch off the keys of [output] one by one."
                )
            )
            error.result = result
            raise error from None
        keep_checkpoints |= result.values.get("tolerance_met") is False
        with reporting_write_errors(self.path):
            for file in (*self._list_checkpoints(), *self._checkpoints.glob(f".*.{self.identity}-*")):
                wanted = keep_checkpoints or file.name.endswith(_KEPT_SUFFIX)
                if not (wanted and file.name.split("-")[0] in self._aliases):
                    file.unlink()
            (self._checkpoints / _BEST_ANSWER_FILE).unlink(missing_ok=True)
        with suppress(OSError):
            self._checkpoints.rmdir()
