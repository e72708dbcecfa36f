"""How far, and in which directions, the floats lie from the best integers."""

import math

import numpy as np

from ambifix.kernels.lattice.reduction import replay
from ambifix.kernels.lattice.table import ORDER, VARIANCES, whitened_residuals
from ambifix.runtime.jit import index, kernel
from ambifix.runtime.native import gammaincc
from ambifix.types import FloatArray, IntArray


@kernel
def misfit_probability(
    table: FloatArray, steps: IntArray, integers: IntArray, norm: float
) -> float:
    """The p-value of the first integer vector's χ² and of its largest conditional residual."""
    n, largest = table.shape[1], 0.0
    for residual in whitened_residuals(table, steps, integers[:1])[0]:
        largest = max(largest, abs(residual))
    overall: float = gammaincc(n / 2, norm / 2, 0)
    return min(2 * overall, 2 * (int(n) * math.erfc(largest / math.sqrt(2))), 1.0)


@kernel
def w_tests(table: FloatArray, steps: IntArray, integers: IntArray, squares: FloatArray) -> float:
    """w² = (cᵀQ⁻¹e)² / cᵀQ⁻¹c, with e the residual of the first integer vector (Baarda 1968).

    Fills `squares` for each unit vector c, and returns it for c toward the second vector.
    """
    n = len(squares)
    residuals = whitened_residuals(table, steps, integers[:2])
    directions, lengths = np.zeros((n, n)), np.zeros(n)
    for i in range(n):
        directions[i, i], squares[i] = 1.0, 0.0
    replay(steps, directions, False)
    product = length = 0.0
    for k in range(n):
        row, scale = index(table[ORDER, k]), 1 / np.sqrt(table[VARIANCES, k])
        for j in range(k):
            link, earlier = table[k, j], index(table[ORDER, j])
            for i in range(index(n)):
                directions[row, i] -= link * directions[earlier, i]
        for i in range(n):
            squares[i] += scale * directions[row, i] * residuals[0, k]
            lengths[i] += (scale * directions[row, i]) ** 2
        product += (residuals[0, k] - residuals[1, k]) * residuals[0, k]
        length += (residuals[0, k] - residuals[1, k]) ** 2
    for i in range(n):
        squares[i] = squares[i] ** 2 / lengths[i]
    return product**2 / length
