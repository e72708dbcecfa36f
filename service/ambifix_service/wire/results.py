"""Answers read back into the library's result types. This loads no Numba."""

from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

import numpy as np

from ambifix import PartialFix
from ambifix.results.answers import OF_COMBINATIONS
from ambifix.types import FloatArray, IntArray

T = TypeVar("T")


def read_result(kind: type[T], document: Any) -> T:
    """The record for a parsed answer. Fields that a newer service adds are passed over."""
    result: T = _read(kind, document)
    return result


def _read(kind: Any, value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _read(arguments[0], value)
    if kind in (FloatArray, IntArray):
        return np.array(value, np.int64 if kind == IntArray else np.float64)
    if origin in (Union, UnionType):
        return _read(arguments[0], value) if NoneType in arguments else np.array(value)
    if origin is tuple:
        return tuple(_read(arguments[0], item) for item in value)
    if not (isinstance(kind, type) and is_dataclass(kind)):
        return value
    if "combinations" in value:
        kind = OF_COMBINATIONS.get(kind, kind)
    read = {each.name: _read(each.type, value.get(each.name)) for each in fields(kind)}
    if kind is PartialFix:  # With nothing fixed, JSON loses the width.
        read["combinations"] = read["combinations"].reshape(-1, len(read["ambiguities"]))
    return kind(**read)
