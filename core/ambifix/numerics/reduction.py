"""Q = L D Lᵀ, pivoting on the smallest conditional variance (Chang, Yang and Zhou 2005).

The work matrix `upper` holds Lᵀ above its diagonal, which keeps the inner loops contiguous.
"""

import numpy as np

from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.clock import exhausted
from ambifix.runtime.jit import index, inlined, kernel, subroutine
from ambifix.runtime.native import dsyrk
from ambifix.types import FloatArray, IntArray

ASYMMETRY = 1e-4
# Squared norms and products of two variances stay far from overflow inside this range.
SMALLEST_VARIANCE, LARGEST_VARIANCE = 1e-100, 1e100
_PANEL = 32
_BLAS_FROM = 96
_LOWER, _PLAIN = ord("L"), ord("N")
_ROUND_OFF = 4 * float(np.finfo(np.float64).eps)


@subroutine
def symmetrize(covariance: FloatArray, upper: FloatArray, variances: FloatArray) -> bool:
    """Average the two triangles. False if a value is not finite, or they differ too much."""
    n = len(variances)
    sound = True
    for i in range(n):
        variances[i] = covariance[i, i]
        sound &= SMALLEST_VARIANCE <= variances[i] <= LARGEST_VARIANCE
    for i in range(index(n)):
        tolerance = ASYMMETRY**2 * variances[i]
        for j in range(i, index(n)):
            sound &= (covariance[i, j] - covariance[j, i]) ** 2 <= tolerance * variances[j]
            upper[i, j] = 0.5 * (covariance[i, j] + covariance[j, i])
    return sound


@subroutine
def _exchange(upper: FloatArray, level: int, pivot: int) -> None:
    k, p = index(level), index(pivot)
    for j in range(k):
        upper[j, k], upper[j, p] = upper[j, p], upper[j, k]
    for j in range(index(level + 1), p):
        upper[k, j], upper[j, p] = upper[j, p], upper[k, j]
    for j in range(index(pivot + 1), index(len(upper))):
        upper[k, j], upper[p, j] = upper[p, j], upper[k, j]


@subroutine
def _eliminate(upper: FloatArray, variances: FloatArray, start: int, level: int) -> None:
    """Finish a row of Lᵀ, given that the rows before `start` are already subtracted."""
    k, later = index(level), range(index(level + 1), index(len(variances)))
    split = level - (level - start) % 4
    for r in range(start, split, 4):  # Four rows a pass: the loop is bound by its stores.
        a, b, c, d = index(r), index(r + 1), index(r + 2), index(r + 3)
        wa, wb = upper[a, k] * variances[a], upper[b, k] * variances[b]
        wc, wd = upper[c, k] * variances[c], upper[d, k] * variances[d]
        for j in later:
            upper[k, j] -= wa * upper[a, j] + wb * upper[b, j] + wc * upper[c, j] + wd * upper[d, j]
    for a in range(index(split), k):
        wa = upper[a, k] * variances[a]
        for j in later:
            upper[k, j] -= wa * upper[a, j]
    inverse = 1 / variances[k]
    for j in later:
        covariance = upper[k, j]
        upper[k, j] = covariance * inverse
        variances[j] -= covariance * upper[k, j]


@subroutine
def _subtract_panel(upper: FloatArray, variances: FloatArray, start: int, stop: int) -> None:
    """Condition the trailing block on rows start..stop, by BLAS."""
    rest = len(variances) - stop
    panel = np.empty((stop - start, rest))
    for r in range(start, stop):
        sigma, row = np.sqrt(variances[r]), upper[r, stop:]
        for j in range(rest):
            panel[r - start, j] = sigma * row[j]
    if rest > 0:
        _subtract_gram(upper[stop:, stop:], panel, np.empty(6, np.int32), np.empty(2))


@subroutine
def _subtract_gram(
    block: FloatArray, panel: FloatArray, sizes: IntArray, scalars: FloatArray
) -> None:
    """Writes block −= panelᵀ panel, on and above the diagonal only.

    Fortran takes every argument by address, and sees the transpose of each matrix. Numba frees an
    array after its last use, so the arrays that hold those arguments belong to the caller.
    """
    sizes[0] = _LOWER
    sizes[1] = _PLAIN
    sizes[2] = len(block)
    sizes[3] = len(panel)
    sizes[4] = panel.strides[0] // 8
    sizes[5] = block.strides[0] // 8
    scalars[0] = -1.0
    scalars[1] = 1.0
    dsyrk(
        sizes[0:].ctypes.data,
        sizes[1:].ctypes.data,
        sizes[2:].ctypes.data,
        sizes[3:].ctypes.data,
        scalars[0:].ctypes.data,
        panel.ctypes.data,
        sizes[4:].ctypes.data,
        scalars[1:].ctypes.data,
        block.ctypes.data,
        sizes[5:].ctypes.data,
    )


