"""Array types. They stand apart from `jit`, so that results can be read without Numba."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
