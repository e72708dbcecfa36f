"""The budget array that ends every long loop: a deadline, and an allowance of work.

Work is counted in search nodes of about 20 ns. Unlike the deadline, an allowance stops a loop at
the same place on every run.
"""

import numpy as np

from ambifix.runtime.jit import kernel, subroutine
from ambifix.runtime.native import COUNTER_WRITES, perf_counter_ns
from ambifix.types import FloatArray

NANOSECONDS, DEADLINE, ALLOWANCE, WORK, NEXT_CHECK = range(5)
CHECK_INTERVAL = 4096.0


@subroutine
def is_late(budget: FloatArray) -> bool:
    returned = perf_counter_ns(budget.ctypes.data)
    written = np.float64(budget[NANOSECONDS]).view(np.int64)
    return bool(1e-9 * (written if COUNTER_WRITES else returned) >= budget[DEADLINE])


@subroutine
def exhausted(budget: FloatArray, work: float) -> bool:
    """Charge `work`, and say whether to stop."""
    budget[WORK] += work
    is_spent = False
    if budget[WORK] >= budget[NEXT_CHECK]:
        is_spent = budget[WORK] >= budget[ALLOWANCE] or is_late(budget)
        if not is_spent:
            budget[NEXT_CHECK] = min(budget[WORK] + CHECK_INTERVAL, budget[ALLOWANCE])
    return is_spent


@kernel
def restrict(budget: FloatArray, work: float) -> float:
    """Allow at most this much more work. Returns the allowance to put back afterwards."""
    outer = budget[ALLOWANCE]
    budget[ALLOWANCE] = min(outer, budget[WORK] + work)
    budget[NEXT_CHECK] = min(budget[NEXT_CHECK], budget[ALLOWANCE])
    return float(outer)
