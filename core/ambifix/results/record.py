"""Frozen results, and a quick way for the library to make them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast, dataclass_transform

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Array = TypeVar("Array", bound=NDArray[Any])
# By position, which the stubs do not allow, this is four times faster than by keyword.
set_writeable: Callable[[NDArray[Any], bool], None] = cast(Any, np.ndarray.setflags)


def frozen(array: Array) -> Array:
    """A read-only copy, so that a result never shares memory with the caller's input."""
    copy = array.copy()
    set_writeable(copy, False)
    return copy


def _freeze_arrays(self: object) -> None:
    fields = vars(self)
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            fields[name] = frozen(value)


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """A frozen dataclass whose arrays are read-only."""
    cls.__post_init__ = _freeze_arrays  # type: ignore[attr-defined]
    return dataclass(frozen=True, kw_only=True, eq=False)(cls)


def maker_of(cls: type[T]) -> type[T]:
    """A function that makes the same record as calling `cls`, from arrays that are read-only.

    A frozen dataclass sets its fields one at a time, which takes as long as a small solve. The
    function has the type of the class, so that mypy checks the fields that it is given.
    """
    new, adopt = object.__new__, object.__setattr__

    def make(**fields: Any) -> T:
        made = new(cls)
        adopt(made, "__dict__", fields)
        return made

    return cast(type[T], make)
