"""The filter's linear algebra."""

import math

import numpy as np

from ambifix.runtime.jit import index, kernel
from ambifix.types import FloatArray

# A pivot below this share of its diagonal element is round-off.
_ROUND_OFF = 1e-15


@kernel
def cholesky(matrix: FloatArray) -> FloatArray:
    """The lower factor. A direction that round-off has left without variance gets a little."""
    size = len(matrix)
    root = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(index(j)):
                value -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = value / root[j, j]
            else:
                root[i, i] = math.sqrt(max(value, _ROUND_OFF * matrix[i, i], 1e-300))
    return root


@kernel
def inverse_root(matrix: FloatArray) -> FloatArray:
    """L⁻¹, for the matrix L Lᵀ."""
    root = cholesky(matrix)
    inverse = np.zeros(root.shape)
    for i in range(len(root)):
        for k in range(i):
            factor = root[i, k] / root[i, i]
            for j in range(index(k + 1)):
                inverse[i, j] -= factor * inverse[k, j]
        inverse[i, i] = 1 / root[i, i]
    return inverse


@kernel
def sparse_product(left: FloatArray, right: FloatArray) -> FloatArray:
    """left @ right, for a `left` that is mostly zeros."""
    product = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for k in range(len(right)):
            if left[i, k] != 0:
                for j in range(index(right.shape[1])):
                    product[i, j] += left[i, k] * right[k, j]
    return product


@kernel
def transposed(matrix: FloatArray) -> FloatArray:
    """A copy in C order. NumPy's own takes Numba seconds to compile."""
    height, width = matrix.shape
    copy = np.empty((width, height))
    for i in range(height):
        for j in range(width):
            copy[j, i] = matrix[i, j]
    return copy


@kernel
def free_row(weight: FloatArray, pull: FloatArray, row: int, column: FloatArray) -> None:
    """Write W and W·v as they would be without this observation. `column` is scratch."""
    for i in range(len(pull)):
        column[i] = weight[i, row]
    if not column[row] > 0:
        return
    own = pull[row]
    for i in range(len(pull)):
        share = column[i] / column[row]
        pull[i] -= share * own
        for j in range(index(len(pull))):
            weight[i, j] -= share * column[j]
