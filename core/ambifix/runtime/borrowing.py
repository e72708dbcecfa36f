"""Arrays whose references are not counted, and arrays that may not be written.

Numba counts each view of an array, and each call that passes it on, with an atomic instruction. In
a hot loop that costs more than the arithmetic. A function's arguments need no counting, since its
caller holds them until it returns.
"""

from typing import Any, TypeVar

from numba import types

from ambifix.runtime.jit import in_kernels

Argument = TypeVar("Argument")


def _without_owner(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        value = builder.insert_value(value, array.meminfo.type(None), 0)
    elif isinstance(kind, types.BaseTuple):
        for place, member in enumerate(kind):
            item = _without_owner(context, builder, member, builder.extract_value(value, place))
            value = builder.insert_value(value, item, place)
    return value


def _borrow(_: Any, argument: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _without_owner(context, builder, argument, arguments[0])

    return argument(argument), emit


@in_kernels(_borrow)
def borrowed(argument: Argument) -> Argument:
    """One of the calling function's own arguments: an array, or a tuple of arrays and numbers.

    That function may return no part of it, since nothing would keep that part alive.
    """
    return argument


def _protect(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, array, arguments[0])
        return arguments[0]

    return array.copy(readonly=True)(array), emit


@in_kernels(_protect)
def read_only(array: Argument) -> Argument:
    """The same array, which Python then gets without the right to write it."""
    return array
