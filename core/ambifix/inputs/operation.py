"""What happens around every public function: its options are checked, and BLAS is held back."""

import math
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from numpy import ndarray

from ambifix.inputs.options import Array, options_of
from ambifix.inputs.pandas_objects import has_frames, without_frames
from ambifix.runtime import compiling  # noqa: F401 (It listens for kernels that are compiled.)
from ambifix.runtime.blas import ONE_BLAS_THREAD, THREADED_FROM

Function = TypeVar("Function", bound=Callable[..., Any])
_BASE64_CHARACTERS_A_VALUE = 32 / 3


def _rough_count(floats: Any) -> float:
    """About how many floats there are, before they are read. Infinite if that is hard to tell."""
    if type(floats) is list:
        return len(floats) if floats and type(floats[0]) is not list else math.inf
    if type(floats) is dict and type(text := floats.get("base64")) is str:
        return len(text) / _BASE64_CHARACTERS_A_VALUE
    return 1 if type(floats) is float else math.inf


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
            if (floats.size if type(floats) is ndarray else _rough_count(floats)) < THREADED_FROM:
                return function(*given, **options)
        with ONE_BLAS_THREAD:
            return function(*given, **options)

    return cast(Function, checked)
