"""The radius about a fixed position that holds the truth, over all the error models."""

import math

import numpy as np

from ambifix.kernels.lattice.factorization import factorize, symmetrize
from ambifix.kernels.posterior.density import MEAN, VARIANCE, WEIGHT
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray, IntArray

# A part of the mixture is a row of: its weight, its centre's distance from the fixed position, its
# SPREAD (a variance), and the DEGREES of freedom with which that is known.
_OFFSET, _SPREAD, _DEGREES = range(1, 4)


@allocating_kernel
def _conditioned(
    covariance: FloatArray, residual: FloatArray, cross: FloatArray, position: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """X C⁻¹ e, and Q_b − X C⁻¹ Xᵀ. If C cannot be factored, nothing is learned."""
    n, p = len(residual), len(position)
    upper, variances, order = np.empty((n, n)), np.empty(n), np.empty(n)
    shift, remaining = np.zeros(p), position.copy()
    symmetrize(covariance, upper, variances)
    if factorize(covariance, upper, variances, order, False) >= 0:
        return shift, remaining
    rows = np.empty((p + 1, n))
    for r in range(p + 1):
        row = rows[r]
        for k in range(n):
            row[k] = cross[r, k] if r < p else residual[k]
        for k in range(n):
            value = row[k]
            for j in range(index(k + 1), index(n)):
                row[j] -= upper[k, j] * value
    for i in range(p):
        for k in range(n):
            shift[i] += rows[i, k] * rows[p, k] / variances[k]
            for j in range(p):
                remaining[i, j] -= rows[i, k] * rows[j, k] / variances[k]
    return shift, remaining


@kernel
def _describe(
    part: FloatArray, centre: FloatArray, covariance: FloatArray, mean: float, variance: float
) -> None:
    """Fill in one `part` of the mixture, for a position error with this `centre` and `covariance`.

    In the tail, |x|² is at most λ χ²₂, if λ bounds the largest eigenvalue and half the trace.

    The Frobenius norm bounds that eigenvalue, also where round-off has made it negative. An
    uncertain scale, whose logarithm has this `mean` and `variance`, turns χ²₂ into Fisher's F.
    """
    offset = squares = trace = 0.0
    for i in range(len(centre)):
        offset, trace = offset + centre[i] ** 2, trace + covariance[i, i]
        for j in range(len(centre)):
            squares += covariance[i, j] ** 2
    part[_OFFSET], part[_DEGREES] = math.sqrt(offset), 2 / variance + 1
    part[_SPREAD] = max(math.sqrt(squares), trace / 2) * math.exp(mean - 1 / part[_DEGREES])


@kernel
def _beyond(parts: FloatArray, radius: float) -> float:
    """The probability that the truth lies further off than `radius`."""
    total = 0.0
    for part in parts:
        excess = max(radius - part[_OFFSET], 0.0) ** 2 / max(part[_SPREAD], 1e-300)
        total += part[WEIGHT] * (1 + excess / part[_DEGREES]) ** (-part[_DEGREES] / 2)
    return total


@allocating_kernel
def _block(matrix: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
    block = np.empty((len(rows), len(columns)))
    for i in range(len(rows)):
        for j in range(len(columns)):
            block[i, j] = matrix[rows[i], columns[j]]
    return block


@allocating_kernel
def protection_level(
    covariances: FloatArray,
    floats: FloatArray,
    integers: IntArray,
    every_cross: FloatArray,
    floating: FloatArray,
    every_fixed: FloatArray,
    axes: IntArray,
    scales: FloatArray,
    scale_doubt: float,
    risk: float,
    integrity_risk: float,
) -> float:
    """The first four arrays belong to the fixed combinations.

    `floating` is the parameters' covariance, and `every_fixed` what remains of it given every
    ambiguity. The position is the parameters `axes`. If the integers are wrong, as they are with
    probability `risk`, the truth lies about the float position.

    The residuals show the scale s of the ambiguities' errors only. `every_fixed` is this epoch's
    noise, which a filter has not averaged and the integers cannot check. It gets √s, halfway
    between the stated and the observed scale, and so does everything where s is below 1.
    """
    models, n, p = len(covariances), len(floats), len(axes)
    position, all_fixed = _block(floating, axes, axes), _block(every_fixed, axes, axes)
    residual, cross = np.empty(n), np.empty((p, n))
    for k in range(n):
        residual[k] = floats[k] - integers[k]
        for i in range(p):
            cross[i, k] = every_cross[axes[i], k]
    parts, fixed = np.zeros((models + 1, 4)), np.empty(p)
    total = max(scales[:, WEIGHT].sum(), 1e-300)
    for model in range(models):
        shift, remaining = _conditioned(covariances[model], residual, cross, position)
        mean, variance = scales[model, MEAN], scales[model, VARIANCE] + scale_doubt
        for i in range(p):
            fixed[i] = shift[i] if model == 0 else fixed[i]
            shift[i] -= fixed[i]
            for j in range(p):
                remaining[i, j] -= (1 - math.exp(-max(mean, 0.0) / 2)) * all_fixed[i, j]
        _describe(parts[model], shift, remaining, max(mean, mean / 2), variance)
        parts[model, WEIGHT] = (1 - risk) * scales[model, WEIGHT] / total
    # Wrong integers mean that the errors are larger than they seemed, by an unknown factor.
    _describe(parts[models], fixed, position, max(scales[0, MEAN], 0.0) + 1, 1 + scale_doubt)
    parts[models, WEIGHT] = risk

    low = high = 0.0
    for part in parts:
        tail = part[_DEGREES] * (integrity_risk ** (-2 / part[_DEGREES]) - 1)
        high = max(high, part[_OFFSET] + math.sqrt(part[_SPREAD] * tail))
    while high - low > 2e-3 * high:
        middle = (low + high) / 2 if low > 0 else high / 8
        if _beyond(parts, middle) <= integrity_risk:
            high = middle
        else:
            low = middle
    return high
