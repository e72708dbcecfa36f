"""The filter's linear algebra."""

import numpy as np

from ambifix.kernels.dense import add_gram, factor_in_place
from ambifix.runtime.jit import index, kernel
from ambifix.types import FloatArray

# Round-off changes a variance by about this share.
_ROUND_OFF = 1e-15
# `gram_of_upper` takes this many rows at a time, and skips the zeros before them.
_PANEL = 32


@kernel
def upper_root(matrix: FloatArray) -> FloatArray:
    """U, for the matrix Uᵀ U. Below its diagonal it holds no zeros, but numbers without meaning.

    If round-off has left a direction without variance, the diagonal is raised until it has some.
    """
    root = np.empty(matrix.shape)
    raised = 0.0
    while raised < 1:
        for i in range(len(matrix)):
            for j in range(index(i), index(len(matrix))):
                root[i, j] = matrix[i, j]
            root[i, i] += raised * abs(matrix[i, i]) + 1e-300
        if factor_in_place(root):
            return root
        raised = max(10 * raised, _ROUND_OFF)
    for i in range(len(matrix)):  # It is no covariance at all, and the caller's checks will see so.
        for j in range(len(matrix)):
            root[i, j] = np.nan
    return root


@kernel
def inverse_root(matrix: FloatArray) -> FloatArray:
    """L⁻¹, for the matrix L Lᵀ."""
    root = upper_root(matrix)
    inverse = np.zeros(root.shape)
    for i in range(len(root)):
        for k in range(i):
            factor = root[k, i] / root[i, i]
            for j in range(index(k + 1)):
                inverse[i, j] -= factor * inverse[k, j]
        inverse[i, i] = 1 / root[i, i]
    return inverse


@kernel
def mirror_upper(matrix: FloatArray) -> None:
    """Writes the upper triangle into the lower one."""
    for i in range(index(len(matrix))):
        for j in range(i):
            matrix[i, j] = matrix[j, i]


@kernel
def gram_of_upper(root: FloatArray) -> FloatArray:
    """Uᵀ U, for a U with zeros below its diagonal."""
    gram = np.zeros(root.shape)
    for start in range(0, len(root), _PANEL):
        add_gram(gram[start:, start:], 1.0, root[start : start + _PANEL, start:])
    mirror_upper(gram)
    return gram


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
