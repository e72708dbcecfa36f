"""The table of weighted hypotheses that all error models add to.

Each row is a hypothesis: the columns named below, and then its integer vector.
"""

import math

import numpy as np

from ambifix.kernels.lattice.columns import add_multiple
from ambifix.kernels.pipeline import OFFSETS, ORDER
from ambifix.kernels.posterior.density import log_sum
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.runtime.quads import padded
from ambifix.types import FloatArray, IntArray

# NORM is the squared norm that the fault leaves, with DEGREES of freedom. FAULT is the number of
# the fault, or −1. `normalise` turns each LOG_WEIGHT into a WEIGHT, which is a probability. Where a
# memory changes the weights, WEIGHT_ALONE keeps those that the floats alone gave.
LOG_WEIGHT, MODEL, KIND, FAULT, NORM, DEGREES, WEIGHT, WEIGHT_ALONE, VECTOR = range(9)

# From BIASED on, the integers along the fault are unknown or do not exist.
SOUND, MILDLY_BIASED, BIASED, HALF_CYCLE, ALL_SIGNALS = range(5)
# Beside the table, `sums` holds logarithms of weights. TOTAL is about that of everything. UNLISTED
# is what the vectors beyond the search are expected to weigh, and CROWDED what found no room in the
# table. LUCK is the best vectors' weight, times the chance that meaningless floats fit as well.
TOTAL, UNLISTED, CROWDED, LUCK = range(4)

# `sums` also holds two settings of `normalise`, and then the squared norm up to which each model's
# list is whole.
LUCK_FACTOR, MOST_LUCK, RADIUS = range(4, 7)


@kernel
def add(
    rows: FloatArray, count: int, notes: tuple[float, int, int, int, float, int], point: FloatArray
) -> int:
    """Add a row, and return the new count. In a full table it replaces the lightest."""
    slot = count
    if count == len(rows):
        slot = 0
        for r in range(count):
            slot = r if rows[r, LOG_WEIGHT] < rows[slot, LOG_WEIGHT] else slot
        if notes[LOG_WEIGHT] <= rows[slot, LOG_WEIGHT]:
            return count
    row = rows[slot]
    row[LOG_WEIGHT], row[MODEL], row[KIND], row[FAULT], row[NORM], row[DEGREES] = notes
    for k in range(index(rows.shape[1] - VECTOR)):
        row[index(VECTOR) + k] = point[k]
    return max(count, slot + 1)


@allocating_kernel
def restore_vectors(table: FloatArray, steps: IntArray, rows: FloatArray) -> None:
    """Take the rows' vectors from a model's decorrelated space back to the problem's."""
    count, n = len(rows), table.shape[1]
    columns = np.zeros((n, padded(count)))
    for k in range(index(n)):
        for r in range(index(count)):
            columns[index(table[ORDER, k]), r] = rows[r, index(VECTOR) + k]
    for s in range(len(steps) - 1 if count else -1, -1, -1):
        step = steps[index(s)]
        add_multiple(columns, step[0], float(step[2]), step[1])
    for r in range(index(count)):
        for i in range(index(n)):
            rows[r, index(VECTOR) + i] = columns[i, r] + table[OFFSETS, i]


@kernel
def same_vector(rows: FloatArray, a: int, b: int) -> bool:
    k = index(VECTOR)
    while k < index(rows.shape[1]) and rows[a, k] == rows[b, k]:
        k += index(1)
    return bool(k == index(rows.shape[1]))


@kernel
def normalise(rows: FloatArray, sums: FloatArray) -> float:
    """Give each row its probability, and return that of all the vectors without a row.

    The latter is raised to LUCK_FACTOR times the chance of a lucky fit, but not beyond MOST_LUCK.
    """
    top = left_out = log_sum(sums[UNLISTED], sums[CROWDED])
    for row in rows:
        top = max(top, row[LOG_WEIGHT])
    listed = 1e-300
    for row in rows:
        row[WEIGHT] = math.exp(row[LOG_WEIGHT] - top)
        listed += row[WEIGHT]
    unlisted = math.exp(left_out - top)
    luck = sums[LUCK_FACTOR] * math.exp(min(sums[LUCK] - top, 100.0)) / (listed + unlisted)
    unlisted = max(unlisted / (listed + unlisted), min(luck, sums[MOST_LUCK]))
    for row in rows:
        row[WEIGHT] *= (1 - unlisted) / listed
    return float(unlisted)


@kernel
def risk_of(rows: FloatArray, unlisted: float, integers: IntArray) -> float:
    """The probability that `integers` are not all true."""
    risk = unlisted
    for row in rows:
        agrees = row[KIND] < BIASED
        for k in range(len(integers)):
            agrees &= row[VECTOR + k] == integers[k]
        risk += 0.0 if agrees else row[WEIGHT]
    return min(risk, 1.0)


@allocating_kernel
def likeliest(rows: FloatArray, with_faults: bool) -> IntArray:
    """The vector that has the most weight in all. Rows with a gross fault count if asked for."""
    best, most, left, counted = 0, -1.0, 0.0, np.zeros(len(rows), np.bool_)
    for r in range(len(rows)):
        left += rows[r, WEIGHT]
    for r in range(len(rows)):
        if counted[r] or left <= most:
            continue
        total = 0.0
        for other in range(r, len(rows)):
            if not counted[other] and same_vector(rows, r, other):
                counted[other], left = True, left - rows[other, WEIGHT]
                total += rows[other, WEIGHT] if with_faults or rows[other, KIND] < BIASED else 0.0
        if total > most:
            best, most = r, total
    vector = np.empty(rows.shape[1] - VECTOR, np.int64)
    for k in range(len(vector)):
        vector[k] = rows[best, VECTOR + k]
    return vector


@kernel
def weight_against(rows: FloatArray, combinations: IntArray, values: IntArray) -> float:
    """The probability of the listed vectors whose `combinations` have other `values`."""
    weight = 0.0
    for row in rows:
        agrees = True
        for c in range(len(values)):
            value = 0.0
            for k in range(combinations.shape[1]):
                value += combinations[c, k] * row[VECTOR + k]
            agrees &= value == values[c]
        weight += 0.0 if agrees else row[WEIGHT]
    return weight
