"""Keeps the user's calculator loaded in a worker, which runs it in the folder where the user has started acfem."""

import importlib
import os
import socket
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acfem.errors import AcfemError, InputError
from acfem.formats.text import read_bytes
from acfem.runs.needs import Needs
from acfem.scenario.build import Files
from acfem.scenario.calculator import load_calculator, read_call, reusing_calculator
from acfem.setbacks import recording_setbacks


@dataclass(frozen=True)
class _Loaded:
    run: str
    calculator: Any
    folder: Path  # the current folder of its jobs
    is_at_home: bool  # whether it has come from the user's own files, on the user's machine
    imports: ExitStack  # closing this forgets the user's modules


_loaded: list[_Loaded] = []  # It has at most one entry, since two large models may not fit in the memory.
_ONE_AT_A_TIME = threading.Lock()  # The threads of a Dask worker share the calculator and the current folder.


@contextmanager
def hosting_calculator(needs: Needs, files: Files) -> Iterator[None]:
    """Give the job in the `with` block the calculator of its run, which is loaded only for the first such job."""
    with _ONE_AT_A_TIME:
        if not (_loaded and _loaded[0].run == needs.run):
            unload_calculator()
            _loaded.append(_load(needs, files))
        with chdir(_loaded[0].folder), reusing_calculator(_loaded[0].calculator), recording_setbacks() as setbacks:
            try:
                yield
            except AcfemError as error:
                if not _loaded[0].is_at_home and isinstance(error.__cause__, OSError | ImportError):
                    raise _explain_what_to_copy(needs, error) from None
                raise
            finally:
                if any(setback.kind == "passing" for setback in setbacks):  # the failure may have damaged the model
                    unload_calculator()


def unload_calculator() -> None:
    while _loaded:
        _loaded.pop().imports.close()


def _load(needs: Needs, files: Files) -> _Loaded:
    """Load the calculator from the first place where that succeeds."""
    module, errors = read_call(needs.calculator).module, list[tuple[InputError, bool]]()
    for folder, file in _list_places(Path(needs.folder), module, files.get(module)):
        is_original = folder == Path(needs.folder) and (file is None or file != files[module])
        is_at_home = is_original and socket.gethostname() == needs.host
        with ExitStack() as imports, chdir(folder):
            folders = folder, folder if file is None else file.parent.resolve()
            imports.callback(_forget_imports, folders, set(sys.modules), list(sys.path))
            importlib.invalidate_caches()
            if not is_at_home:  # the user may have copied the other modules to this folder
                sys.path.append(str(folder))
            try:
                calculator = load_calculator(needs.calculator, {} if file is None else {module: file})
                return _Loaded(needs.run, calculator, folder, is_at_home, imports.pop_all())
            except InputError as error:
                errors.append((error, is_at_home))
    first, is_at_home = errors[0]
    raise first if is_at_home else _explain_what_to_copy(needs, first)


def _list_places(home: Path, module: str, sent: Path | None) -> list[tuple[Path, Path | None]]:
    """Return each folder in which to try the calculator, with the file of its module unless that is imported.

    The user's folder comes before the worker's own. The file that was `sent` serves only if neither has an equal one.
    """
    folders = [folder for folder in dict.fromkeys([home, Path.cwd()]) if os.access(folder, os.X_OK) and folder.is_dir()]
    if sent is None:
        return [(folder, None) for folder in folders]
    names = Path(module).with_name(sent.name), sent.name
    places = dict.fromkeys((folder, folder / name) for folder in folders for name in names)
    equal = [(folder, file) for folder, file in places if os.path.isfile(file) and read_bytes(file) == read_bytes(sent)]
    return [*equal] or [(folder, sent) for folder in reversed(folders)]


def _forget_imports(folders: Collection[Path], before: Collection[str], path: Collection[str]) -> None:
    """Forget the modules from the folders, which may change before the next run.

    Those that were loaded `before` stay, and so do the entries of the earlier search `path`.
    """
    sys.path[:] = [entry for entry in sys.path if entry in path or Path(entry) not in folders]
    for name, module in sys.modules.copy().items():
        if (top := name.partition(".")[0]) not in before:
            file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
            if any(file == folder / f"{top}.py" or file.is_relative_to(folder / top) for folder in folders):
                del sys.modules[name]


def _explain_what_to_copy(needs: Needs, error: AcfemError) -> InputError:
    cause = f"{type(error.__cause__).__name__}: {error.__cause__}" if error.__cause__ else str(error)
    source = read_call(needs.calculator).module
    folder = Path(needs.folder, source).parent if source.endswith(".py") else needs.folder
    return InputError(
        f"--calculator: it fails in a worker on {socket.gethostname()} ({cause}). Copy the modules and files that it "
        f"uses from {folder} to the same place on every worker's machine, or to the folder in which each worker "
        "starts. Install the same packages there, and leave the files unchanged during a run."
    )
