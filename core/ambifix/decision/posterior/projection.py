"""Taking directions out of a matrix's columns, to see what they explain."""

import numpy as np

from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray

NO_SATELLITE, SEVERAL = -1, -2
# A squared length below this is round-off: integer vectors that differ leave far more.
_ZERO = 1e-7


@kernel
def length_of(columns: FloatArray, column: int) -> float:
    total = 0.0
    for k in range(len(columns)):
        total += columns[k, column] ** 2
    return total


@kernel
def project_out(columns: FloatArray, column: int) -> bool:
    """Leave all columns at right angles to this one. False if nothing was left of it."""
    n, count = columns.shape
    length = length_of(columns, column)
    if length <= _ZERO:
        return False
    products, own = np.zeros(count), np.empty(n)
    for k in range(n):
        own[k] = columns[k, column]
        for c in range(count):
            products[c] += own[k] * columns[k, c]
    for k in range(n):
        share = own[k] / length
        for c in range(count):
            columns[k, c] -= share * products[c]
    return True


@kernel
def orthonormalise(rows: FloatArray, last: int) -> bool:
    """Make this row a unit vector at right angles to those before it. False if none is left."""
    for other in range(last):
        product = 0.0
        for k in range(rows.shape[1]):
            product += rows[last, k] * rows[other, k]
        for k in range(rows.shape[1]):
            rows[last, k] -= product * rows[other, k]
    length = 0.0
    for k in range(rows.shape[1]):
        length += rows[last, k] ** 2
    if length <= _ZERO:
        return False
    for k in range(rows.shape[1]):
        rows[last, k] /= np.sqrt(length)
    return True


@kernel
def lone_owners(columns: FloatArray, owners: IntArray) -> IntArray:
    """For each column after those of the signals, the satellite whose signals alone explain it.

    `owners` has each signal's satellite. A column of zeros gets NO_SATELLITE, and others SEVERAL.
    """
    n, m = len(columns), len(owners)
    count, left = columns.shape[1] - m, 0
    explaining = np.empty(count, np.int64)
    for c in range(count):
        explaining[c] = NO_SATELLITE if length_of(columns, m + c) <= _ZERO else SEVERAL
        left += explaining[c] == SEVERAL
    for satellite in range(m):
        own = 0
        for owner in owners:
            own += owner == satellite
        if own == 0 or left == 0:
            break
        work, own = np.empty((n, own + count)), 0
        for j in range(columns.shape[1]):
            if j >= m or owners[j] == satellite:
                for k in range(n):
                    work[k, own] = columns[k, j]
                own += 1
        for j in range(own - count):
            project_out(work, j)
        for c in range(count):
            if explaining[c] == SEVERAL and length_of(work, own - count + c) <= _ZERO:
                explaining[c], left = satellite, left - 1
    return explaining
