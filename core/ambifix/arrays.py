"""Every accepted form of a vector or matrix, read into a C-ordered float64 array."""

import math
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import chain, starmap
from numbers import Real
from typing import Any

import numpy as np
import pybase64
from numpy import ndarray

from ambifix.errors import ProblemError, brief, invalid, mismatch
from ambifix.numerics.reduction import ASYMMETRY, LARGEST_EXACT
from ambifix.numerics.screening import asymmetry, has_zero_or_one, is_bounded, mirror_triangle
from ambifix.problem import asymmetry_error
from ambifix.runtime.budget import check_limit, reserve
from ambifix.types import FloatArray, IntArray

FLOAT64 = np.dtype(np.float64)
_PLAIN = frozenset({float, int})
_FLOATS, _LISTS = frozenset({float}), frozenset({list})
_ROWS = (list, tuple, np.ndarray)
_SLICE = 1 << 16  # Long inputs go in slices, between which other threads can run.
_joined = bytearray().join


def _check_elements(row: Sequence[Any], field: str, where: str, start: int) -> None:
    for i, value in enumerate(row, start):
        if isinstance(value, bool) or not isinstance(value, Real):
            detail = f"{field}{where}[{i}] is {brief(value)}, which is not a number."
            raise ProblemError("invalid_field", field, detail)
        if isinstance(value, int) and value.bit_length() > 1023:
            raise ProblemError("not_finite", field, f"{field}{where}[{i}] is too large.")


@lru_cache(maxsize=256)
def _packer(count: int) -> Callable[..., bytes]:
    return struct.Struct(f"{count}d").pack


def _is_float_array(row: Any) -> bool:
    return type(row) is np.ndarray and row.dtype is FLOAT64


def _bytes_of(row: Any) -> bytes:
    return row.tobytes() if _is_float_array(row) else _packer(len(row))(*row)


def _from_lists(rows: list[Any], width: int) -> FloatArray | None:
    """Plain numbers in equal rows, as JSON gives them. Otherwise None: `_read` knows the rest."""
    if not (0 < len(rows) * width <= _SLICE and _LISTS.issuperset(map(type, rows))):
        return None
    try:
        data = _joined(starmap(_packer(width), rows))
    except (struct.error, OverflowError, TypeError):
        return None
    values = np.frombuffer(data)
    doubtful = type(rows[0][0]) is not float or has_zero_or_one(values)  # As a boolean would be.
    if doubtful and not _PLAIN.issuperset(map(type, chain.from_iterable(rows))):
        return None
    return values.reshape(len(rows), width)


def _usual_vector(value: Any) -> FloatArray | None:
    """A float64 array or a list of floats, read quickly. Otherwise None."""
    if type(value) is ndarray:
        is_usual = value.ndim == 1 and value.dtype == FLOAT64 and value.flags.carray
        return value if is_usual and len(value) else None
    if type(value) is list and value and _FLOATS.issuperset(map(type, value)):
        return np.array(value, FLOAT64)
    return None


def _usual_matrix(value: Any, height: int, width: int) -> FloatArray | None:
    """A float64 array or nested lists of just this shape, read quickly. Otherwise None."""
    if type(value) is ndarray:
        if value.shape != (height, width) or value.dtype != FLOAT64:
            return None
        return value if value.flags.carray else value.copy()  # As for a block of a filter's matrix.
    if type(value) is list and len(value) == height:
        return _from_lists(value, width)
    return None


def _pack(rows: Sequence[Sequence[Any]], field: str, nested: bool) -> FloatArray:
    """Rows, end to end. struct is the fastest way in, and refuses all but numbers and booleans."""
    lengths = list(map(len, rows))
    try:
        if 1 < len(lengths) == lengths.count(lengths[0]) <= _SLICE // max(lengths[0], 1):
            parts: Iterable[bytes] = starmap(_packer(lengths[0]), rows)
        else:
            parts = [_bytes_of(row) for row in rows]
        values = np.frombuffer(_joined(parts))
        if len(values) > 16 and not has_zero_or_one(values):
            return values  # No boolean can hide here.
    except (struct.error, OverflowError, TypeError):
        values = None
    for i, row in enumerate(rows):
        if values is None or not (_is_float_array(row) or _PLAIN.issuperset(map(type, row))):
            _check_elements(row, field, f"[{i}]" if nested else "", 0 if nested else i * _SLICE)
    if values is None:
        raise invalid(field, "holds something that is not a number.")
    return values


