"""What every study runs under."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from acfem.linalg.factor import backend
from acfem.solvers.system import reporting_breakdown

_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


def study(function: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """Runs on one BLAS thread: the dense blocks are small, and more threads only wait for each other."""

    @wraps(function)
    def limited(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Answer:
        backend()  # only libraries that are loaded can be limited
        with threadpool_limits(1), np.errstate(all="ignore"), reporting_breakdown():
            return function(*args, **kwargs)

    return limited
