"""Dense algebra by BLAS and LAPACK, for matrices that are too large for plain loops.

Fortran takes every argument by address, and sees the transpose of each matrix. Numba frees an
array after its last use, so the arrays that hold those arguments belong to the calling kernel.
An empty matrix is never passed on, since the libraries would complain of it on standard output.
"""

import math

import numpy as np

from ambifix.runtime.jit import index, subroutine
from ambifix.runtime.native import dpotrf, dsyrk
from ambifix.runtime.quads import quad, quad_of, set_quad
from ambifix.types import FloatArray, IntArray

_LOWER, _PLAIN = ord("L"), ord("N")


@subroutine
def add_gram(block: FloatArray, factor: float, panel: FloatArray) -> None:
    """Writes block += factor · panelᵀ panel, on and above the diagonal only."""
    if panel.size > 0:
        _call_dsyrk(block, factor, panel, np.empty(6, np.int32), np.empty(2))


@subroutine
def _call_dsyrk(
    block: FloatArray, factor: float, panel: FloatArray, sizes: IntArray, scalars: FloatArray
) -> None:
    sizes[0] = _LOWER
    sizes[1] = _PLAIN
    sizes[2] = len(block)
    sizes[3] = len(panel)
    sizes[4] = panel.strides[0] // 8
    sizes[5] = block.strides[0] // 8
    scalars[0] = factor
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
def factor_in_place(matrix: FloatArray) -> bool:
    """Writes Cholesky's U, with Uᵀ U = matrix, over the upper triangle. False if there is none."""
    return len(matrix) == 0 or _call_dpotrf(matrix, np.empty(3, np.int32))


@subroutine
def _call_dpotrf(matrix: FloatArray, sizes: IntArray) -> bool:
    sizes[0] = _LOWER
    sizes[1] = len(matrix)
    size = sizes[1:].ctypes.data
    dpotrf(sizes[0:].ctypes.data, size, matrix.ctypes.data, size, sizes[2:].ctypes.data)
    return bool(sizes[2] == 0)


# The filter's linear algebra.

# Round-off changes a variance by about this share.
_ROUND_OFF = 1e-15
# `gram_of_upper` takes this many rows at a time, and skips the zeros before them.
_PANEL = 32
# Jacobi's method converges quadratically, and mostly needs five sweeps.
_MOST_SWEEPS = 30


@subroutine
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


@subroutine
def inverse_root(matrix: FloatArray) -> FloatArray:
    """L⁻¹, for the matrix L Lᵀ."""
    root = upper_root(matrix)
    inverse = np.zeros(root.shape)
    for i in range(index(len(root))):
        own = 1 / root[i, i]
        whole = index(i - i % index(4))  # So many columns are taken four at a time.
        for j in range(index(0), whole, index(4)):
            total = quad_of(0.0)
            for k in range(j, i):
                total = total + root[k, i] * quad(inverse, k, j)
            set_quad(inverse, i, j, -own * total)
        for j in range(whole, i):
            for k in range(j, i):
                inverse[i, j] -= own * root[k, i] * inverse[k, j]
        inverse[i, i] = own
    return inverse


@subroutine
def mirror_upper(matrix: FloatArray) -> None:
    """Writes the upper triangle into the lower one."""
    for i in range(index(len(matrix))):
        for j in range(i):
            matrix[i, j] = matrix[j, i]


@subroutine
def gram_of_upper(root: FloatArray) -> FloatArray:
    """Uᵀ U, for a U with zeros below its diagonal."""
    gram = np.zeros(root.shape)
    for start in range(0, len(root), _PANEL):
        add_gram(gram[start:, start:], 1.0, root[start : start + _PANEL, start:])
    mirror_upper(gram)
    return gram


