"""C functions that kernels call. Each is linked by name, since an address cannot be cached."""

import ctypes
from typing import Any

import llvmlite.binding
from numba import types
from numba.extending import get_cython_function_address


def _link(name: str, address: int | None, signature: Any) -> Any:
    llvmlite.binding.add_symbol(f"ambifix_{name}", address)
    return types.ExternalFunction(f"ambifix_{name}", signature)


clock_gettime = _link(
    "clock_gettime",
    ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value,
    types.intc(types.intc, types.uintp),
)
dsyrk = _link(
    "dsyrk",
    get_cython_function_address("scipy.linalg.cython_blas", "dsyrk"),
    types.void(*[types.uintp] * 10),
)
# The last argument is Cython's dispatch flag.
gammainc = _link(
    "gammainc",
    get_cython_function_address("scipy.special.cython_special", "gammainc"),
    types.float64(types.float64, types.float64, types.intc),
)
