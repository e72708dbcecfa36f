"""Real-valued parameters, given the ambiguities.

Their `gain` is their covariance with the whitened ambiguities, with a row for each parameter.
"""

import numpy as np

from ambifix.kernels.lattice.columns import decorrelated_columns, weighted_residual, whiten_columns
from ambifix.kernels.lattice.table import whitened_residuals
from ambifix.runtime.jit import index, kernel
from ambifix.types import FloatArray, IntArray

# The parameters' covariance counts as spoilt once it is wrong by half its variance.
GROSS_ERROR, _ROUND_OFF = 0.5, 1e-6
# Asymmetry shows the size of the round-off, which is often some times larger on the diagonal. At
# this share of what the ambiguities leave of the covariance, that rest is lost in it.
SWAMPED = 0.05


@kernel
def is_positive(matrix: FloatArray, slack: FloatArray) -> bool:
    """Whether Cholesky's method succeeds, once the `slack` is added to the diagonal."""
    p = len(matrix)
    root = np.empty((p, p))
    for i in range(p):
        for j in range(i + 1):
            value = 0.5 * (matrix[i, j] + matrix[j, i])
            for k in range(index(j)):
                value -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = value / root[j, j]
                continue
            value += slack[i] + 1e-300  # A variance of zero is a known value.
            if not value > 0:
                return False
            root[i, i] = np.sqrt(value)
    return True


@kernel
def _is_consistent(conditional: FloatArray, covariance: FloatArray) -> bool:
    """Whether `conditional` is positive definite, and outweighs the other's asymmetry."""
    slack = np.empty(len(conditional))
    for i in range(len(conditional)):
        slack[i] = _ROUND_OFF * covariance[i, i]
        for j in range(i):
            gap = covariance[i, j] - covariance[j, i]
            left = abs(conditional[i, i] * conditional[j, j])
            if gap**2 > SWAMPED**2 * left + abs(slack[i] * slack[j]):
                return False
    return is_positive(conditional, slack)


@kernel
def relate(
    table: FloatArray,
    steps: IntArray,
    covariance: FloatArray,
    cross: FloatArray,
    gain: FloatArray,
    fixed: FloatArray,
) -> bool:
    """Writes `gain` and the `fixed` covariance Q_b − G Gᵀ. Says if the three covariances fit."""
    columns = decorrelated_columns(table, steps, cross)
    whiten_columns(table, columns)
    for i in range(len(gain)):
        for k in range(index(len(columns))):
            gain[i, k] = columns[k, i]
    for i in range(len(fixed)):
        for j in range(i + 1):
            value = 0.5 * (covariance[i, j] + covariance[j, i])
            for k in range(index(gain.shape[1])):
                value -= gain[i, k] * gain[j, k]
            fixed[i, j] = fixed[j, i] = value
    return _is_consistent(fixed, covariance)


@kernel
def fixed_values(
    table: FloatArray, steps: IntArray, values: FloatArray, gain: FloatArray, integers: IntArray
) -> FloatArray:
    """b̂ − Q_ba Q⁻¹ (â − ǎ), for the `integers` ǎ."""
    residual = whitened_residuals(table, steps, integers.reshape(1, len(integers)))[0]
    fixed = np.empty(len(values))
    for i in range(len(values)):
        shift = 0.0
        for k in range(index(len(residual))):
            shift += gain[i, k] * residual[k]
        fixed[i] = values[i] - shift
    return fixed


@kernel
def weighted_misfit(table: FloatArray, steps: IntArray, integers: IntArray) -> FloatArray:
    """Q⁻¹ (â − ǎ), for the `integers` ǎ."""
    residual = whitened_residuals(table, steps, integers.reshape(1, len(integers)))[0]
    return weighted_residual(table, steps, residual)
