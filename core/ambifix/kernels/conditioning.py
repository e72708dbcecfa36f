"""Checks of input values, and real-valued parameters given the ambiguities."""

import numpy as np

from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray


@kernel
def is_bounded(values: FloatArray, largest: float) -> bool:
    bounded = True
    for value in values:
        bounded &= abs(value) < largest
    return bounded


@kernel
def has_zero_or_one(values: FloatArray) -> bool:
    found = False
    for i in range(len(values)):
        found |= (values[i] == 0) | (values[i] == 1)
    return found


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


@allocating_kernel
def fixed_covariance(covariance: FloatArray, gain: FloatArray) -> FloatArray:
    """Q_b − G Gᵀ, for G the parameters' covariance with the whitened ambiguities."""
    fixed = np.empty(covariance.shape)
    for i in range(len(fixed)):
        for j in range(i + 1):
            value = 0.5 * (covariance[i, j] + covariance[j, i])
            for k in range(index(gain.shape[1])):
                value -= gain[i, k] * gain[j, k]
            fixed[i, j] = fixed[j, i] = value
    return fixed


@allocating_kernel
def first_negative(conditional: FloatArray, covariance: FloatArray, slack: float) -> int:
    """Where Cholesky fails on `conditional` plus `slack` times the float variances; or −1."""
    p = len(conditional)
    root = np.empty((p, p))
    for i in range(p):
        for j in range(i + 1):
            value = conditional[i, j]
            for k in range(j):
                value -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = value / root[j, j]
                continue
            value += slack * covariance[i, i] + 1e-300  # A variance of zero is a known value.
            if not value > 0:
                return i
            root[i, i] = np.sqrt(value)
    return -1
