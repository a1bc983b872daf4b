"""The two ways acfem declines to answer."""

import difflib
import importlib
from collections.abc import Iterable
from typing import Any

OUT_OF_MEMORY = (
    "the machine ran out of memory. Give the process more, or ask for a smaller model: a looser study.tolerance, or "
    "else a smaller [domain]."
)


class AcfemError(Exception):
    """An error whose message is complete without a traceback."""

    exit_code = 1
    result: Any = None  # a `Result`: the path so far, or an answer that could not be written


class InputError(AcfemError, ValueError):
    """The request is wrong. The message names the key or the line, and the fix."""

    exit_code = 2


class SolverError(AcfemError, RuntimeError):
    """The request is well formed, but no trustworthy answer was found."""

    exit_code = 3
    partial: Any = None  # the solution as far as it got, on its way up to the study


def unknown_name_error(what: str, given: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a suggestion."""
    names = list(known)
    near = difflib.get_close_matches(given.lower(), names, n=1)
    hint = f"Did you mean '{near[0]}'? " if near else ""
    return InputError(f"{what}: '{given}' is not known. {hint}Choose from: {', '.join(names)}.")


def require_extra(module: str, extra: str) -> Any:
    """Import a module that comes with an optional extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = {"fast": "cvxopt", "atoms": "ase", "cluster": '"dask[distributed]"', "lammps": "lammps mpich"}[extra]
        raise InputError(
            f"this needs the extra '{extra}'. In acfem's source folder run: pip install \".[{extra}]\" "
            f"(or anywhere: pip install {package})"
        ) from None
