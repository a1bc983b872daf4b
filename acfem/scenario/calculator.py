"""Loads the ASE calculator that the user names on the command line, as `module:function`.

This runs the user's code, so the name never comes from a scenario file.
"""

import importlib
import runpy
import sys
from pathlib import Path
from typing import Any

from acfem.errors import InputError

_EXAMPLE = "as in --calculator mymodel:calculator"


def use_calculator(tables: dict[str, Any], name: str | None) -> dict[str, Any]:
    """Return the tables of a scenario file with this calculator as their potential, if one is named."""
    given = tables.get("potential", {})
    if not isinstance(given, dict):
        return tables
    if name is not None:
        _split(name)
        elements = {key: given[key] for key in ("element", "others") if key in given}
        return tables | {"potential": {"kind": "ase", "calculator": name} | elements}
    if "calculator" in given:
        raise InputError("potential.calculator: a scenario cannot run code. If you trust it, use --calculator.")
    return tables


def _split(name: str) -> tuple[str, str]:
    module, _, function = name.rpartition(":")
    if not (module and function.isidentifier()):
        raise InputError(f"--calculator: '{name}' is not of the form module:function, {_EXAMPLE}.")
    return module, function


def calculator_files(name: str | None) -> dict[str, Path]:
    """Return the Python file that defines the calculator, unless it belongs to an installed package."""
    if name is None:
        return {}
    module = _split(name)[0]
    file = Path(module if module.endswith(".py") else f"{module}.py")
    if module.endswith(".py") and not file.is_file():
        raise InputError(f"--calculator: there is no file {file}. Give its path from the current folder.")
    return {module: file} if file.is_file() else {}


def find_imported_file(name: str | None, files: dict[str, Path]) -> Path | None:
    """Return the file of a loaded calculator's module, if it was imported and so is not among the input files."""
    if name is None or (module := _split(name)[0]) in files:
        return None
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file) if file and Path(file).is_file() else None


def load_calculator(name: str | None, files: dict[str, Path]) -> Any:
    """Return what the named function returns when it is called without arguments."""
    if name is None:
        raise InputError(f"potential.kind: 'ase' needs a calculator. Name a function that returns one, {_EXAMPLE}.")
    module, function = _split(name)
    try:
        if not callable(found := _find(module, files.get(module), function)):
            raise InputError(f"--calculator: {module} has no function '{function}'. Define one that returns it.")
        calculator = found()
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"--calculator: {error}. Install it, or run acfem in the folder that holds it.") from None
    except (Exception, SystemExit) as error:  # the user's own code may raise anything
        raise InputError(f"--calculator: {name} failed with {error!r}. Call it in Python to find the cause.") from None
    if not hasattr(calculator, "get_forces"):
        raise InputError(f"--calculator: {name} returned {calculator!r:.60}. It must return an ASE calculator.")
    return calculator


def _find(module: str, file: Path | None, function: str) -> Any:
    """Return what the module defines under this name, or None. The modules beside it can be imported too."""
    if (folder := str((file.parent if file else Path()).resolve())) not in sys.path:
        sys.path.append(folder)
    if file is not None:
        return runpy.run_path(str(file)).get(function)
    return getattr(importlib.import_module(module), function, None)  # noqa: TID251  (this module is no layer of acfem)
