"""What happens around every public function: its options are checked, and BLAS is held back."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from numpy import ndarray

from ambifix.inputs.frames import has_frames, without_frames
from ambifix.inputs.options import Array, options_of
from ambifix.runtime.blas import THREADED_FROM, one_blas_thread

Function = TypeVar("Function", bound=Callable[..., Any])
_BASE64_A_VALUE = 32 / 3


def _count(floats: Any) -> float:
    """About how many there are, before they have been read. Infinite if that is not plain."""
    if type(floats) is dict and type(text := floats.get("base64")) is str:
        return len(text) / _BASE64_A_VALUE
    plain = type(floats) is list and floats and type(floats[0]) is not list
    return len(floats) if plain else 1 if type(floats) is float else float("inf")


def operation(function: Function) -> Function:
    """Check each argument against its annotation."""
    group, modules = options_of(function), sys.modules
    check, names = group.check_given, list(group.options)
    only_arrays = isinstance(group.options[names[0]].kind, Array)
    sized_by_floats = names[0] == "ambiguities"

    @wraps(function)
    def checked(*given: Any, **options: Any) -> Any:
        if "pandas" in modules and has_frames(given, options):
            given, options = (), without_frames(dict(zip(names, given, strict=False)) | options)
        if not only_arrays:
            given = tuple(check(dict(zip(names, given, strict=False))).values())
        if options:
            options = check(options)
        if sized_by_floats:
            floats = given[0] if given else options.get("ambiguities")
            if (floats.size if type(floats) is ndarray else _count(floats)) < THREADED_FROM:
                return function(*given, **options)
        with one_blas_thread():
            return function(*given, **options)

    return cast(Function, checked)
