"""Checks of input values that would be too slow in NumPy for a small problem."""

import math

import numpy as np

from ambifix.runtime.jit import kernel
from ambifix.types import FloatArray, IntArray

SOUND, SINGLE_PRECISION, FEW_DIGITS = range(3)
# From here on, a float32 has steps of an eighth of a cycle or more.
_COARSE_FLOAT32 = 2.0**20
# From here on, the five digits of MATLAB's short format, or the six of C and C++, end at the point.
_FIVE_DIGITS, _SIX_DIGITS = 1e4, 1e5


@kernel
def is_bounded(values: FloatArray, largest: float) -> bool:
    bounded = True
    for i in range(len(values)):
        bounded &= abs(values[i]) < largest
    return bounded


@kernel
def has_zero_or_one(values: FloatArray) -> bool:
    found = False
    for i in range(len(values)):
        found |= (values[i] == 0) | (values[i] == 1)
    return found


@kernel
def count_whole(values: FloatArray) -> int:
    count = 0
    for value in values:
        count += value == np.rint(value)
    return count


@kernel
def close_to_integers(floats: FloatArray, covariance: FloatArray, distance: float) -> IntArray:
    """The floats whose fractions and sigmas are both within this distance."""
    close, count = np.empty(len(floats), np.int64), 0
    for i, value in enumerate(floats):
        if max((value - np.rint(value)) ** 2, covariance[i, i]) <= distance**2:
            close[count], count = i, count + 1
    return close[:count]


@kernel
def mirror_triangle(triangle: FloatArray, full: FloatArray) -> None:
    for i in range(len(full)):
        row = triangle[i * (i + 1) // 2 :]
        for j in range(i + 1):
            full[i, j] = full[j, i] = row[j]


@kernel
def asymmetry(matrix: FloatArray) -> float:
    """The largest |Qᵢⱼ − Qⱼᵢ| / √(QᵢᵢQⱼⱼ)."""
    worst = 0.0
    for i in range(len(matrix)):
        for j in range(i):
            if matrix[i, j] != matrix[j, i]:
                scale = np.sqrt(abs(matrix[i, i] * matrix[j, j]))
                worst = max(worst, abs(matrix[i, j] - matrix[j, i]) / scale)
    return worst


@kernel
def lost_fractions(values: FloatArray) -> int:
    """SINGLE_PRECISION or FEW_DIGITS if large values were stored too coarsely, and else SOUND.

    One large value may be whole by chance. It has lost its fraction only if no other value has
    more significant digits than it has.
    """
    largest, single, large = 0.0, True, 0
    for value in values:
        largest, large = max(largest, abs(value)), large + (abs(value) >= _FIVE_DIGITS)
        single &= float(np.float32(value)) == value
    if not _FIVE_DIGITS <= largest < 2.0**52:
        return SOUND
    if single and largest >= _COARSE_FLOAT32:
        return SINGLE_PRECISION
    if largest != np.rint(largest) or (largest < _SIX_DIGITS and large < 2):
        return SOUND
    for value in values:
        if abs(value) > 1e-9:
            places = math.floor(math.log10(largest)) - math.floor(math.log10(abs(value)))
            digits = value * 10.0**places
            if abs(digits - np.rint(digits)) > 1e-15 * abs(digits):
                return SOUND
    return FEW_DIGITS


@kernel
def is_ordinary(
    ambiguities: FloatArray,
    covariance: FloatArray,
    values: FloatArray,
    parameter_covariance: FloatArray,
    cross: FloatArray,
) -> bool:
    """Whether a problem needs none of the slower checks, which name the cause of a refusal.

    All numbers must be finite. No ambiguity may be known or have lost its fraction, nor may all be
    whole. The parameters may be empty, and their covariance must have both triangles.
    """
    ordinary = lost_fractions(ambiguities) == SOUND and is_bounded(values, 1e100)
    ordinary &= count_whole(ambiguities) < len(ambiguities)
    for i in range(len(ambiguities)):
        ordinary &= covariance[i, i] != 0 and abs(ambiguities[i]) < 2.0**52
        ordinary &= is_bounded(covariance[i], 1e100)
    for i in range(len(values)):
        ordinary &= is_bounded(parameter_covariance[i], 1e100) and is_bounded(cross[i], 1e100)
        for j in range(i):
            ordinary &= (parameter_covariance[i, j] == 0) == (parameter_covariance[j, i] == 0)
    return ordinary
