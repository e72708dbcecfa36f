"""Array types. They stand apart from `jit`, so that results can be read without Numba."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
ShortArray = NDArray[np.int16]
BoolArray = NDArray[np.bool_]
# An array of records, or one of them. Kernels read a record's fields as attributes.
RecordArray = Any


def record_type(**fields: Any) -> np.dtype[Any]:
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)), align=True)