@subroutine
def _round_off(upper: FloatArray, covariance: FloatArray, order: FloatArray, k: int) -> float:
    """The error that rounding Q leaves in conditional variance k: ε (Σ |L⁻¹ₖⱼ| σⱼ)²."""
    inverse_row = np.empty(k + 1)
    total = 0.0
    for j in range(k, -1, -1):
        value = 1.0 if j == k else 0.0
        row, known = upper[j, j + 1 : k + 1], inverse_row[j + 1 :]
        for i in range(len(row)):
            value -= row[i] * known[i]
        inverse_row[j] = value
        total += abs(value) * np.sqrt(covariance[int(order[j]), int(order[j])])
    return _ROUND_OFF * total**2


@subroutine
def factorize(
    covariance: FloatArray,
    upper: FloatArray,
    variances: FloatArray,
    order: FloatArray,
    pivoting: bool,
) -> int:
    """Factor what `symmetrize` left. Return the ambiguity at which that fails, or −1."""
    n = len(variances)
    for k in range(n):
        order[k] = k
    start = 0
    for k in range(n):
        pivot, smallest = k, variances[k]
        for i in range(k + 1, n if pivoting else 0):
            if variances[i] < smallest:
                pivot, smallest = i, variances[i]
        if pivot != k:
            variances[k], variances[pivot] = smallest, variances[k]
            order[k], order[pivot] = order[pivot], order[k]
            _exchange(upper, k, pivot)
        which = int(order[k])
        suspect = not smallest > 1e-8 * covariance[which, which]
        if suspect and not smallest > _round_off(upper, covariance, order, k):
            return which
        _eliminate(upper, variances, start, k)
        if k + 1 - start == _PANEL and n - k > _BLAS_FROM:
            _subtract_panel(upper, variances, start, k + 1)
            start = k + 1
    return -1


@subroutine
def transpose(matrix: FloatArray) -> None:
    """Turn Lᵀ, stored above the diagonal, into L."""
    for i in range(index(len(matrix))):
        for j in range(i, index(len(matrix))):
            matrix[j, i], matrix[i, j] = matrix[i, j], 0.0
        matrix[i, i] = 1.0


# Decorrelation (Teunissen 1995) as a partial LLL reduction (Xie, Chang and Borno 2013).
#
# Z is never formed. Each integer Gauss transformation x[i] −= multiple · x[j] is logged as a step
# (i, j, multiple) in the caller's indices, and a swap only changes `order`. So Z is a product of
# elementary integer matrices, and exactly unimodular.

LARGEST_EXACT = 2.0**52
# Every swap must gain this much, which bounds their number (Lenstra, Lenstra and Lovász 1982).
_SWAP_GAIN = 0.999


@subroutine
def _log(step: IntArray, target: float, source: float, multiple: float) -> None:
    # A multiple past the cap makes `replay` report that the integers are no longer exact.
    step[0], step[1], step[2] = target, source, max(-LARGEST_EXACT, min(LARGEST_EXACT, multiple))


@subroutine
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


@inlined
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


@subroutine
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
    upper = borrowed(upper)
    variances = borrowed(variances)
    floats = borrowed(floats)
    order = borrowed(order)
    steps = borrowed(steps)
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


@subroutine
def with_room(steps: IntArray, count: int, n: int) -> IntArray:
    if count + n <= len(steps):
        return steps
    larger = np.empty((2 * len(steps) + n, 3), np.int64)
    for i in range(count):
        larger[i, 0], larger[i, 1], larger[i, 2] = steps[i, 0], steps[i, 1], steps[i, 2]
    return larger


@subroutine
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


# Full size reduction, and LLL with deep insertions (Schnorr and Euchner 1994).

_GAIN = 0.99
# Deep insertion has no polynomial bound, and its late gains are small.
_MOST_INSERTIONS_A_LEVEL = 40


@kernel
def insert_deeply(
    upper: FloatArray,
    variances: FloatArray,
    floats: FloatArray,
    order: FloatArray,
    depth: int,
    budget: FloatArray,
) -> IntArray:
    """Move each ambiguity to the first of the `depth` places before it where it is more precise.

    With no depth this only brings L into [−½, ½]. Returns the steps; stopping early is harmless.
    """
    n = len(variances)
    steps = np.empty((8 * n, 3), np.int64)
    count, k, insertions = 0, 1, 0
    while k < n and not exhausted(budget, k / 4):
        steps = with_room(steps, count, n)
        count = size_reduce_row(upper, floats, order, k, steps, count)
        variance, place = variances[k], k
        for i in range(k - 1, max(k - depth, -1), -1):
            variance += upper[i, k] ** 2 * variances[i]
            if variance < _GAIN * variances[i]:
                place = i
        if place == k or insertions == _MOST_INSERTIONS_A_LEVEL * n:
            k += 1
            continue
        for level in range(k, place, -1):
            swap(upper, variances, floats, order, level, 0.0)
        exhausted(budget, (k - place) * n / 16)
        k, insertions = max(place, 1), insertions + 1
    return steps[:count]
