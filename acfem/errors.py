"""The errors that acfem raises for an invalid request and for a calculation that fails."""

import difflib
import importlib
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

OUT_OF_MEMORY = (
    "the machine ran out of memory. Give the process more, or ask for a smaller model: a looser study.tolerance, or "
    "else a smaller [domain]."
)


class AcfemError(Exception):
    """The base class of acfem's errors, whose messages are complete without a traceback.

    Attributes
    ----------
    exit_code : int
        The status with which the command line exits after this error.
    result : Result or None
        What was computed before the error: the load path so far, or an answer that could not be written to disk.
    finding : str
        What the error has established about the crystal: "unstable start" if the defect or the crystal does not hold
        at the first load, "no step" if the step of a barrier does not exist, or "upper bound". It is empty if the
        request or the solver is at fault.
    bounds : mapping of str to float
        With the finding "upper bound", the upper bound on each value that has one.
    may_pass : bool
        Whether the cause lies outside acfem, so that another attempt may succeed: an outside potential has failed, or
        the memory has run out.
    atoms_computed : int or None
        The atoms that an outside potential has computed for the study before the error.

    Examples
    --------
    >>> import acfem
    >>> try:
    ...     acfem.metal("Xx")
    ... except acfem.AcfemError as error:
    ...     print(type(error).__name__, error.result)
    InputError None
    """

    exit_code = 1
    result: Any = None
    finding = ""
    bounds: Mapping[str, float] = MappingProxyType({})
    may_pass = False
    atoms_computed: int | None = None


class InputError(AcfemError, ValueError):
    """The request is invalid, and the message names the key or the line and says how to fix it.

    It is an `AcfemError` and a `ValueError`. The command line exits with status 2.

    Examples
    --------
    >>> import acfem
    >>> try:
    ...     acfem.triangular(components=3)
    ... except acfem.InputError as error:
    ...     print(error)
    lattice.components: 3 does not suit the triangular lattice. Use 1 or 2.
    """

    exit_code = 2


class SolverError(AcfemError, RuntimeError):
    """The request is valid, but no trustworthy answer was found.

    It is an `AcfemError` and a `RuntimeError`. The command line exits with status 3. If the error occurs on a load
    path, the attribute `result` holds the path so far.

    Examples
    --------
    >>> import acfem
    >>> def relax_or_none(problem):
    ...     try:
    ...         return acfem.relax(problem)
    ...     except acfem.SolverError as error:
    ...         print("No answer:", error)
    >>> acfem.SolverError.exit_code
    3
    """

    exit_code = 3
    partial: Any = None  # the solver's partial solution, from which the study builds `result`


class NoCrystal(InputError):
    """The potential works, but it has no such crystal."""


class OutOfRange(SolverError):
    """An outside potential has said that it does not cover this arrangement of atoms."""


def unknown_name_error(what: str, given: str, known: Iterable[str]) -> InputError:
    """Return the error for an unknown name. It suggests the most similar of the known names."""
    names = list(known)
    near = difflib.get_close_matches(given.lower(), names, n=1)
    hint = f"Did you mean '{near[0]}'? " if near else ""
    return InputError(f"{what}: '{given}' is not known. {hint}Choose from: {', '.join(names)}.")


def require_extra(module: str, extra: str) -> Any:
    """Import a module of an optional extra. Raise an `InputError` that says how to install it if it is missing."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = {"fast": "cvxopt", "atoms": "ase", "cluster": '"dask[distributed]"', "lammps": "lammps mpich"}[extra]
        raise InputError(
            f"this needs the extra '{extra}'. In acfem's source folder run: pip install \".[{extra}]\" "
            f"(or anywhere: pip install {package})"
        ) from None
