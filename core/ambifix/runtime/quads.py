"""Four neighbouring numbers of a matrix's row as one value, for the kernels' hottest loops.

The rows of a usual problem are so short that the compiler's own vector loops gain nothing: their
checks for overlap and their tails cost as much as they save. A row whose width is `padded` needs
neither. Quads add, subtract and multiply, with each other and with floats.

This uses only Numba's public extension interface. Without the compiler, a quad is a NumPy array.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from ambifix.runtime.jit import in_kernels, inlined
from ambifix.types import FloatArray

Quad = FloatArray
_VECTOR, _INT32 = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)


class _QuadType(types.Type):  # type: ignore[misc]
    pass


_QUAD, _MATRIX = _QuadType("Quad"), types.float64[:, ::1]
extending.register_model(_QuadType)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _VECTOR)
)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    start_of_row = builder.mul(arguments[1], builder.extract_value(matrix.shape, 1))
    first = builder.gep(matrix.data, [builder.add(start_of_row, arguments[2])])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _QUAD:
        return value
    number, vector = context.cast(builder, value, kind, types.float64), _VECTOR(None)
    for lane in range(4):
        vector = builder.insert_element(vector, number, _INT32(lane))
    return vector


def _load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _QUAD(_MATRIX, types.intp, types.intp), emit


def _store(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(_MATRIX, types.intp, types.intp, _QUAD), emit


def _repeat(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], number)

    return _QUAD(number), emit


@in_kernels(_load)
def quad(matrix: FloatArray, row: int, column: int) -> Quad:
    """The four numbers from this one on. The indices may not be negative."""
    return matrix[row, column : column + 4].copy()


@in_kernels(_store)
def set_quad(matrix: FloatArray, row: int, column: int, value: Quad) -> None:
    matrix[row, column : column + 4] = value


@in_kernels(_repeat)
def quad_of(number: float) -> Quad:
    return np.full(4, number)


@inlined
def padded(width: int) -> int:
    """The next multiple of four."""
    return (width + 3) & -4


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return _QUAD if _QUAD in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        vectors = [_as_vector(context, builder, value, kind) for value, kind in pairs]
        return getattr(builder, instruction)(*vectors, flags=("contract",))

    for each in operators:
        extending.type_callable(each)(lambda _: typer)
        for operands in ((_QUAD, _QUAD), (_QUAD, types.Number), (types.Number, _QUAD)):
            extending.lower_builtin(each, *operands)(emit)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
