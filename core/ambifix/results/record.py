"""Frozen results that are cheap to make."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any, TypeVar, cast, dataclass_transform

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
# By position, which the stubs do not allow, this is four times faster than by keyword.
set_writeable: Callable[[NDArray[Any], bool], None] = cast(Any, np.ndarray.setflags)


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """A frozen dataclass whose arrays are read-only.

    A writable array is copied, so that a result never shares memory with the caller's input. Code
    that has just made an array spares that copy by making it read-only first.
    """
    made: Any = dataclass(frozen=True, kw_only=True, eq=False)(cls)
    usual_init, count, adopt = made.__init__, len(fields(made)), object.__setattr__
    arrays = [each.name for each in fields(made) if "ndarray" in str(each.type)]

    @wraps(usual_init)
    def init(self: T, **values: Any) -> None:
        # A frozen dataclass sets its fields one at a time, which takes as long as a small solve.
        if len(values) == count:
            adopt(self, "__dict__", values)
        else:
            usual_init(self, **values)
            values = vars(self)
        for name in arrays:
            array = values[name]
            if type(array) is np.ndarray and array.flags.writeable:
                values[name] = array = array.copy()
                set_writeable(array, False)

    made.__init__ = init
    return cast(type[T], made)