@subroutine
def sparse_product(left: FloatArray, right: FloatArray) -> FloatArray:
    """left @ right, for a `left` that is mostly zeros."""
    width = right.shape[1]
    product = np.empty((len(left), width))
    places = np.empty(len(right), np.uint64)  # Of a row's entries that are not zero.
    for i in range(index(len(left))):
        count = index(0)
        for k in range(index(len(right))):
            places[count] = k
            count += index(left[i, k] != 0)
        for j in range(0, width - 7, 8):
            first = second = quad_of(0.0)
            for entry in range(count):
                k = places[entry]
                first = first + left[i, k] * quad(right, k, j)
                second = second + left[i, k] * quad(right, k, j + 4)
            set_quad(product, i, j, first)
            set_quad(product, i, j + 4, second)
        for j in range(width - width % 8, width):
            total = 0.0
            for entry in range(count):
                total += left[i, places[entry]] * right[places[entry], index(j)]
            product[i, j] = total
    return product


@subroutine
def transposed(matrix: FloatArray, width: int) -> FloatArray:
    """The first `width` columns, as rows. NumPy's own copy takes Numba seconds to compile."""
    rows = np.empty((width, len(matrix)))
    for j in range(index(width)):
        for i in range(index(len(matrix))):
            rows[j, i] = matrix[i, j]
    return rows


@subroutine
def copy_into(target: FloatArray, source: FloatArray) -> None:
    """Fill the corner that the two matrices have in common."""
    for i in range(min(len(target), len(source))):
        for j in range(min(target.shape[1], source.shape[1])):
            target[i, j] = source[i, j]


@subroutine
def drop_observation(W: FloatArray, Wv: FloatArray, row: int, column: FloatArray) -> None:
    """Write W = S⁻¹ and W·v as they would be without this observation. `column` is scratch."""
    for i in range(len(Wv)):
        column[i] = W[i, row]
    if not column[row] > 0:
        return
    own = Wv[row]
    for i in range(len(Wv)):
        share = column[i] / column[row]
        Wv[i] -= share * own
        for j in range(index(len(Wv))):
            W[i, j] -= share * column[j]


@subroutine
def eigen(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A small symmetric matrix's eigenvalues in rising order, and its eigenvectors as rows.

    It is Jacobi's method, which Numba compiles in a fraction of the time of LAPACK's wrapper.
    """
    n = len(matrix)
    work = matrix.copy()
    vectors = np.zeros((n, n))
    for i in range(n):
        vectors[i, i] = 1.0
    for _ in range(_MOST_SWEEPS):
        is_diagonal = True
        for i in range(n):
            for j in range(i):
                if work[i, j] ** 2 > _ROUND_OFF**2 * abs(work[i, i] * work[j, j]):
                    is_diagonal = False
                    _rotate(work, vectors, i, j)
        if is_diagonal:
            break
    values = np.empty(n)
    ordered = np.empty((n, n))
    for i in range(n):
        rank = 0
        for j in range(n):
            rank += work[j, j] < work[i, i] or (j < i and not work[j, j] > work[i, i])
        rank = min(rank, n - 1)
        values[rank] = work[i, i]
        for k in range(n):
            ordered[rank, k] = vectors[i, k]
    return values, ordered


@subroutine
def _rotate(work: FloatArray, vectors: FloatArray, i: int, j: int) -> None:
    """Turn the axes i and j so that work[i, j] becomes zero."""
    angle = math.atan(2 * work[i, j] / (work[i, i] - work[j, j])) / 2
    cosine = math.cos(angle)
    sine = math.sin(angle)
    for matrix in (work, vectors):
        for k in range(len(work)):
            a, b = matrix[i, k], matrix[j, k]
            matrix[i, k] = cosine * a + sine * b
            matrix[j, k] = cosine * b - sine * a
    for k in range(len(work)):
        a, b = work[k, i], work[k, j]
        work[k, i] = cosine * a + sine * b
        work[k, j] = cosine * b - sine * a
    work[i, j] = work[j, i] = 0.0
