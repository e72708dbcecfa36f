"""Depth-first walk over the integer vectors inside an ellipsoid (Schnorr and Euchner 1994).

Every search is a loop around `next_point`, and may shrink the radius between calls.
"""

import numpy as np

from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import index, inlined, kernel, subroutine
from ambifix.types import FloatArray, IntArray

# The walk's state is one array, with a column for each level. POINT is the integer vector, and
# RESIDUAL its conditional residuals. RESERVE is the part of the radius that each level must leave
# for the later ones: zero in an exact search.
POINT, RESIDUAL, RESERVE = range(3)
# At each level: the step to the next integer, the squared norm of the levels before, that norm with
# the next integer, the inverse variance, and the first of the running sums that is out of date.
# The running sums of the conditional floats come last.
_STEP, _PARTIAL, _NEXT, _WEIGHT, _STALE, _SUMS = range(3, 9)
FINISHED, STOPPED = -1.0, -2.0
_NODES_PER_CHARGE = 256


@subroutine
def new_walk(variances: FloatArray) -> FloatArray:
    n = len(variances)
    walk = np.empty((_SUMS + (n + 1) // 2, n + 1))
    for k in range(n):
        walk[_WEIGHT, k] = 1 / variances[k]
        walk[RESERVE, k] = 0.0
    return walk


@subroutine
def _sums(level: int, n: int) -> tuple[int, int]:
    """The row and the column at which a level's running sums start.

    Level k has k + 1 sums, so a long and a short run can share a row, which halves the memory.
    """
    mirror = n - 1 - level
    return index(_SUMS + min(mirror, level)), index(0 if mirror <= level else mirror + 1)


@subroutine
def start_walk(walk: FloatArray, floats: FloatArray) -> None:
    """Centre the ellipsoid on `floats`."""
    n = len(floats)
    for k in range(n):
        row, start = _sums(k, n)
        walk[row, start] = floats[k]
        walk[_STALE, k] = 0
    walk[_STALE, n] = 0
    walk[POINT, n] = -1  # The level to resume at.


@inlined
def _descend(walk: FloatArray, lower: FloatArray, level: int, norm: float) -> float:
    """Take the nearest integer at this level. Returns the squared `norm` with it."""
    k = index(level)
    below = index(level + 1)
    # Only the terms from the shallowest level that changed are summed again (Ghasemmehdi and Agrell
    # 2011).
    first = max(min(int(walk[_STALE, k]), level - 1), 0)
    row, start = _sums(level, walk.shape[1] - 1)
    centre = walk[row, start + index(first)]
    for j in range(index(first), k):
        centre -= lower[k, j] * walk[RESIDUAL, j]
        walk[row, start + j + index(1)] = centre
    walk[_STALE, below] = min(int(walk[_STALE, below]), first)
    walk[_STALE, k] = level
    offset = centre - np.rint(centre)
    side = np.copysign(1.0, offset)
    walk[POINT, k] = np.rint(centre)
    walk[RESIDUAL, k] = offset
    walk[_STEP, k] = side
    walk[_PARTIAL, k] = norm
    walk[_NEXT, k] = norm + (offset - side) ** 2 * walk[_WEIGHT, k]
    return float(norm + offset**2 * walk[_WEIGHT, k])


@inlined
def _take_next(walk: FloatArray, level: int) -> float:
    """Move to the next integer at this level, on alternate sides. Returns the squared norm."""
    k = index(level)
    norm = walk[_NEXT, k]
    step = walk[_STEP, k]
    offset = walk[RESIDUAL, k] - step
    side = -step - np.copysign(1.0, step)
    walk[POINT, k] += step
    walk[RESIDUAL, k] = offset
    walk[_STEP, k] = side
    walk[_NEXT, k] = walk[_PARTIAL, k] + (offset - side) ** 2 * walk[_WEIGHT, k]
    return float(norm)


@subroutine
def _walk_on(walk: FloatArray, lower: FloatArray, radius: float) -> tuple[float, int]:
    """The next point's squared norm, or FINISHED, or STOPPED at a pause. Also the nodes visited."""
    n = walk.shape[1] - 1
    level = int(walk[POINT, n])
    norm = 0.0
    nodes = 0
    is_inside = level < 0
    while not (is_inside and level == n - 1):
        if is_inside:
            level += 1
            norm = _descend(walk, lower, level, norm)
            is_inside = norm + walk[RESERVE, index(level)] < radius
            nodes += is_inside
        elif walk[_NEXT, index(level)] + walk[RESERVE, index(level)] < radius:
            norm = _take_next(walk, level)
            is_inside = True
            nodes += 1
        else:
            level -= 1
            nodes += 1
            if level < 0 or nodes >= _NODES_PER_CHARGE:
                norm = FINISHED if level < 0 else STOPPED
                break
    walk[POINT, n] = level
    return norm, nodes


@subroutine
def next_point(walk: FloatArray, lower: FloatArray, radius: float, budget: FloatArray) -> float:
    """Move to the next point whose squared norm is below `radius`, and return that norm.

    Returns FINISHED or STOPPED when there is none. With an infinite radius the first point is
    the bootstrapped one, and no budget stops the walk from reaching it.
    """
    walk = borrowed(walk)
    lower = borrowed(lower)
    budget = borrowed(budget)
    norm = STOPPED
    is_spent = False
    while norm == STOPPED and not is_spent:
        norm, nodes = _walk_on(walk, lower, radius)
        is_spent = exhausted(budget, float(nodes))
    return STOPPED if is_spent and norm != FINISHED and radius < np.inf else norm


# The integer vectors nearest to a float vector (de Jonge and Tiberius 1996).


@kernel
def nearest(
    lower: FloatArray,
    variances: FloatArray,
    floats: FloatArray,
    radius: float,
    shrink: bool,
    points: FloatArray,
    norms: FloatArray,
    budget: FloatArray,
) -> tuple[int, bool]:
    """Fill `points` and `norms`, best first, from inside `radius`.

    With `shrink` the radius follows the worst candidate kept (Chang, Yang and Zhou 2005).
    Returns how many were found, and whether the search was exhaustive.
    """
    n, wanted = len(floats), len(norms)
    walk = new_walk(variances)
    start_walk(walk, floats)
    kept, slots = np.empty((wanted, n)), np.empty(wanted, np.int64)
    found = 0
    while True:
        norm = next_point(walk, lower, radius, budget)
        if norm < 0:
            break
        if found < wanted:
            slots[found] = found
            found += 1
        elif norm >= norms[found - 1]:
            continue
        rank, slot = found - 1, slots[found - 1]
        while rank > 0 and norms[rank - 1] > norm:
            norms[rank], slots[rank] = norms[rank - 1], slots[rank - 1]
            rank -= 1
        norms[rank], slots[rank] = norm, slot
        for i in range(n):
            kept[slot, i] = walk[POINT, i]
        exhausted(budget, (n + found - rank) / 16)
        if shrink and found == wanted:
            radius = norms[found - 1]
    for rank in range(found):
        for i in range(n):
            points[rank, i] = kept[slots[rank], i]
    return found, norm == FINISHED


@kernel
def bootstrapped_norms(
    lower: FloatArray, variances: FloatArray, floats: FloatArray, budget: FloatArray
) -> FloatArray:
    """Squared norms of the bootstrapped vector and of the n with one second-nearest integer."""
    n = len(floats)
    norms, residual = np.zeros(n + 1), np.empty(n)
    # Variant v deviates at level v. Going downward, the levels before v are those of variant n.
    for variant in range(n, -1, -1):
        for k in range(0 if variant == n else variant, n):
            centre, links = floats[k], lower[k]
            for j in range(k):
                centre -= links[j] * residual[j]
            residual[k] = centre - np.rint(centre)
            if k == variant:
                residual[k] -= np.copysign(1.0, residual[k])
        for k in range(n):
            norms[variant] += residual[k] ** 2 / variances[k]
        if exhausted(budget, n * (n - variant) / 64):
            break
    return norms


# Sums over integer vectors z with the Gaussian weights exp(−½ ‖ẑ − z‖²).


@kernel
def weighted_moments(
    lower: FloatArray,
    variances: FloatArray,
    residuals: FloatArray,
    best_norm: float,
    radius: float,
    first: FloatArray,
    second: FloatArray,
    budget: FloatArray,
) -> tuple[float, bool]:
    """Add Σwz to `first` and Σwzzᵀ to `second`. Return Σw, and whether the sum was finished.

    `residuals` are the floats minus the best integers, so z = 0 has w = 1 and nothing underflows.
    """
    n = len(residuals)
    walk = new_walk(variances)
    start_walk(walk, residuals)
    point, total = walk[POINT], 0.0
    while True:
        norm = next_point(walk, lower, radius, budget)
        if norm < 0:
            return total, norm == FINISHED
        weight = np.exp(0.5 * (best_norm - norm))
        total += weight
        nonzero = 1
        for i in range(n):
            if point[i] != 0:
                term, row = weight * point[i], second[i]
                first[i] += term
                for j in range(n):
                    row[j] += term * point[j]
                nonzero += 1
        exhausted(budget, nonzero * n / 64)


# The kernels of `ambifix.relaxation`. A form is a sparse row t of integers, read as tᵀu.

# Compressed rows: where each form starts, then the columns and values of all of them.
Forms = tuple[IntArray, IntArray, FloatArray]


@kernel
def subtract_squares(matrix: FloatArray, forms: Forms, weights: FloatArray) -> None:
    """matrix −= Σ weight · t tᵀ."""
    starts, columns, values = forms
    for f in range(len(weights)):
        for a in range(starts[f], starts[f + 1]):
            for b in range(starts[f], starts[f + 1]):
                matrix[columns[a], columns[b]] -= weights[f] * values[a] * values[b]


@kernel
def quadratic_forms(matrix: FloatArray, forms: Forms, out: FloatArray) -> None:
    """tᵀ matrix t for each form."""
    starts, columns, values = forms
    for f in range(len(out)):
        total = 0.0
        for a in range(starts[f], starts[f + 1]):
            for b in range(starts[f], starts[f + 1]):
                total += values[a] * values[b] * matrix[columns[a], columns[b]]
        out[f] = total


@kernel
def nearest_through(
    lower: FloatArray,
    variances: FloatArray,
    centre: FloatArray,
    slack: float,
    weight_matrix: FloatArray,
    gradient: FloatArray,
    points: FloatArray,
    excesses: FloatArray,
    budget: FloatArray,
) -> bool:
    """Keep in `points` the u with the least uᵀWu − 2gᵀu, and those values in `excesses`.

    They start as the best known, in any order. The walk is over a lower bound on that excess:
    the squared norm about `centre`, less `slack`. Returns whether it finished.
    """
    n = len(centre)
    walk, used = new_walk(variances), np.empty(n, np.int64)
    start_walk(walk, centre)
    point, worst = walk[POINT], 0
    while True:
        for c in range(len(excesses)):
            if excesses[c] > excesses[worst]:
                worst = c
        norm = next_point(walk, lower, (slack + excesses[worst]) * (1 + 1e-9), budget)
        if norm < 0:
            return norm == FINISHED
        count, excess = 0, 0.0
        for i in range(n):
            if point[i] != 0:
                excess += point[i] * (point[i] * weight_matrix[i, i] - 2 * gradient[i])
                for j in used[:count]:
                    excess += 2 * point[i] * point[j] * weight_matrix[i, j]
                used[count] = i
                count += 1
        exhausted(budget, (n + count * count + len(excesses)) / 16)
        new = excess < excesses[worst]
        for c in range(len(excesses) if new else 0):
            i = 0
            while i < n and points[c, i] == point[i]:
                i += 1
            new &= i < n
        if new:
            excesses[worst] = excess
            for i in range(n):
                points[worst, i] = point[i]
