"""Answers read back into the library's result types. This loads no Numba."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache, partial
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

import numpy as np

from ambifix import PartialFix
from ambifix.results.answers import OF_COMBINATIONS
from ambifix.types import FloatArray, IntArray

T = TypeVar("T")
Reader = Callable[[Any], Any]


def read_result(kind: type[T], document: Any) -> T:
    """The record for a parsed answer. Fields that a newer service adds are passed over."""
    result: T = _read_record(kind, document)
    return result


def _reader(kind: Any) -> Reader:
    """What turns a JSON list or object into a value of this type."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _reader(arguments[0])
    if kind in (FloatArray, IntArray):
        return partial(np.array, dtype=np.int64 if kind == IntArray else np.float64)
    if origin in (Union, UnionType):
        return _reader(arguments[0]) if NoneType in arguments else np.array
    if origin is tuple:
        item = _reader(arguments[0])
        return lambda values: tuple([_read(item, value) for value in values])
    if isinstance(kind, type) and is_dataclass(kind):
        return partial(_read_record, kind)
    return lambda value: value


def _read(reader: Reader, value: Any) -> Any:
    return reader(value) if isinstance(value, list | dict) else value


@cache
def _readers_of(kind: Any) -> dict[str, Reader]:
    return {each.name: _reader(each.type) for each in fields(kind)}


def _read_record(kind: Any, value: Any) -> Any:
    if "combinations" in value:
        kind = OF_COMBINATIONS.get(kind, kind)
    read = {name: _read(reader, value.get(name)) for name, reader in _readers_of(kind).items()}
    if issubclass(kind, PartialFix):  # With nothing fixed, JSON loses the width.
        shape = len(read["values"]), len(read["ambiguities"])
        read["combinations"] = read["combinations"].reshape(shape)
    return kind(**read)
