"""Choosing the integer combinations on which the weighty hypotheses agree.

A rival differs from the likeliest vector along one direction, and a fault along a few more. The
combinations that do not change along those directions have the same value whichever is true, so
giving up a direction removes that hypothesis from the risk (compare Brack and Günther 2014).
"""

import numpy as np

from ambifix.kernels.lattice.columns import decorrelated_columns, whiten_columns
from ambifix.kernels.posterior import hypotheses
from ambifix.kernels.posterior.hypotheses import ALL_SIGNALS, BIASED, FAULT, KIND, VECTOR, WEIGHT
from ambifix.kernels.posterior.structure import SATELLITE
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray, IntArray

# A subset that leaves the position poor is worth this many times less risk.
_POOR_POSITION = 10
# Larger coefficients would cost the subset's covariance too many digits.
_LARGEST_COEFFICIENT = 1e3


@allocating_kernel
def _directions(
    rows: FloatArray, likeliest: IntArray, faults: FloatArray, sources: IntArray
) -> tuple[FloatArray, IntArray]:
    """The directions of every hypothesis, faults first, and the row that each belongs to."""
    n, count = len(likeliest), 0
    directions, owners = np.empty((6 * len(rows), n)), np.empty(6 * len(rows), np.int64)
    for r in range(len(rows)):
        fault, kind = int(rows[r, FAULT]), rows[r, KIND]
        last = len(faults) if kind == ALL_SIGNALS else fault + (kind >= BIASED)
        for c in range(fault, last):
            if sources[c, SATELLITE] == sources[fault, SATELLITE]:
                for k in range(n):
                    directions[count, k] = faults[c, k]
                owners[count], count = r, count + 1
        for k in range(n):
            directions[count, k] = rows[r, VECTOR + k] - likeliest[k]
        owners[count], count = r, count + 1
    return directions[:count], owners[:count]


@kernel
def _eliminate(work: FloatArray, size: int, column: int) -> None:
    """By Euclid's algorithm on the first `size` rows, leave `column` nonzero in the last only."""
    while True:
        pivot, others = -1, 0
        for i in range(size):
            if work[i, column] != 0:
                others += pivot >= 0
                if pivot < 0 or abs(work[i, column]) <= abs(work[pivot, column]):
                    pivot = i
        if others == 0:
            break
        for i in range(size):
            multiple = 0.0 if i == pivot else np.rint(work[i, column] / work[pivot, column])
            for c in range(index(work.shape[1] if multiple != 0 else 0)):
                work[i, c] -= multiple * work[pivot, c]
    for i in range(pivot, size - 1):
        for c in range(index(work.shape[1])):
            work[i, c], work[i + 1, c] = work[i + 1, c], work[i, c]


@kernel
def _cost(whitened: FloatArray, gain: FloatArray, column: int) -> float:
    """What the position's variance grows by when the floats keep this direction."""
    length, shift = 1e-300, 0.0
    for k in range(len(whitened)):
        length += whitened[k, column] ** 2
    for axis in gain:
        along = 0.0
        for k in range(len(whitened)):
            along += axis[k] * whitened[k, column]
        shift += along**2
    return shift / length


@allocating_kernel
def _project_out(whitened: FloatArray, column: int) -> None:
    n, count = index(len(whitened)), index(whitened.shape[1])
    products, own = np.zeros(whitened.shape[1]), np.empty(len(whitened))
    for k in range(n):
        own[k] = whitened[k, column]
        for c in range(count):
            products[c] += own[k] * whitened[k, c]
    for k in range(n):
        share = own[k] / max(products[column], 1e-300)
        for c in range(count):
            whitened[k, c] -= share * products[c]


@allocating_kernel
def room_to_grow(
    axes: IntArray, floating: FloatArray, all_fixed: FloatArray, now: FloatArray, factor: float
) -> float:
    """How far the position's variance may grow from `now`, up to `factor` times its least.

    The matrices are covariances of the parameters, of which the position is those in `axes`.
    """
    most = least = present = 0.0
    for i in axes:
        most, least, present = most + floating[i, i], least + all_fixed[i, i], present + now[i, i]
    # Round-off in a filter can leave a fixed variance that is no longer positive.
    return factor * max(least, 1e-4 * most) - present


@allocating_kernel
def select(
    table: FloatArray,
    steps: IntArray,
    rows: FloatArray,
    unlisted: float,
    faults: FloatArray,
    sources: IntArray,
    gain: FloatArray,
    allowed_growth: float,
    aim: float,
    limit: float,
) -> tuple[IntArray, IntArray, float]:
    """The combinations, their likeliest values, and the probability that one of those is wrong.

    Directions are given up until that risk is at most `aim`, first those that remove the most risk
    for the least loss to the position. Below `limit`, it stops sooner rather than let the
    position's variance outgrow `allowed_growth`. No rows are returned if it cannot be done.
    """
    n, likeliest = table.shape[1], hypotheses.likeliest(rows, True)
    directions, owners = _directions(rows, likeliest, faults, sources)
    count = len(owners)
    whitened = decorrelated_columns(table, steps, directions)
    whiten_columns(table, whitened)
    # Each row holds a combination's change along every direction, and then its coefficients.
    work = np.zeros((n, count + n))
    for k in range(n):
        work[k, count + k] = 1.0
        for c in range(count):
            work[k, c] = directions[c, k]
    size, growth, risk, changes = n, 0.0, 1.0, np.empty(count)
    while size > 0:
        changes.fill(0.0)
        for i in range(size):
            for c in range(index(count)):
                changes[c] += abs(work[i, c])
        goal = aim if growth <= allowed_growth else aim / _POOR_POSITION
        risk, owner, chosen, merit = unlisted, -1, -1, -1.0
        for c in range(count):
            if changes[c] == 0 or owners[c] == owner:
                continue
            owner = owners[c]
            weight = rows[owner, WEIGHT]
            risk += weight
            # A hypothesis above the limit has to go, whatever that costs.
            if weight > limit:
                this = 1 + weight
            elif merit < 1 and weight > goal / 100:
                loss = _cost(whitened, gain, c) / abs(allowed_growth) if len(gain) else 0.0
                this = weight / (1 + 10 * loss)
            else:
                this = 0.0
            if this > merit:
                chosen, merit = c, this
        if risk <= goal:
            break
        cost = _cost(whitened, gain, chosen) if chosen >= 0 else np.inf
        if (
            risk <= limit
            and growth <= allowed_growth
            and (unlisted > aim / 2 or growth + cost > allowed_growth)
        ):
            break
        if chosen < 0 or changes.max() > _LARGEST_COEFFICIENT**2:
            size = 0
            break
        _eliminate(work, size, chosen)
        _project_out(whitened, chosen)
        size, growth = size - 1, growth + cost
    combinations, values = np.empty((size, n), np.int64), np.zeros(size, np.int64)
    for i in range(size):
        for k in range(n):
            if abs(work[i, count + k]) > _LARGEST_COEFFICIENT:
                return combinations[:0], values[:0], 1.0
            combinations[i, k] = work[i, count + k]
            values[i] += combinations[i, k] * likeliest[k]
    return combinations, values, risk