def _from_base64(value: Mapping[Any, Any], field: str) -> FloatArray:
    text = value.get("base64")
    if len(value) != 1 or not isinstance(text, str):
        raise invalid(field, 'is an object, so it must be exactly {"base64": "..."}.')
    try:
        # The base64 command wraps its lines.
        unwrapped = "".join(text.split()) if "\n" in text else text
        data = pybase64.b64decode_as_bytearray(unwrapped, validate=True)
    except ValueError as error:
        raise invalid(field, f"is not standard, padded base64: {error}.") from None
    if len(data) % 8:
        raise mismatch(field, f"has {len(data)} bytes, which is no whole number of float64s (8).")
    return np.frombuffer(data, "<f8").astype(FLOAT64, copy=False)


def _read(value: Any, field: str) -> tuple[FloatArray, list[int] | None]:
    """The numbers in reading order, and the row lengths if they came in rows."""
    if isinstance(value, (list, tuple)):
        if len(value) == 0 or not isinstance(value[0], _ROWS):
            starts = range(0, len(value), _SLICE)
            slices = [value[i : i + _SLICE] for i in starts] if len(starts) > 1 else [value]
            return _pack(slices, field, nested=False), None
        for i, row in enumerate(() if _LISTS.issuperset(map(type, value)) else value):
            if not isinstance(row, _ROWS) or getattr(row, "ndim", 1) != 1:
                raise invalid(field, f"mixes rows with other values: item {i} is {brief(row)}.")
        return _pack(value, field, nested=True), list(map(len, value))
    if isinstance(value, (dict, Mapping)):
        return _from_base64(value, field), None
    if isinstance(value, Real) and not isinstance(value, bool):
        return _pack([[value]], field, nested=False), None
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)  # SciPy's sparse.
    if array.dtype.kind == "f" and array.dtype.itemsize < 4:
        raise ProblemError(
            "lost_precision", field, f"{field} is float16, which has too few digits."
        )
    if array.dtype.kind == "O" and array.ndim > 0:
        return _read(array.tolist(), field)
    if array.dtype.kind not in "fiu":
        raise invalid(field, f"must hold real numbers, but is {brief(value)}.")
    if np.ma.is_masked(value):
        raise invalid(field, "has masked values. Leave those ambiguities out.")
    if array.ndim > 2:
        raise mismatch(field, f"has {array.ndim} dimensions, and at most 2 are allowed.")
    # Any other layout would make Numba compile the kernels again.
    flat = np.require(array, FLOAT64, ("C", "A", "W")).reshape(-1)
    return flat, [array.shape[1]] * len(array) if array.ndim == 2 else None


def _describe(values: FloatArray, rows: list[int] | None) -> str:
    if not rows:
        return f"has {len(values)} values"
    if min(rows) == max(rows):
        return f"is {len(rows)}×{rows[0]}"
    odd = next(i for i, length in enumerate(rows) if length != rows[0])
    return f"has {len(rows)} rows, with {rows[0]} values in row 0 and {rows[odd]} in row {odd}"


def vector(value: Any, field: str, size: int | None = None) -> FloatArray:
    """A list, a row, a column or a bare number."""
    if (usual := _usual_vector(value)) is not None and size in (None, len(usual)):
        return usual
    values, rows = _read(value, field)
    if rows and len(rows) > 1 and set(rows) != {1}:
        raise mismatch(
            field, f"{_describe(values, rows)}, but must be a list, one row or one column."
        )
    if size is not None and len(values) != size:
        raise mismatch(field, f"has {len(values)} values, but {size} are needed.")
    if len(values) == 0:
        raise invalid(field, "is empty. Give at least one value.")
    return values


