"""How kernels are compiled."""

import hashlib
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ambifix.runtime import numba_internals
from ambifix.runtime.cache import cache_folder, fingerprint

# Indices of this type spare hot loops the check for negative ones.
index = cast(Callable[[float], int], int if numba.config.DISABLE_JIT else np.uint64)
Function = TypeVar("Function", bound=Callable[..., Any])

# Everything of fastmath except its assumption that NaN and infinity never occur.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

# While kernels run as Python, a rehearsal is told of each that no other kernel has called.
on_outermost_call: Callable[[Callable[..., Any], tuple[Any, ...]], None] | None = None
_depth = 0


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
        global _depth
        if _depth == 0 and on_outermost_call is not None:
            on_outermost_call(function, arguments)
        _depth += 1
        try:
            with np.errstate(all="ignore"):  # Kernels expect IEEE's silent NaN.
                return function(*arguments)
        finally:
            _depth -= 1

    return cast(Function, call)


def _compile(function: Function, inline: bool) -> Function:
    if numba.config.DISABLE_JIT:  # For a debugger, or a rehearsal.
        return _as_python(function)
    dispatcher = numba.njit(
        function,
        nogil=True,
        fastmath=_FAST_MATH,
        error_model="numpy",
        no_cfunc_wrapper=True,
        forceinline=inline,
    )
    numba_internals.use_our_cache(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function with Numba. It releases the interpreter's lock while it runs."""
    return _compile(function, inline=False)


def inlined_kernel(function: Function) -> Function:
    """A `kernel` for the inside of a hot loop, where passing arrays would cost too much."""
    return _compile(function, inline=True)
