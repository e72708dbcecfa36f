"""Frozen results."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields
from functools import wraps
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
    made = dataclass(frozen=True, kw_only=True, eq=False)(cls)
    every = fields(made)  # type: ignore[arg-type]
    defaults = {each.name: each.default for each in every}
    required = {each.name for each in every if each.default is MISSING}
    array_fields = [each.name for each in every if "numpy." in repr(each.type)]
    usual_init: Callable[..., None] = made.__init__

    @wraps(usual_init)
    def fill(self: object, **values: Any) -> None:
        """A frozen dataclass sets its fields one by one, which takes several times as long."""
        own = defaults | values
        if len(own) > len(defaults) or not required <= values.keys():
            usual_init(self, **values)  # It raises the usual TypeError.
        for name in array_fields:
            value = own[name]
            if isinstance(value, np.ndarray) and value.flags.writeable:
                own[name] = frozen(value)
        object.__setattr__(self, "__dict__", own)

    made.__init__ = fill  # type: ignore[method-assign]
    return made
