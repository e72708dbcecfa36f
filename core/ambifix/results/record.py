"""Frozen results, and a quick way for the library to make them."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields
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


def _with_frozen_arrays(values: dict[str, Any]) -> dict[str, Any]:
    return {name: frozen(x) if isinstance(x, np.ndarray) else x for name, x in values.items()}


def _freeze_arrays(self: object) -> None:
    vars(self).update(_with_frozen_arrays(vars(self)))


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """A frozen dataclass whose arrays are read-only."""
    cls.__post_init__ = _freeze_arrays  # type: ignore[attr-defined]
    return dataclass(frozen=True, kw_only=True, eq=False)(cls)


def maker_of(cls: type[T]) -> type[T]:
    """A function that makes the same record as calling `cls`, from arrays that are read-only.

    A frozen dataclass sets each field through a slow call, which for one answer takes as long as a
    small solve. This function sets them on a plain object, and then gives that object the class.
    As with a dataclass's own `__init__`, its source is generated. It has the type of the class, so
    that mypy checks the fields that it is given.
    """
    names = {each.name: each.default for each in fields(cast(Any, cls))}
    source = f"def make(*, {', '.join(names)}):\n    made = Draft()\n"
    source += "".join(f"    made.{name} = {name}\n" for name in names)
    source += "    made.__class__ = Record\n    return made"
    scope: dict[str, Any] = {"Draft": type("Draft", (), {}), "Record": cls}
    exec(source, scope)
    scope["make"].__kwdefaults__ = {k: v for k, v in names.items() if v is not MISSING}
    return cast(type[T], scope["make"])


def replaced(original: T, **changes: Any) -> T:
    """As `dataclasses.replace`, but without setting and copying the other fields one by one."""
    assert changes.keys() <= vars(original).keys()
    made = object.__new__(type(original))
    vars(made).update(vars(original) | _with_frozen_arrays(changes))
    return made


def widened(original: object, subclass: type[T], **further: Any) -> T:
    """A record as one of its `subclass`, with the `further` fields of that."""
    assert issubclass(subclass, type(original))
    return subclass(**vars(original) | further)
