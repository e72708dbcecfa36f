"""C functions that kernels call. Each is linked by name, since an address cannot be cached."""

import ctypes
import sys
from typing import Any

import llvmlite.binding
from numba import config, types
from numba.extending import get_cython_function_address

_C_TYPES: dict[Any, Any] = {
    types.float64: ctypes.c_double,
    types.int64: ctypes.c_int64,
    types.intc: ctypes.c_int,
    types.uintp: ctypes.c_size_t,
    types.void: None,
}


def _link(name: str, address: int | None, result: Any, *arguments: Any) -> Any:
    if config.DISABLE_JIT:  # The kernels then run as Python, and call through ctypes.
        return ctypes.CFUNCTYPE(*(_C_TYPES[each] for each in (result, *arguments)))(address or 0)
    llvmlite.binding.add_symbol(f"ambifix_{name}", address)
    return types.ExternalFunction(f"ambifix_{name}", result(*arguments))


def _special(name: str) -> Any:
    """A function of two numbers from SciPy. The third argument is Cython's dispatch flag."""
    address = get_cython_function_address("scipy.special.cython_special", name)
    return _link(name, address, types.float64, types.float64, types.float64, types.intc)


def _fortran(library: str, name: str, argument_count: int) -> Any:
    """A routine of SciPy's BLAS or LAPACK. It takes every argument by address."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return _link(name, address, types.void, *[types.uintp] * argument_count)


# The clock of `time.perf_counter`, in nanoseconds, which needs no interpreter lock on any system.
# From Python 3.13 on it writes to an address. Before, it returns the time and ignores the address.
COUNTER_WRITES = sys.version_info >= (3, 13)
_COUNTER = "PyTime_PerfCounterRaw" if COUNTER_WRITES else "_PyTime_GetPerfCounter"
perf_counter_ns = _link(
    "perf_counter_ns",
    ctypes.cast(ctypes.pythonapi[_COUNTER], ctypes.c_void_p).value,
    types.int64,
    types.uintp,
)
dsyrk = _fortran("blas", "dsyrk", 10)
dtrsm = _fortran("blas", "dtrsm", 11)
gammainc, gammaincc = _special("gammainc"), _special("gammaincc")
