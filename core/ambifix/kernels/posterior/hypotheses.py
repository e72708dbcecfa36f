"""The table of weighted hypotheses that all error models add to.

Each row is a hypothesis: the columns named below, and then its integer vector.
"""

import math

import numpy as np

from ambifix.kernels.lattice.reduction import replay
from ambifix.kernels.pipeline import OFFSETS, ORDER
from ambifix.kernels.posterior.density import log_sum
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray, IntArray

# WEIGHT is a logarithm until `normalise` makes it a probability. NORM is the squared norm that the
# fault leaves, with DEGREES of freedom. FAULT is the number of the fault, or −1.
WEIGHT, MODEL, KIND, FAULT, NORM, DEGREES, VECTOR = range(7)
# From BIASED on, the integers along the fault are unknown or do not exist.
SOUND, MILDLY_BIASED, BIASED, HALF_CYCLE, ALL_SIGNALS = range(5)
# Beside the table, `sums` has these logarithms of weights: about the TOTAL; that expected of all
# UNLISTED vectors; that of hypotheses CROWDED out of the table; and LUCK, the best vectors'
# weights times the chance that meaningless floats fit as well. Each model's RADIUS follows.
TOTAL, UNLISTED, CROWDED, LUCK, RADIUS = range(5)


@kernel
def add(
    rows: FloatArray, count: int, notes: tuple[float, int, int, int, float, int], point: FloatArray
) -> int:
    """Add a row, and return the new count. In a full table it replaces the lightest."""
    slot = count
    if count == len(rows):
        slot = 0
        for r in range(count):
            slot = r if rows[r, WEIGHT] < rows[slot, WEIGHT] else slot
        if notes[WEIGHT] <= rows[slot, WEIGHT]:
            return count
    row = rows[slot]
    row[WEIGHT], row[MODEL], row[KIND], row[FAULT], row[NORM], row[DEGREES] = notes
    for k in range(rows.shape[1] - VECTOR):
        row[VECTOR + k] = point[k]
    return max(count, slot + 1)


@allocating_kernel
def restore_vectors(table: FloatArray, steps: IntArray, rows: FloatArray) -> None:
    """Take the rows' vectors from a model's decorrelated space back to the problem's."""
    count, n = len(rows), table.shape[1]
    columns = np.empty((n, count))
    for k in range(n):
        for r in range(count):
            columns[index(table[ORDER, k]), r] = rows[r, VECTOR + k]
    replay(steps, columns, True)
    for i in range(n):
        for r in range(count):
            rows[r, VECTOR + i] = columns[i, r] + table[OFFSETS, i]


@kernel
def same_vector(a: FloatArray, b: FloatArray) -> bool:
    same = True
    for k in range(index(VECTOR), index(len(a))):
        same &= a[k] == b[k]
    return same


@kernel
def normalise(
    rows: FloatArray, sums: FloatArray, luck_factor: float, most_luck: float, weighed: FloatArray
) -> float:
    """Give a copy of the rows probabilities for weights. Returns that of all unlisted vectors.

    That is raised to `luck_factor` times the chance of a lucky fit, or at most `most_luck`.
    """
    top = left_out = log_sum(sums[UNLISTED], sums[CROWDED])
    for row in rows:
        top = max(top, row[WEIGHT])
    listed = 1e-300
    for row in weighed:
        row[WEIGHT] = math.exp(row[WEIGHT] - top)
        listed += row[WEIGHT]
    unlisted = math.exp(left_out - top)
    luck = luck_factor * math.exp(min(sums[LUCK] - top, 100.0)) / (listed + unlisted)
    unlisted = max(unlisted / (listed + unlisted), min(luck, most_luck))
    for row in weighed:
        row[WEIGHT] *= (1 - unlisted) / listed
    return unlisted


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
    best, most = 0, -1.0
    for r in range(len(rows)):
        if rows[r, WEIGHT] * len(rows) > most:
            total = 0.0
            for other in rows:
                if (with_faults or other[KIND] < BIASED) and same_vector(rows[r], other):
                    total += other[WEIGHT]
            if total > most:
                best, most = r, total
    vector = np.empty(rows.shape[1] - VECTOR, np.int64)
    for k in range(len(vector)):
        vector[k] = rows[best, VECTOR + k]
    return vector
