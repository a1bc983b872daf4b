"""What every study runs under."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import ParamSpec

import numpy as np
from threadpoolctl import threadpool_limits

from acfem.linalg.factor import backend
from acfem.potentials.outside import Calls, OutsidePotential
from acfem.results.result import Result
from acfem.solvers.system import reporting_breakdown

_Arguments = ParamSpec("_Arguments")


def study(function: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    """Runs on one BLAS thread: the dense blocks are small, and more threads only wait for each other.

    It counts the calls of an outside potential.
    """

    @wraps(function)
    def limited(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Result:
        backend()  # only libraries that are loaded can be limited
        with threadpool_limits(1), np.errstate(all="ignore"), reporting_breakdown():
            given = (getattr(argument, "potential", argument) for argument in (*args, *kwargs.values()))
            calls = next((potential.calls for potential in given if isinstance(potential, OutsidePotential)), None)
            before, result = replace(calls or Calls()), function(*args, **kwargs)
        if calls is not None:
            result.values.update(force_calls=calls.count - before.count, atoms_computed=calls.atoms - before.atoms)
        return result

    return limited
