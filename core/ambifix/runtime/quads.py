"""Four or eight neighbouring numbers of a matrix's row as one value, for the hottest loops.

The rows of a usual problem are so short that the compiler's own vector loops gain nothing: their
checks for overlap and their tails cost as much as they save. A row whose width is `padded` needs
neither. Quads and octets add, subtract and multiply, with their like and with floats.

This uses only Numba's public extension interface. Without the compiler, they are NumPy arrays.
"""

import operator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from ambifix.runtime.jit import in_kernels, inlined
from ambifix.types import FloatArray

Quad = FloatArray
Octet = FloatArray


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        super().__init__(f"Lanes{count}")
        self.count = count

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType(), self.count)


_MATRIX = types.float64[:, ::1]
extending.register_model(_Lanes)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, kind.vector)
)


def _address(context: Any, builder: Any, arguments: Any, lanes: _Lanes) -> Any:
    matrix = context.make_array(_MATRIX)(context, builder, arguments[0])
    start_of_row = builder.mul(arguments[1], builder.extract_value(matrix.shape, 1))
    first = builder.gep(matrix.data, [builder.add(start_of_row, arguments[2])])
    return builder.bitcast(first, lanes.vector.as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    if kind == lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    vector = lanes.vector(None)
    for lane in range(lanes.count):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _loader(lanes: _Lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, arguments, lanes), align=8)

    return lambda _, matrix, row, column: (lanes(_MATRIX, types.intp, types.intp), emit)


def _store(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, arguments, lanes), align=8)
        return context.get_dummy_value()

    return types.none(_MATRIX, types.intp, types.intp, lanes), emit


def _repeater(lanes: _Lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], signature.args[0], lanes)

    return lambda _, number: (lanes(number), emit)


@in_kernels(_loader(_Lanes(4)))
def quad(matrix: FloatArray, row: int, column: int) -> Quad:
    """The four numbers from this one on. The indices may not be negative."""
    return matrix[row, column : column + 4].copy()


@in_kernels(_loader(_Lanes(8)))
def octet(matrix: FloatArray, row: int, column: int) -> Octet:
    return matrix[row, column : column + 8].copy()


@in_kernels(_store)
def set_quad(matrix: FloatArray, row: int, column: int, value: Quad) -> None:
    matrix[row, column : column + 4] = value


@in_kernels(_store)
def set_octet(matrix: FloatArray, row: int, column: int, value: Octet) -> None:
    matrix[row, column : column + 8] = value


@in_kernels(_repeater(_Lanes(4)))
def quad_of(number: float) -> Quad:
    return np.full(4, number)


@in_kernels(_repeater(_Lanes(8)))
def octet_of(number: float) -> Octet:
    return np.full(8, number)


@inlined
def padded(width: int) -> int:
    """The next multiple of four."""
    return (width + 3) & -4


@inlined
def padded_for_octets(width: int) -> int:
    return (width + 7) & -8


def _type_result(left: Any, right: Any) -> Any:
    return next((each for each in (left, right) if isinstance(each, _Lanes)), None)


def _operate(instruction: str, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pairs = zip(arguments, signature.args, strict=True)
    vectors = [_as_vector(context, builder, *pair, signature.return_type) for pair in pairs]
    return getattr(builder, instruction)(*vectors, flags=("contract",))


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    for each in operators:
        extending.type_callable(each)(lambda _: _type_result)
        for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            extending.lower_builtin(each, *operands)(partial(_operate, instruction))


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
