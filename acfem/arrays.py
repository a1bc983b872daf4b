"""The array type, and the one way kernels are compiled."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Width: TypeAlias = tuple[int, ...]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile with numba at the first call, and keep the machine code on disk if there is a place for it."""
    from numba import njit

    _compile_timer()
    options = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}, "nogil": True}
    try:
        return cast(_Function, njit(cache=True, **options)(function))  # type: ignore[call-overload]
    except RuntimeError:  # neither the installation nor the home folder can be written, as in a container
        return cast(_Function, njit(**options)(function))  # type: ignore[call-overload]


@cache
def _compile_timer() -> Any:
    from numba.core import event

    event.register("numba:compile", timer := event.TimingListener())
    return timer


def compile_seconds() -> float:
    """The time that this process has spent compiling kernels."""
    return float(_compile_timer().duration) if _compile_timer().done else 0.0


def width(count: int) -> Width:
    """A tuple of this length. Its length is a compile-time constant, so kernels unroll their loops."""
    return (0,) * count


def packed(array: Array) -> Array:
    """In the one layout that kernels are compiled for."""
    if array.dtype == float and array.flags.c_contiguous and array.flags.writeable:
        return array
    return np.array(array, float, order="C")


def smoothstep(s: Array) -> Array:
    """Return the quintic that rises from 0 at s <= 0 to 1 at s >= 1 with two continuous derivatives."""
    s = np.clip(s, 0, 1)
    return s**3 * (10 - 15 * s + 6 * s * s)
