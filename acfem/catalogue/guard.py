"""The conditions under which every study runs."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial, wraps
from typing import Any, ParamSpec

import numpy as np
from threadpoolctl import threadpool_limits

from acfem.caching import forget_all
from acfem.catalogue.average import Sampling, mark_average, marking_errors, runs_on_average
from acfem.errors import AcfemError, InputError, SolverError
from acfem.linalg.factor import factorisation_library
from acfem.model import Problem
from acfem.paths.cache import caching
from acfem.paths.countdown import Countdown
from acfem.potentials.outside import Calls, calls_of
from acfem.results.paths import draft_path_so_far, finish_stopped
from acfem.results.result import Result
from acfem.setbacks import Setback, recording_setbacks
from acfem.solvers.system import reporting_breakdown

_Arguments = ParamSpec("_Arguments")
_STABILITY_TEST = (
    "Not certified. At each state examined, an iteration on differences of forces, started from the last modes and "
    "from random forces, found no mode without stiffness. It can miss one."
)


@contextmanager
def study_conditions() -> Iterator[None]:
    """Run a block with empty caches, and on one BLAS thread.

    The dense blocks are small, so further threads would only wait for each other. An ASE calculator gets its own
    threads for each force call.
    """
    forget_all()
    factorisation_library()  # load it first, since the thread limit applies only to loaded libraries
    with threadpool_limits(1), np.errstate(all="ignore"), reporting_breakdown(), caching():
        yield


def guard(function: Callable[_Arguments, Result], kind: str, samples_alloy: Sampling) -> Callable[_Arguments, Result]:
    """Return a study that runs under `study_conditions`, and in the primitive cell.

    The result gets this `kind`, and so does the path so far that an error carries.
    """

    def run_to_end(*args: Any, **kwargs: Any) -> Result:
        try:
            return replace(function(*args, **kwargs), study=kind)
        except SolverError as error:
            if error.result is None and error.partial is not None:
                error.result = finish_stopped(draft_path_so_far(error.partial), float(error.partial.last.t), str(error))
            error.result = error.result and replace(error.result, study=kind)
            raise

    @wraps(function)
    def run_study(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Result:
        _require_problem(function, args, kwargs)
        given = (getattr(argument, "potential", argument) for argument in (*args, *kwargs.values()))
        calls = next(filter(None, map(calls_of, given)), None)
        is_average = runs_on_average([*args, *kwargs.values()], kind, samples_alloy)
        with study_conditions(), recording_setbacks() as setbacks, marking_errors() if is_average else nullcontext():
            arguments = list(map(_to_primitive, args))
            keywords = {key: _to_primitive(value) for key, value in kwargs.items()}
            if "monitor" in keywords:
                keywords["monitor"] = Countdown(keywords["monitor"], calls)
            run = run_to_end if calls is None else partial(_run_counting_calls, calls, run_to_end)
            result = _warn_of_passing_failure(run(*arguments, **keywords), setbacks)
            return mark_average(result) if is_average else result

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
    """Return the result with a warning of the first failure that may pass, unless another warning names one."""
    first = next((setback for setback in setbacks if setback.kind == "passing"), None)
    if first is None or any(notice.figures.get("setback") == "passing" for notice in result.notices):
        return result
    text = "the study went on after a failure, so its result may be incomplete. Run it again. The cause: {cause}"
    return replace(result, warnings=(*result.warnings, first.to_notice("incomplete", text)))


def _to_primitive(argument: Any) -> Any:
    """Return a problem in the primitive cell of its crystal, and any other argument as it is."""
    return argument.primitive if isinstance(argument, Problem) else argument


def _run_counting_calls(calls: Calls, function: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Result:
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
