"""The array type, the decorator that compiles all numerical kernels, and small array helpers."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Width: TypeAlias = tuple[int, ...]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a function with numba at its first call, and cache the machine code on disk where possible."""
    from numba import njit

    _compile_timer()
    options = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}, "nogil": True}
    try:
        return cast(_Function, njit(cache=True, **options)(function))  # type: ignore[call-overload]
    except RuntimeError:  # neither the installation nor the home folder is writable, as in a container
        return cast(_Function, njit(**options)(function))  # type: ignore[call-overload]


@cache
def _compile_timer() -> Any:
    """Return the timer that adds up numba's compilation time. The first call starts it."""
    from numba.core import event

    event.register("numba:compile", timer := event.TimingListener())
    return timer


def compile_seconds() -> float:
    """Return the time that this process has spent compiling kernels."""
    return float(_compile_timer().duration) if _compile_timer().done else 0.0


def width(count: int) -> Width:
    """Return a tuple of length `count`, to pass a loop length to a kernel.

    The length of a tuple is known at compile time, so numba can unroll the loop.
    """
    return (0,) * count


def packed(array: Array) -> Array:
    """Return the array as writeable, C-contiguous floats, which is the only layout that kernels are compiled for."""
    if array.dtype == float and array.flags.c_contiguous and array.flags.writeable:
        return array
    return np.array(array, float, order="C")


def smoothstep(s: Array) -> Array:
    """Return the quintic that rises from 0 at s <= 0 to 1 at s >= 1 with two continuous derivatives."""
    s = np.clip(s, 0, 1)
    return s**3 * (10 - 15 * s + 6 * s * s)
