"""What every study runs under."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
from threadpoolctl import threadpool_limits

from acfem.caching import forget_all
from acfem.linalg.factor import factorisation_library
from acfem.model import Problem
from acfem.paths.counting import Counting
from acfem.potentials.outside import Calls, OutsidePotential
from acfem.results.result import Result
from acfem.solvers.system import reporting_breakdown

_Arguments = ParamSpec("_Arguments")
_TYPICAL_CALLS = {"relax": 50, "failure": 1000}  # of a study's first model, whatever its size
_PATH_CALLS = 400  # the same for any other study
_STABILITY_TEST = (
    "Not certified. At each state examined, an iteration on differences of forces, started from the last modes and "
    "from random forces, found no mode without stiffness. It can miss one."
)


def study(function: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    """Runs on one BLAS thread: the dense blocks are small, and more threads only wait for each other."""

    @wraps(function)
    def limited(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Result:
        forget_all()
        factorisation_library()  # only libraries that are loaded can be limited
        with threadpool_limits(1), np.errstate(all="ignore"), reporting_breakdown():
            given = (getattr(argument, "potential", argument) for argument in (*args, *kwargs.values()))
            call: Any = function
            arguments, keywords = list(map(_reduce, args)), {key: _reduce(value) for key, value in kwargs.items()}
            calls = next((potential.calls for potential in given if isinstance(potential, OutsidePotential)), None)
            return call(*arguments, **keywords) if calls is None else _counted(calls, call, arguments, keywords)

    return limited


def _reduce(argument: Any) -> Any:
    """Return a problem in the primitive cell of its crystal, and any other argument as it is."""
    return argument.primitive if isinstance(argument, Problem) else argument


def _counted(calls: Calls, function: Callable[..., Result], args: Sequence[Any], kwargs: dict[str, Any]) -> Result:
    """With the calls of an outside potential in the progress and in the result."""
    before = replace(calls)
    if "monitor" in kwargs:
        counting = Counting(kwargs["monitor"], calls, _TYPICAL_CALLS.get(function.__name__, _PATH_CALLS))
        kwargs, calls.listener = kwargs | {"monitor": counting}, counting.on_call
    try:
        result = function(*args, **kwargs)
    finally:
        calls.listener = before.listener
    result.values.update(force_calls=calls.count - before.count, atoms_computed=calls.atoms - before.atoms)
    if result.fields is not None:
        result.values.update(certified_stable=False, stability_test=_STABILITY_TEST)
    return result