def matrix(value: Any, field: str, height: int | None, width: int | None) -> FloatArray:
    """Nested rows, or flat in row-major order. One of the two sizes may be left open."""
    values, rows = _read(value, field)
    shape = f"{height or 'any'}×{width or 'any'}"
    if width is None:
        width = rows[0] if rows else len(values) // (height or 1)
    if height is None:
        height = len(rows) if rows else len(values) // max(width, 1)
    if len(values) != height * width or not len(values) or (rows and rows != [width] * height):
        raise mismatch(field, f"{_describe(values, rows)}, but must be {shape}.")
    return values.reshape(height, width)


def either_way(
    value: Any, field: str, height: int, width: int
) -> tuple[FloatArray, FloatArray | None]:
    """A matrix that may be transposed. Where its shape does not tell, the other reading too."""
    if height != width and (usual := _usual_matrix(value, height, width)) is not None:
        return usual, None
    values, rows = _read(value, field)
    if rows == [height] * width and height != width:
        return np.ascontiguousarray(values.reshape(width, height).T), None
    if len(values) != height * width or (rows and rows != [width] * height):
        raise mismatch(field, f"{_describe(values, rows)}, but must be {height}×{width}.")
    certain = min(height, width) == 1 or (rows and height != width)
    return values.reshape(height, width), None if certain else values.reshape(width, height).T


def _implied_size(values: FloatArray, rows: list[int] | None) -> int:
    if rows:
        return len(rows)
    square, triangle = math.isqrt(len(values)), (math.isqrt(8 * len(values) + 1) - 1) // 2
    if triangle * (triangle + 1) // 2 != len(values):
        return max(square, 1)
    if square * square == len(values):
        # 36 values are a 6×6 matrix or an 8×8 triangle. Only the former is symmetric as it stands.
        full = values.reshape(square, square)
        if square and asymmetry(full) <= ASYMMETRY:
            return square
    return max(triangle, 1)


def symmetric(value: Any, field: str, size: int | None) -> FloatArray:
    """A full matrix, or its lower triangle by rows, flat or ragged."""
    if size and (usual := _usual_matrix(value, size, size)) is not None:
        return usual
    return _expand(*_read(value, field), field, size)


def _expand(values: FloatArray, rows: list[int] | None, field: str, size: int | None) -> FloatArray:
    n = size or _implied_size(values, rows)
    if size is None:
        check_limit("ambiguities", n, field)
        reserve(n)
    if len(values) == n * n and (not rows or rows == [n] * n):
        return values.reshape(n, n)
    if len(values) != n * (n + 1) // 2 or (rows and rows != list(range(1, n + 1))):
        raise mismatch(
            field,
            f"{_describe(values, rows)}, but must be {n}×{n} ({n * n} values) "
            f"or that matrix's lower triangle ({n * (n + 1) // 2} values).",
        )
    full = np.empty((n, n))
    mirror_triangle(values, full)
    return full


def finite(values: FloatArray, field: str, largest: float = 1e100) -> FloatArray:
    if not is_bounded(values.reshape(-1), largest):
        index = tuple(np.argwhere(~(np.abs(values) < largest))[0])
        where = "".join(f"[{i}]" for i in index)
        detail = f"{field}{where} is {values[index]}, but must be finite and below {largest:.2g}."
        raise ProblemError("not_finite", field, detail)
    return values


def integers(values: FloatArray, field: str, largest: float = LARGEST_EXACT) -> IntArray:
    fractional = finite(values, field, largest) != np.rint(values)
    if fractional.any():
        raise invalid(field, f"must hold integers, but has {values[fractional][0]}.")
    return values.astype(np.int64)


def covariance(value: Any, field: str, size: int, tolerance: float = ASYMMETRY) -> FloatArray:
    """A finite matrix that is symmetric up to round-off, as given."""
    full = finite(symmetric(value, field, size), field)
    worst = asymmetry(full)
    if worst > tolerance or (worst > ASYMMETRY and not np.tril(full * full.T, -1).any()):
        raise asymmetry_error(full, field)
    return full


def covariance_or_variances(value: Any, field: str, size: int) -> FloatArray:
    values, rows = _read(value, field)
    if len(values) == size and set(rows or ()) <= {1}:
        return finite(values, field)
    check_limit("ambiguities", size, field)
    reserve(size)
    return covariance(_expand(values, rows, field, size), field, size)
