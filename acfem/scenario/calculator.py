"""Loads the ASE calculator that the user names on the command line, as `module:function` or `module:function(...)`.

This runs the user's code, so the name never comes from a scenario file.
"""

import ast
import importlib
import os
import re
import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from acfem.errors import InputError

_EXAMPLE = "as in --calculator mymodel:calculator"
_NAME = re.compile(r"(.+?):((?!\d)\w+(?:\.\w+)*)\s*(\(.*)?", re.DOTALL)
_REUSED: ContextVar[Any] = ContextVar("calculator", default=None)


class Call(NamedTuple):
    """The parts of the name of a calculator."""

    module: str
    function: str  # It may be dotted, as for a method of a class.
    arguments: list[Any]
    keywords: dict[str, Any]


def use_calculator(tables: dict[str, Any], name: str | None) -> dict[str, Any]:
    """Return the tables of a scenario file with this calculator as their potential, if one is named."""
    given = tables.get("potential", {})
    if not isinstance(given, dict):
        return tables
    if name is not None:
        read_call(name)
        elements = {key: given[key] for key in ("element", "others") if key in given}
        return tables | {"potential": {"kind": "ase", "calculator": name} | elements}
    if "calculator" in given:
        raise InputError("potential.calculator: a scenario cannot run code. If you trust it, use --calculator.")
    return tables


def read_call(name: str) -> Call:
    """Return the parts of a name such as ``mace.calculators:mace_mp(model='medium')``."""
    if (match := _NAME.fullmatch(name)) is None:
        raise InputError(f"--calculator: '{name}' is not of the form module:function, {_EXAMPLE}.")
    try:
        call = ast.parse(f"function{match[3] or '()'}", mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError
        keywords = {keyword.arg or "**": ast.literal_eval(keyword.value) for keyword in call.keywords}
        return Call(match[1], match[2], [ast.literal_eval(value) for value in call.args], keywords)
    except (SyntaxError, ValueError, TypeError):
        raise InputError(
            f"--calculator: cannot read the arguments {match[3]}. Give plain values, with text in quotes, as in "
            "\"mymodel:calculator(size='small')\". For anything else, write a function that returns the calculator."
        ) from None


def calculator_files(name: str | None) -> dict[str, Path]:
    """Return the Python file that defines the calculator, unless it belongs to an installed package."""
    if name is None:
        return {}
    module = read_call(name).module
    file = Path(module if module.endswith(".py") else f"{module}.py")
    if module.endswith(".py") and not file.is_file():
        raise InputError(f"--calculator: there is no file {file}. Give its path from the current folder.")
    return {module: file} if file.is_file() else {}


def find_imported_file(name: str | None, files: dict[str, Path]) -> Path | None:
    """Return the file of a loaded calculator's module, if it was imported and so is not among the input files."""
    if name is None or (module := read_call(name).module) in files:
        return None
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file) if file and Path(file).is_file() else None


@contextmanager
def reusing_calculator(calculator: Any) -> Iterator[None]:
    """Make `load_calculator` return this calculator in the `with` block, instead of loading it again."""
    token = _REUSED.set(calculator)
    try:
        yield
    finally:
        _REUSED.reset(token)


def load_calculator(name: str | None, files: dict[str, Path]) -> Any:
    """Return what the named function or class returns when it is called."""
    if name is None:
        raise InputError(f"potential.kind: 'ase' needs a calculator. Name a function that returns one, {_EXAMPLE}.")
    if (calculator := _REUSED.get()) is not None:
        return calculator
    module, function, arguments, keywords = read_call(name)
    # Threads that spin while they wait make a neural network ten times slower if another program uses the cores too.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    try:
        if not callable(found := _find(module, files.get(module), function)):
            raise InputError(f"--calculator: {module} has no function '{function}'. Define one that returns it.")
        calculator = found(*arguments, **keywords)
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"--calculator: {error}. Install it, or run acfem in the folder that holds it.") from error
    except (Exception, SystemExit) as error:  # the user's own code may raise anything
        raise InputError(
            f"--calculator: {name} failed ({type(error).__name__}: {error}). Call it in Python to find the cause."
        ) from error
    if not hasattr(calculator, "get_forces"):
        raise InputError(f"--calculator: {name} returned {calculator!r:.60}. It must return an ASE calculator.")
    return calculator


def _find(module: str, file: Path | None, function: str) -> Any:
    """Return what the module defines under this name, or None. The modules beside it can be imported too."""
    if (folder := str((file.parent if file else Path()).resolve())) not in sys.path:
        sys.path.append(folder)
    first, *attributes = function.split(".")
    if file is not None:
        found = runpy.run_path(str(file.absolute())).get(first)
    else:
        found = getattr(importlib.import_module(module), first, None)  # noqa: TID251  (it is no layer of acfem)
    for attribute in attributes:
        found = getattr(found, attribute, None)
    return found
