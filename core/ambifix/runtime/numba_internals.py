"""All that leans on private parts of Numba. tests/core/runtime says which part broke.

Numba's own cache cannot be used as it is. Its place is set for the whole process, a read-only
folder is not read, and a damaged file crashes the process. Nor has it a public way to
pass arrays cheaply, or to hint at loops.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import caching, compiler, pythonapi, registry, serialize

from ambifix.runtime.cache import cache_folder, fingerprint_of, read_checked, write_checked
from ambifix.runtime.loop_hints import keep_loops_short

llvmlite.binding.add_symbol("ambifix_ndarray", id(np.ndarray))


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


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's compiler, with short loops, and with kernels that borrow their arguments.

    Numba would allocate an owner for each array that Python passes, which doubles the cost of a
    call. Python keeps them alive anyway, unless a kernel returns a view of one: none may.
    For each array that is returned, it would also call Python to look up NumPy's array class.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        usual = self.state.targetctx
        context = self.state.targetctx = usual.subtarget()
        uncounted = usual.subtarget(enable_nrt=False)

        def get_python_api(builder: Any) -> Any:
            api, plain = (pythonapi.PythonAPI(each, builder) for each in (context, uncounted))
            api.nrt_adapt_ndarray_from_python = plain.numba_array_adaptor
            api.unserialize = lambda pickled: (
                plain.get_c_object("ambifix_ndarray")
                if pickled is plain.serialize_object(np.ndarray)
                else plain.unserialize(pickled)
            )
            return api

        def post_lowering(module: Any, library: Any) -> None:
            usual.post_lowering(module, library)
            keep_loops_short(module)

        context.get_python_api, context.post_lowering = get_python_api, post_lowering


def processor() -> Any:
    """What tells this processor's machine code from another's."""
    return registry.cpu_target.target_context.codegen().magic_tuple()


def jit(function: Callable[..., Any], allocates: bool, **options: Any) -> Any:
    """`numba.njit`, cached in our own folder.

    A function that makes no arrays is compiled without reference counts, which cost a hot loop
    more than its arithmetic.
    """
    dispatcher = numba.njit(_nrt=allocates, pipeline_class=_Compiler, **options)(function)
    # Numba would compile a callee again for each constant that a caller passes.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(
        tuple(map(numba.types.unliteral, args)), keywords
    )
    if cache_folder() is not None:
        dispatcher._cache = _Cache(function)
    return dispatcher
