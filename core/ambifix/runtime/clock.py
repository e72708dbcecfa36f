"""The budget array that ends every long loop: a deadline, and an allowance of work.

Work is counted in search nodes of about 20 ns. Unlike the deadline, an allowance stops a loop at
the same place on every run.
"""

import time

import numpy as np

from ambifix.runtime.jit import kernel
from ambifix.runtime.native import clock_gettime
from ambifix.types import FloatArray

DEADLINE, ALLOWANCE, WORK, NEXT_CHECK, SECONDS, NANOSECONDS = range(6)
BUDGET_SIZE = 6
CHECK_INTERVAL = 4096.0
CLOCK = time.CLOCK_MONOTONIC


@kernel
def exhausted(budget: FloatArray, work: float) -> bool:
    """Charge `work`, and say whether to stop."""
    budget[WORK] += work
    if budget[WORK] < budget[NEXT_CHECK]:
        return False
    timespec = budget[SECONDS:].view(np.int64)
    clock_gettime(CLOCK, timespec.ctypes.data)
    now = timespec[0] + 1e-9 * timespec[1]
    if now >= budget[DEADLINE] or budget[WORK] >= budget[ALLOWANCE]:
        return True
    budget[NEXT_CHECK] = min(budget[WORK] + CHECK_INTERVAL, budget[ALLOWANCE])
    return False


@kernel
def restrict(budget: FloatArray, work: float) -> float:
    """Allow at most this much more work. Returns the allowance to put back afterwards."""
    outer = budget[ALLOWANCE]
    budget[ALLOWANCE] = min(outer, budget[WORK] + work)
    budget[NEXT_CHECK] = min(budget[NEXT_CHECK], budget[ALLOWANCE])
    return float(outer)
