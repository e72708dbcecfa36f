"""Frozen results."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Array = TypeVar("Array", bound=NDArray[Any])


def frozen(array: Array) -> Array:
    """A read-only copy, so that a result never shares memory with the caller's input."""
    copy = array.copy()
    copy.setflags(write=False)
    return copy


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """A frozen dataclass whose arrays are read-only."""
    array_fields: list[str] = []

    def freeze_arrays(self: object) -> None:
        for name in array_fields:
            value = getattr(self, name)
            if isinstance(value, np.ndarray) and value.flags.writeable:
                object.__setattr__(self, name, frozen(value))

    cls.__post_init__ = freeze_arrays  # type: ignore[attr-defined]
    made = dataclass(frozen=True, kw_only=True, eq=False)(cls)
    every = fields(made)  # type: ignore[arg-type]
    array_fields += [each.name for each in every if "numpy." in repr(each.type)]
    return made
