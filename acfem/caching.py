"""A cache that keeps expensive results for the duration of one study."""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CACHE_SIZE = 32  # results per function; a study needs a few planes, and the crystal at some tens of loads
_CACHES: list[Any] = []


def remembered(function: _Function) -> _Function:
    """Cache a function by its positional arguments. A call with an unhashable argument bypasses the cache."""
    _CACHES.append(cache := lru_cache(maxsize=_CACHE_SIZE)(function))

    @wraps(function)
    def look_up(*arguments: Any) -> Any:
        return (cache if all(isinstance(argument, Hashable) for argument in arguments) else function)(*arguments)

    return cast(_Function, look_up)


def forget_all() -> None:
    """Empty every cache, since a user may change the parameters of their own potential between two studies."""
    for cache in _CACHES:
        cache.cache_clear()
