"""Real-valued parameters, given the ambiguities.

Their `gain` is their covariance with the whitened ambiguities, with a row for each parameter.
"""

import numpy as np

from ambifix.kernels.lattice.columns import decorrelated_columns, weighted_residual, whiten_columns
from ambifix.kernels.pipeline import whitened_residuals
from ambifix.runtime.jit import allocating_kernel, index, kernel
from ambifix.types import FloatArray, IntArray

# A kinematic filter that resets the position each epoch loses most digits of its covariance: RTKLIB
# hands over asymmetries and negative eigenvalues of a tenth of the variance. No decision depends on
# that block, so it is refused only when half wrong, which points to a mistake of units or order.
GROSS_ERROR, _ROUND_OFF = 0.5, 1e-6
CONSISTENT, UNRELIABLE = -2, -1


@allocating_kernel
def _first_negative(conditional: FloatArray, covariance: FloatArray, slack: float) -> int:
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


@allocating_kernel
def relate(
    table: FloatArray,
    steps: IntArray,
    covariance: FloatArray,
    cross: FloatArray,
    gain: FloatArray,
    fixed: FloatArray,
) -> int:
    """Fill `gain` and the `fixed` covariance Q_b − G Gᵀ, and say whether all is from one solution.

    Returns CONSISTENT, UNRELIABLE, or the parameter whose variance is grossly negative.
    """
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
    if _first_negative(fixed, covariance, _ROUND_OFF) < 0:
        return CONSISTENT
    return _first_negative(fixed, covariance, GROSS_ERROR)


@kernel
def shift_values(
    values: FloatArray, gain: FloatArray, residual: FloatArray, fixed: FloatArray
) -> None:
    """Fill in the `fixed` values, for the integers that leave this whitened `residual`."""
    for i in range(len(values)):
        shift = 0.0
        for k in range(index(len(residual))):
            shift += gain[i, k] * residual[k]
        fixed[i] = values[i] - shift


@allocating_kernel
def fill_fixed_values(
    table: FloatArray,
    steps: IntArray,
    values: FloatArray,
    gain: FloatArray,
    integers: IntArray,
    fixed: FloatArray,
) -> None:
    """b̂ − Q_ba Q⁻¹ (â − ǎ), for ǎ the first row of `integers`."""
    shift_values(values, gain, whitened_residuals(table, steps, integers[:1])[0], fixed)


@allocating_kernel
def weighted_misfit(table: FloatArray, steps: IntArray, integers: IntArray) -> FloatArray:
    """Q⁻¹ (â − ǎ), for ǎ the first row of `integers`."""
    return weighted_residual(table, steps, whitened_residuals(table, steps, integers[:1])[0])
