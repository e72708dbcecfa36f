"""Caches whose keys come from callers. They share one bound, which is in bytes.

A bound on the number of entries would be none, since a caller chooses how long its labels are.
"""

import sys
import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# That holds the layouts of about a thousand rovers. One more entry may stand on top of it.
MOST_BYTES = 32 << 20
_ENTRY_BYTES = 128  # A slot of the cache's own table.
_SCALARS = frozenset({str, bytes, int, float, bool, type(None)})

_caches: list[Any] = []
_held_bytes = 0
_lock = threading.Lock()


def memoize(function: Function) -> Function:
    """Cache a function's results, which are then shared: do not change them."""

    @wraps(function)
    def compute(*arguments: Any) -> Any:
        result = function(*arguments)
        _make_room(_ENTRY_BYTES + _size_of(arguments) + _size_of(result))
        return result

    cache = lru_cache(maxsize=None)(compute)
    _caches.append(cache)
    return cast(Function, cache)


def _make_room(size: int) -> None:
    """Emptying all at once costs each rover one miss, and keeps a hit free of any bookkeeping."""
    global _held_bytes
    with _lock:
        if _held_bytes + size > MOST_BYTES:
            for cache in _caches:
                cache.cache_clear()
            _held_bytes = 0
        _held_bytes += size


def _size_of(value: Any) -> int:
    size = sys.getsizeof(value)
    if isinstance(value, tuple | frozenset | list):
        is_flat = _SCALARS.issuperset(map(type, value))
        return size + sum(map(sys.getsizeof if is_flat else _size_of, value))
    if hasattr(value, "nbytes"):  # A view does not count the array that it keeps alive.
        return max(size, int(value.nbytes))
    if hasattr(value, "__dataclass_fields__"):
        return size + _size_of(tuple(vars(value).values()))
    return size
