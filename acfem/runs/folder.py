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

from acfem.errors import AcfemError, InputError
from acfem.formats.files import reporting_write_errors, write_atomically
from acfem.formats.result_folder import read_header, require_free, store, write_json
from acfem.formats.text import read_bytes
from acfem.paths.monitor import Arrays, Monitor
from acfem.results.result import Result
from acfem.runs.output import write_views
from acfem.scenario.build import Files

CHECKPOINT_FORMAT = 1
_EFFORT = ("tolerance", "seconds", "gigabytes")
_KEPT = ".kept.npz"  # the ending of a checkpoint that outlives its run
_BEST = "best-so-far.json"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def fingerprint(scenario: dict[str, Any], files: Files) -> str:
    """Identifies what is computed: the scenario apart from its [output], and the content of its files."""
    contents = {name: _digest(read_bytes(path)) for name, path in files.items()}
    return _digest(json.dumps([scenario | {"output": None}, contents], sort_keys=True).encode())


def _with_effort(scenario: dict[str, Any], effort: dict[str, Any]) -> dict[str, Any]:
    """With other values for the keys that say only how hard to work."""
    study = {key: value for key, value in scenario["study"].items() if key not in _EFFORT}
    return scenario | {"study": study | {key: effort[key] for key in _EFFORT if key in effort}}


class Folder(Monitor):
    """Claims a `locked` folder for one scenario, and keeps that scenario's checkpoints in it.

    A scenario stays the same when its budget or its tolerance changes, so that it goes on from what is there.
    `earlier_files` are those of the `files` that earlier releases counted in the fingerprint.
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
        self._checkpoints, self._last = path / "checkpoints", time.monotonic()
        earlier = read_header(path)
        self.identity, *released = self._identities(scenario, files, earlier)
        if earlier_files is not None and earlier_files != files:
            released += self._identities(scenario, earlier_files, earlier)
        present = {file.name.split("-")[0] for file in self._own_files()} | (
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
    def _identities(scenario: dict[str, Any], files: Files, earlier: dict[str, Any] | None) -> list[str]:
        """This scenario's, and then those of release 1.0, which counted the budget and the tolerance in."""
        study, stored = scenario["study"], ((earlier or {}).get("scenario") or {}).get("study", {})
        if "sweep" in scenario:  # its finished points hold for one tolerance only
            return [fingerprint(s, files) for s in (scenario, _with_effort(scenario, {"seconds": 600.0} | study))]
        efforts = [{"tolerance": "any"} if "tolerance" in study else {}, study, {"seconds": 600.0} | study, stored]
        return [fingerprint(_with_effort(scenario, effort), files) for effort in efforts]

    def _own_files(self) -> list[Path]:
        return list(self._checkpoints.glob(f"{'[0-9a-f]' * 16}-{'[0-9a-f]' * 16}.*"))

    def checkpoint(self, key: str, suffix: str = ".npz") -> Path:
        return self._checkpoints / f"{self.identity}-{_digest(key.encode())}{suffix}"

    def progress(self, text: str) -> None:
        self._listener.progress(text)

    def best_so_far(self, values: dict[str, float | None]) -> None:
        with suppress(InputError):
            write_json({"format": CHECKPOINT_FORMAT} | values, self.path / "checkpoints" / _BEST)
        self._listener.best_so_far(values)

    def store(self, key: str, state: Callable[[], Arrays]) -> None:
        if (began := time.monotonic()) - self._last >= self._interval:
            self._write(key, state)
            self._last = time.monotonic()
            self._interval = max(self._interval, 20 * (self._last - began))  # spend at most 5% on checkpoints

    def keep(self, key: str, state: Callable[[], Arrays]) -> None:
        self._write(key, state, _KEPT)

    def _write(self, key: str, state: Callable[[], Arrays], suffix: str = ".npz") -> None:
        arrays: dict[str, Any] = state()
        with (
            suppress(InputError),
            write_atomically(self.checkpoint(key, suffix)) as temporary,
        ):  # a full disk need not end the run
            np.savez(temporary, format=CHECKPOINT_FORMAT, **arrays)

    def stored(self, key: str, *suffixes: str) -> Path:
        """The file of a checkpoint, under whichever of this scenario's identities it exists."""
        names = [f"{alias}-{_digest(key.encode())}{suffix}" for alias in self._aliases for suffix in suffixes]
        return self._checkpoints / next((name for name in names if (self._checkpoints / name).exists()), names[0])

    def recall(self, key: str) -> Arrays | None:
        file = self.stored(key, _KEPT, ".npz")
        try:
            with np.load(file) as data:
                arrays = dict(data)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None  # none, or damaged: compute that part again
        if arrays.pop("format", None) != CHECKPOINT_FORMAT:
            raise InputError(f"{file}: a newer acfem wrote this checkpoint. Upgrade acfem, or delete the file.")
        return arrays

    def finish(self, result: Result, output: dict[str, bool], keep_checkpoints: bool = False) -> None:
        self.progress("writing the results")
        try:
            store(result, self.path, partial(write_views, result, output), self._force, self._aliases)
        except Exception as cause:  # whatever it is, the answer must reach the user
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
            for file in (*self._own_files(), *self._checkpoints.glob(f".*.{self.identity}-*")):
                wanted = keep_checkpoints or file.name.endswith(_KEPT)
                if not (wanted and file.name.split("-")[0] in self._aliases):
                    file.unlink()
            (self._checkpoints / _BEST).unlink(missing_ok=True)
        with suppress(OSError):
            self._checkpoints.rmdir()
