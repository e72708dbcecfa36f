"""Q = L D Lᵀ, pivoting on the smallest conditional variance (Chang, Yang and Zhou 2005).

The work matrix `upper` holds Lᵀ above its diagonal, which keeps the inner loops contiguous.
"""

import numpy as np

from ambifix.kernels.dense import add_gram
from ambifix.runtime.jit import index, kernel
from ambifix.types import FloatArray

ASYMMETRY = 1e-4
# Squared norms and products of two variances stay far from overflow inside this range.
SMALLEST_VARIANCE, LARGEST_VARIANCE = 1e-100, 1e100
_PANEL = 32
_BLAS_FROM = 96
_ROUND_OFF = 4 * float(np.finfo(np.float64).eps)


@kernel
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


@kernel
def _exchange(upper: FloatArray, level: int, pivot: int) -> None:
    k, p = index(level), index(pivot)
    for j in range(k):
        upper[j, k], upper[j, p] = upper[j, p], upper[j, k]
    for j in range(index(level + 1), p):
        upper[k, j], upper[j, p] = upper[j, p], upper[k, j]
    for j in range(index(pivot + 1), index(len(upper))):
        upper[k, j], upper[p, j] = upper[p, j], upper[k, j]


@kernel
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


@kernel
def _subtract_panel(upper: FloatArray, variances: FloatArray, start: int, stop: int) -> None:
    """Condition the trailing block on rows start..stop, by BLAS."""
    rest = len(variances) - stop
    panel = np.empty((stop - start, rest))
    for r in range(start, stop):
        sigma, row = np.sqrt(variances[r]), upper[r, stop:]
        for j in range(rest):
            panel[r - start, j] = sigma * row[j]
    add_gram(upper[stop:, stop:], -1.0, panel)


@kernel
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


@kernel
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


@kernel
def transpose(matrix: FloatArray) -> None:
    """Turn Lᵀ, stored above the diagonal, into L."""
    for i in range(index(len(matrix))):
        for j in range(i, index(len(matrix))):
            matrix[j, i], matrix[i, j] = matrix[i, j], 0.0
        matrix[i, i] = 1.0
