"""Frozen results."""

from dataclasses import dataclass, fields
from functools import update_wrapper
from typing import Any, TypeVar, dataclass_transform

import numpy as np

T = TypeVar("T")


def frozen(value: T) -> T:
    """A read-only copy of an array, so that a result never shares memory with the caller's."""
    if isinstance(value, np.ndarray) and value.flags.writeable:
        value = value.copy()
        value.setflags(write=False)
    return value


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """A frozen dataclass whose arrays are read-only."""
    made = dataclass(frozen=True, kw_only=True, eq=False)(cls)
    # A frozen dataclass sets its fields one by one, which takes several times as long as this.
    every = fields(made)  # type: ignore[arg-type]
    entries = [
        f"{each.name!r}: {'frozen' if 'numpy.' in repr(each.type) else ''}({each.name})"
        for each in every
    ]
    source = (
        f"def __init__(self, *, {', '.join(each.name for each in every)}):"
        f" assign(self, '__dict__', {{{', '.join(entries)}}})"
    )
    names: dict[str, Any] = {"frozen": frozen, "assign": object.__setattr__}
    exec(source, names)
    fill = update_wrapper(names["__init__"], made.__init__)
    fill.__kwdefaults__ = made.__init__.__kwdefaults__  # type: ignore[attr-defined]
    made.__init__ = fill  # type: ignore[method-assign]
    return made
