"""Frozen results that are cheap to make."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast, dataclass_transform

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
# By position, which the stubs do not allow, this is four times faster than by keyword.
set_writeable: Callable[[NDArray[Any], bool], None] = cast(Any, np.ndarray.setflags)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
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
