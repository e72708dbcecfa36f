"""Array types. They stand apart from `jit`, so that results can be read without Numba."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
# An array of records, or one of them. Kernels read a record's fields as attributes.
RecordArray = Any


def record_type(**fields: Any) -> np.dtype[Any]:
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)), align=True)


@lru_cache(maxsize=64)
def as_record(*groups: Any) -> RecordArray:
    """Named tuples of constants as an array of one record, with a field named after each class.

    Numba takes a tuple apart at every call, but passes a record by its address. It is shared: do
    not change it.
    """
    fields = {}
    for group in groups:
        kinds = {
            name: (int if kind is int else float, np.shape(getattr(group, name)))
            for name, kind in type(group).__annotations__.items()
        }
        fields[type(group).__name__.lower()] = record_type(**kinds)
    return np.array([groups], record_type(**fields))
