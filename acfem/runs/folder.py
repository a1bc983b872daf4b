"""The output folder of a run in progress, which takes its checkpoints and at last its result."""

import time
import zipfile
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from acfem.errors import AcfemError, InputError
from acfem.formats.files import reporting_write_errors, write_atomically
from acfem.formats.result_folder import FORMAT, Claim, store, write_json
from acfem.paths.cache import Arrays, Store
from acfem.paths.monitor import Monitor
from acfem.results.result import Result
from acfem.runs.identity import digest
from acfem.runs.output import write_views
from acfem.runs.ownership import BEST_ANSWER_FILE, CHECKPOINTS, remove_checkpoints, take_folder, write_origin
from acfem.setbacks import is_undisturbed
from acfem.version import __version__

_KEPT_SUFFIX = ".kept.npz"  # the suffix of a checkpoint that remains after its run has finished
_FIRST_INTERVAL = 1.0  # seconds between two checkpoints, unless they take long to write


class Folder(Store):
    """An output folder that is reserved for one scenario, and keeps the checkpoints of that scenario.

    The caller must hold the lock of the folder. `output` is the table [output],
    and `subfolders` names the places where the studies of a sweep or a screen may be.
    """

    def __init__(
        self, path: Path, claim: Claim, output: dict[str, bool], monitor: Monitor, subfolders: Collection[str] = ()
    ) -> None:
        self.path, self._output, self.monitor = path, output, monitor
        self.claim = take_folder(path, claim, output, subfolders)
        self._interval, self._last_written, self._has_origin = _FIRST_INTERVAL, time.monotonic(), False

    def checkpoint_path(self, key: str, suffix: str) -> Path:
        """Return the path of the checkpoint with this key. Another version of acfem uses another path."""
        name = f"{self.claim.fingerprints[0]}-{digest(f'{__version__} {key}'.encode())}{suffix}"
        return self.path / CHECKPOINTS / name

    def prepare_checkpoint(self, key: str, suffix: str) -> Path:
        """Return the path to which a checkpoint may now be written."""
        if not self._has_origin:
            write_origin(self.path, self.claim)
            self._has_origin = True
        return self.checkpoint_path(key, suffix)

    def keep_best(self, values: dict[str, float | None]) -> None:
        with suppress(InputError):  # a full disk need not end the run
            write_json({"format": FORMAT} | values, self.path / CHECKPOINTS / BEST_ANSWER_FILE)

    def offer(self, key: str, state: Callable[[], Arrays]) -> None:
        """Write a checkpoint, unless the last one was written too recently."""
        if (began := time.monotonic()) - self._last_written >= self._interval:
            self._write(key, state, ".npz")
            self._last_written = time.monotonic()
            # Checkpoints take at most 5% of the time.
            self._interval = max(self._interval, 20 * (self._last_written - began))

    def keep(self, key: str, state: Callable[[], Arrays]) -> None:
        """Write a checkpoint that remains after the run has finished."""
        self._write(key, state, _KEPT_SUFFIX)

    def _write(self, key: str, state: Callable[[], Arrays], suffix: str) -> None:
        if not is_undisturbed():  # a later run would inherit what a passing failure or a small budget has caused
            return
        arrays: dict[str, Any] = state()
        # A full disk need not end the run.
        with suppress(InputError), write_atomically(self.prepare_checkpoint(key, suffix)) as temporary:
            np.savez(temporary, **arrays)

    def recall(self, key: str) -> Arrays | None:
        """Return the arrays of a checkpoint. If it is missing or damaged, return None, so that it is computed again."""
        for suffix in (_KEPT_SUFFIX, ".npz"):
            with (
                suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
                np.load(self.checkpoint_path(key, suffix)) as data,
            ):
                return dict(data)
        return None

    def finish(self, result: Result, keep_checkpoints: bool = False) -> None:
        """Write the result, and delete the checkpoints that a later run cannot use.

        If the writing fails, the error that is raised carries the result.
        """
        self.monitor.progress("writing the results")
        try:
            store(result, self.path, partial(write_views, result, self._output), self.claim)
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
        self.claim, self._has_origin = replace(self.claim, fingerprints=self.claim.fingerprints[:1]), False
        keep_checkpoints |= result.values.get("tolerance_met") is False
        with reporting_write_errors(self.path):
            if remove_checkpoints(self.path, (".npz", ".json") if keep_checkpoints else (_KEPT_SUFFIX,)):
                write_origin(self.path, self.claim)
