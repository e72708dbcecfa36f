"""Decorrelation (Teunissen 1995) as a partial LLL reduction (Xie, Chang and Borno 2013).

Z is never formed. Each integer Gauss transformation x[i] −= multiple · x[j] is logged as a step
(i, j, multiple) in the caller's indices, and a swap only changes `order`. So Z is a product of
elementary integer matrices, and exactly unimodular.
"""

import numpy as np

from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import index, inlined_kernel, kernel
from ambifix.types import FloatArray, IntArray

LARGEST_EXACT = 2.0**52
# Every swap must gain this much, which bounds their number (Lenstra, Lenstra and Lovász 1982).
_SWAP_GAIN = 0.999


@kernel
def _log(step: IntArray, target: float, source: float, multiple: float) -> None:
    # A multiple past the cap makes `replay` report that the integers are no longer exact.
    step[0], step[1], step[2] = target, source, max(-LARGEST_EXACT, min(LARGEST_EXACT, multiple))


@kernel
def size_reduce_row(
    upper: FloatArray, floats: FloatArray, order: FloatArray, row: int, steps: IntArray, count: int
) -> int:
    """Bring a row of L into [−½, ½], and return the new number of steps."""
    for column in range(row - 1, -1, -1):
        j, k = index(column), index(row)
        multiple = np.rint(upper[j, k])
        if multiple != 0:
            for i in range(j):
                upper[i, k] -= multiple * upper[i, j]
            upper[j, k] -= multiple
            floats[k] -= multiple * floats[j]
            _log(steps[count], order[k], order[j], multiple)
            count += 1
    return count


@inlined_kernel
def swap(
    upper: FloatArray,
    variances: FloatArray,
    floats: FloatArray,
    order: FloatArray,
    level: int,
    multiple: float,
) -> None:
    """Subtract `multiple` times the ambiguity before `level` from it, then exchange the two."""
    j, k = index(level - 1), index(level)
    link = upper[j, k] - multiple
    for i in range(j):
        upper[i, j], upper[i, k] = upper[i, k] - multiple * upper[i, j], upper[i, j]
    floats[j], floats[k] = floats[k] - multiple * floats[j], floats[j]
    order[j], order[k] = order[k], order[j]

    first = variances[k] + link * link * variances[j]
    new_link, shrink = link * variances[j] / first, variances[k] / first
    variances[j], variances[k] = first, shrink * variances[j]
    upper[j, k] = new_link
    for i in range(index(level + 1), index(len(variances))):
        a, b = upper[j, i], upper[k, i]
        upper[j, i], upper[k, i] = new_link * a + shrink * b, a - link * b


@kernel
def _swap_while_useful(
    upper: FloatArray,
    variances: FloatArray,
    floats: FloatArray,
    order: FloatArray,
    steps: IntArray,
    count: int,
    level: int,
    budget: FloatArray,
) -> tuple[int, int]:
    """Reduce from `level` until done, out of budget (level −1) or out of room for steps."""
    n = len(variances)
    swaps = 0
    while level < n and count + n <= len(steps):
        j, k = index(level - 1), index(level)
        multiple = np.rint(upper[j, k])
        link = upper[j, k] - multiple
        if not variances[k] + link * link * variances[j] < _SWAP_GAIN * variances[j]:
            level += 1
            continue
        _log(steps[index(count)], order[k], order[j], multiple)
        count += multiple != 0
        swap(upper, variances, floats, order, level, multiple)
        # Only a large multiple lets the rest of the row grow enough to cost accuracy.
        if abs(multiple) > 1:
            count = size_reduce_row(upper, floats, order, level - 1, steps, count)
        level = max(level - 1, 1)
        swaps += 1
        if swaps % 64 == 0 and exhausted(budget, 64 + 4.0 * n):
            return count, -1
    return count, level


@kernel
def with_room(steps: IntArray, count: int, n: int) -> IntArray:
    if count + n <= len(steps):
        return steps
    larger = np.empty((2 * len(steps) + n, 3), np.int64)
    for i in range(count):
        larger[i, 0], larger[i, 1], larger[i, 2] = steps[i, 0], steps[i, 1], steps[i, 2]
    return larger


@kernel
def reduce(
    upper: FloatArray,
    variances: FloatArray,
    floats: FloatArray,
    order: FloatArray,
    budget: FloatArray,
) -> tuple[IntArray, bool]:
    """Flatten the conditional variances in place. Return the steps, and whether it finished."""
    n = len(variances)
    steps = np.empty((32 * n, 3), np.int64)
    count, k = 0, 1
    while 0 < k < n:
        steps = with_room(steps, count, n)
        count, k = _swap_while_useful(upper, variances, floats, order, steps, count, k, budget)
    return steps[:count], k > 0


@kernel
def replay(steps: IntArray, rows: FloatArray, backward: bool) -> bool:
    """Apply the steps to `rows` in place, or undo them. False if an integer outgrew a float."""
    exact = True
    for s in range(len(steps)):
        step = steps[index(len(steps) - 1 - s if backward else s)]
        target, source = index(step[0]), index(step[1])
        multiple = float(step[2] if backward else -step[2])
        exact &= abs(multiple) < LARGEST_EXACT
        for i in range(index(rows.shape[1])):
            rows[target, i] += multiple * rows[source, i]
            exact &= abs(rows[target, i]) < LARGEST_EXACT
    return exact
