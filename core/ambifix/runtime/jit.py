"""How kernels are compiled."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

from ambifix.runtime import numba_internals
from ambifix.runtime.cache import cache_folder, fingerprint

# Indices of this type spare hot loops the check for negative ones.
index = cast(Callable[[float], int], int if numba.config.DISABLE_JIT else np.uint64)
# Numba compiles a kernel again for each of Python's constants in a call, but not for these.
YES, NO = cast(bool, np.True_), cast(bool, np.False_)
Function = TypeVar("Function", bound=Callable[..., Any])

# Everything of fastmath except its assumption that NaN and infinity never occur.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

_OPTIONS: dict[str, Any] = {
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

# While kernels run as Python, a rehearsal watches each call.
watch_call: Callable[[Callable[..., Any], tuple[Any, ...]], AbstractContextManager[None]] | None = (
    None
)


def warm_marker() -> Path | None:
    """The file that says that all kernels are cached for this processor and this Python."""
    target = numba_internals.processor(), sys.version_info[:2], fingerprint()
    folder = cache_folder()
    if numba.config.DISABLE_JIT:  # Nothing is compiled, so nothing may be marked as cached.
        return None
    return folder and folder / f"warm-{hashlib.sha256(repr(target).encode()).hexdigest()[:16]}"


def _as_python(function: Function) -> Function:
    @wraps(function)
    def call(*arguments: Any) -> Any:
        watching = nullcontext() if watch_call is None else watch_call(function, arguments)
        with watching, np.errstate(all="ignore"):  # Kernels expect IEEE's silent NaN.
            return function(*arguments)

    return cast(Function, call)


def _compile_and_cache(function: Function, **options: bool) -> Function:
    if numba.config.DISABLE_JIT:  # For a debugger, or a rehearsal.
        return _as_python(function)
    dispatcher = numba.njit(function, **options, **_OPTIONS)
    numba_internals.use_our_cache(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it in the cache.

    It releases the interpreter's lock while it runs.
    """
    return _compile_and_cache(function, nogil=True)


def stage(function: Function) -> Function:
    """A large part of a kernel, which is cached by itself. Python cannot call it.

    The code that would take its arguments from Python can cost more to compile than it does.
    """
    return _compile_and_cache(function, no_cpython_wrapper=True)


def subroutine(function: Function) -> Function:
    """Compile a function as a part of the kernels that call it.

    That takes less time than a `kernel`, which is compiled again for each constant it is given.
    """
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A `subroutine` for the inside of a hot loop, where passing arrays would cost too much."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def in_kernels(definition: Callable[..., Any]) -> Callable[[Function], Function]:
    """In a kernel, the instructions that `definition` gives take the place of a function."""

    def replace(function: Function) -> Function:
        compiling = not numba.config.DISABLE_JIT
        return cast(Function, intrinsic(definition)) if compiling else function

    return replace
