"""The decorator that sets up the conditions under which every study runs."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
from threadpoolctl import threadpool_limits

from acfem.caching import forget_all
from acfem.errors import AcfemError, InputError
from acfem.linalg.factor import factorisation_library
from acfem.model import Problem
from acfem.paths.countdown import Countdown
from acfem.potentials.outside import Calls, calls_of
from acfem.results.result import Result
from acfem.setbacks import Setback, recording_setbacks
from acfem.solvers.system import reporting_breakdown

_Arguments = ParamSpec("_Arguments")
_STABILITY_TEST = (
    "Not certified. At each state examined, an iteration on differences of forces, started from the last modes and "
    "from random forces, found no mode without stiffness. It can miss one."
)


def study(function: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    """Decorate a study so that it starts with empty caches, in the primitive cell, and on one BLAS thread.

    The dense blocks are small, so further threads would only wait for each other. An ASE calculator gets its own
    threads for each force call.
    """

    @wraps(function)
    def run_study(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Result:
        _require_problem(function, args, kwargs)
        forget_all()
        factorisation_library()  # load it first, since the thread limit applies only to loaded libraries
        with threadpool_limits(1), np.errstate(all="ignore"), reporting_breakdown(), recording_setbacks() as setbacks:
            given = (getattr(argument, "potential", argument) for argument in (*args, *kwargs.values()))
            call: Any = function
            arguments = list(map(_to_primitive, args))
            keywords = {key: _to_primitive(value) for key, value in kwargs.items()}
            calls = next(filter(None, map(calls_of, given)), None)
            if "monitor" in keywords:
                keywords["monitor"] = Countdown(keywords["monitor"], calls)
            result = (
                call(*arguments, **keywords) if calls is None else _run_counting_calls(calls, call, arguments, keywords)
            )
        return _warn_of_passing_failure(result, setbacks)

    return run_study


def _require_problem(function: Callable[..., Result], args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
    """Raise an `InputError` if the study takes a problem, and has been given something else."""
    given = dict(zip(inspect.signature(function).parameters, args, strict=False)) | dict(kwargs)
    if "problem" in given and not isinstance(given["problem"], Problem):
        raise InputError(
            f"problem: {given['problem']!r:.60} is not a problem. Give acfem.Problem(lattice, potential, ...), or run "
            "a scenario file with acfem.run."
        )


def _warn_of_passing_failure(result: Result, setbacks: Sequence[Setback]) -> Result:
    """Return the result with a warning of the first failure that may pass, unless another warning names it."""
    first = next((setback.message for setback in setbacks if setback.kind == "passing"), None)
    if first is None or any(first in warning for warning in result.warnings):
        return result
    warning = f"the study went on after a failure, so its result may be incomplete. Run it again. The cause: {first}"
    return replace(result, warnings=(*result.warnings, warning))


def _to_primitive(argument: Any) -> Any:
    """Return a problem in the primitive cell of its crystal, and any other argument as it is."""
    return argument.primitive if isinstance(argument, Problem) else argument


def _run_counting_calls(
    calls: Calls, function: Callable[..., Result], args: Sequence[Any], kwargs: dict[str, Any]
) -> Result:
    """Run a study, and report the calls of its outside potential in the progress messages and in the result."""
    before = replace(calls)
    if "monitor" in kwargs:
        calls.listener = kwargs["monitor"].on_call
    try:
        result = function(*args, **kwargs)
    except AcfemError as error:
        error.atoms_computed = calls.atoms - before.atoms
        raise
    finally:
        calls.listener = before.listener
    result.values.update(force_calls=calls.count - before.count, atoms_computed=calls.atoms - before.atoms)
    if result.fields is not None:
        result.values.update(certified_stable=False, stability_test=_STABILITY_TEST)
    return result
