"""All that leans on private parts of Numba. tests/core/runtime says which part broke.

Numba's own cache cannot be used as it is. Its place is set for the whole process, a read-only
folder is not read, and a damaged file crashes the process.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching, registry, serialize

from ambifix.runtime.cache import cache_folder, fingerprint_of, read_checked, write_checked


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    """Numba wants one. `_Files` does its work."""

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        return cls()


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Files:
    """In the place of Numba's index and data files: one checked file for each signature."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._source = function.__name__, function.__code__.co_filename

    def _file(self, key: object) -> str:
        identity = repr((key, sys.version_info[:2], fingerprint_of(Path(self._source)))).encode()
        return f"{self._name.strip('<>')}-{hashlib.sha256(identity).hexdigest()[:24]}.nbc"

    def load(self, key: object) -> Any:
        data = read_checked(self._file(key))
        return data and pickle.loads(data)

    def save(self, key: object, compiled: Any) -> None:
        write_checked(self._file(key), serialize.dumps(compiled))


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(function)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # A read-only or full disk only costs the next start.
            super().save_overload(signature, compiled)


def processor() -> Any:
    """What tells this processor's machine code from another's."""
    return registry.cpu_target.target_context.codegen().magic_tuple()


def use_our_cache(dispatcher: Any) -> None:
    if cache_folder() is not None:
        dispatcher._cache = _Cache(dispatcher.py_func)
