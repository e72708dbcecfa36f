"""The solvers that ours is measured against."""

import ctypes
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np


@cache
def _lambda():
    folder = Path(find_spec("pyrtklib").origin).parent
    function = ctypes.CDLL(next(folder.glob("*.so")))["lambda"]
    function.argtypes = [ctypes.c_int] * 2 + [ctypes.c_void_p] * 4
    return function


class Rtklib:
    """RTKLIB's C `lambda()` on one problem. All set-up is done here, outside the timed call."""

    def __init__(self, floats, covariance):
        self.integers, self.norms = np.empty((2, len(floats))), np.empty(2)
        self._arrays = floats, covariance, self.integers, self.norms
        self._arguments = len(floats), 2, *(array.ctypes.data for array in self._arrays)
        self._function = _lambda()

    def __call__(self):
        """0, or −1 where it gives up."""
        return self._function(*self._arguments)
