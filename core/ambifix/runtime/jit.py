"""How kernels are compiled and cached."""

import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, registry

# Indices of this type spare hot loops the check for negative ones.
index = cast(Callable[[float], int], np.uint64)
Function = TypeVar("Function", bound=Callable[..., Any])

# Everything of fastmath except its assumption that NaN and infinity never occur.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


@cache
def _fingerprint() -> str:
    """Numba misses a change in a callee's file, so the cache is keyed by all the sources."""
    digest = hashlib.sha256(numba.__version__.encode())
    library = Path(__file__).parents[1]
    for source in sorted([*library.glob("kernels/**/*.py"), *library.glob("runtime/*.py")]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """The first usable of AMBIFIX_CACHE_DIR, the user's cache and a private temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("AMBIFIX_CACHE_DIR")
    for root in filter(None, (chosen, os.path.join(home, "ambifix"))):
        with contextlib.suppress(OSError):
            # A folder that exists but is read-only still serves: an image ships one.
            folder = Path(root, _fingerprint())
            folder.mkdir(parents=True, exist_ok=True)
            return folder
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir(), f"ambifix-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds machine code, so nobody else may have been able to write it.
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            (private / _fingerprint()).mkdir(exist_ok=True)
            return private / _fingerprint()
    return None


def warm_marker() -> Path | None:
    """The file that says that all kernels are cached for this processor and this Python."""
    target = registry.cpu_target.target_context.codegen().magic_tuple(), sys.version_info[:2]
    folder = cache_folder()
    return folder and folder / f"warm-{hashlib.sha256(repr(target).encode()).hexdigest()[:16]}"


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, source: str) -> None:
        self._py_file = source

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> tuple[str, bytes]:
        return _fingerprint(), hashlib.sha256(Path(self._py_file).read_bytes()).digest()

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        return cls(source)


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # A read-only or full disk only costs the next start.
            super().save_overload(signature, compiled)


def _compile(function: Function, allocates: bool, inline: bool = False) -> Function:
    dispatcher = numba.njit(
        nogil=True,
        fastmath=_FAST_MATH,
        error_model="numpy",
        no_cfunc_wrapper=True,
        forceinline=inline,
        _nrt=allocates,
    )(function)
    # Numba would compile a callee again for each constant that a caller passes.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(
        tuple(map(numba.types.unliteral, args)), keywords
    )
    if cache_folder() is not None:
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that makes no arrays, and so needs no reference counting."""
    return _compile(function, allocates=False)


def inlined_kernel(function: Function) -> Function:
    """A `kernel` for the inside of a hot loop, where passing arrays would cost too much."""
    return _compile(function, allocates=False, inline=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays."""
    return _compile(function, allocates=True)
