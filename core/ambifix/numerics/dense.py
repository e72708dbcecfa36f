"""Dense algebra for the filter's matrices, which have 20 to 200 rows.

At that size, BLAS spends most of a call on repacking its operands. So products and factors are made
here in tiles of four rows and eight columns. The matrices are `padded_zeros`, so that every tile is
whole.
"""

import math

import numpy as np

from ambifix.runtime.borrowing import borrowed
from ambifix.runtime.jit import index, inlined, subroutine
from ambifix.runtime.quads import octet, octet_of, padded_for_octets, set_octet
from ambifix.types import FloatArray, IntArray

# Round-off changes a variance by about this share.
_ROUND_OFF = 1e-15
# Jacobi's method converges quadratically, and mostly needs five sweeps.
_MOST_SWEEPS = 30


@subroutine
def padded_zeros(height: int, width: int) -> FloatArray:
    return np.zeros((padded_for_octets(height), padded_for_octets(width)))


@subroutine
def _add_to_four_rows(
    target: FloatArray,
    factor: float,
    left: FloatArray,
    right: FloatArray,
    row: int,
    depth: int,
    columns: tuple[int, int],
    places: IntArray,
) -> None:
    """Add factor · leftᵀ right to a range of `columns`, from the first `depth` rows of the two.

    It passes over the rows in which `left` has only zeros, and lists the others in `places`.
    """
    i0, i1, i2, i3 = index(row), index(row + 1), index(row + 2), index(row + 3)
    count = index(0)
    for k in range(index(depth)):
        places[count] = k
        size = abs(left[k, i0]) + abs(left[k, i1]) + abs(left[k, i2]) + abs(left[k, i3])
        count += index(size != 0)
    for j in range(columns[0], columns[1] if count else 0, 8):
        first = second = third = fourth = octet_of(0.0)
        for entry in range(count):
            k = index(places[entry])
            first = first + left[k, i0] * octet(right, k, j)
            second = second + left[k, i1] * octet(right, k, j)
            third = third + left[k, i2] * octet(right, k, j)
            fourth = fourth + left[k, i3] * octet(right, k, j)
        set_octet(target, i0, j, octet(target, i0, j) + factor * first)
        set_octet(target, i1, j, octet(target, i1, j) + factor * second)
        set_octet(target, i2, j, octet(target, i2, j) + factor * third)
        set_octet(target, i3, j, octet(target, i3, j) + factor * fourth)


@subroutine
def add_product(
    target: FloatArray, factor: float, left: FloatArray, right: FloatArray, is_symmetric: bool
) -> None:
    """Writes target += factor · leftᵀ right. If that is symmetric, only its upper half is sure."""
    target = borrowed(target)
    left = borrowed(left)
    right = borrowed(right)
    places = np.empty(len(left), np.int64)
    for row in range(0, len(target), 4):
        columns = row - row % 8 if is_symmetric else 0, target.shape[1]
        _add_to_four_rows(target, factor, left, right, row, len(left), columns, places)


@subroutine
def add_gram(target: FloatArray, factor: float, rows: FloatArray) -> None:
    """Writes target += factor · rowsᵀ rows, for a symmetric `target`."""
    add_product(target, factor, rows, rows, True)
    for i in range(index(len(target))):
        for j in range(i):
            target[i, j] = target[j, i]


@inlined
def _finish_row(
    root: FloatArray, matrix: FloatArray, row: int, pivot: float, columns: tuple[int, int]
) -> None:
    """One step of forward substitution, for a row that lacks only those of its own tile."""
    scale = 1 / pivot
    for j in range(columns[0], columns[1], 8):
        rest = octet(matrix, row, j)
        for k in range(index(row - row % 4), index(row)):
            rest -= root[k, index(row)] * octet(matrix, k, j)
        set_octet(matrix, row, j, scale * rest)


@subroutine
def _factor_in_place(root: FloatArray, size: int) -> bool:
    """Cholesky's method, row by row. False if the matrix is not positive definite."""
    root = borrowed(root)
    places = np.empty(size, np.int64)
    for row in range(size):
        i = index(row)
        columns = row - row % 8, root.shape[1]
        if row % 4 == 0:
            _add_to_four_rows(root, -1.0, root, root, row, row, columns, places)
        square = root[i, i]
        for k in range(index(row - row % 4), i):
            square -= root[k, i] ** 2
        if not square > 0:
            return False
        _finish_row(root, root, row, math.sqrt(square), columns)
        for j in range(index(columns[0]), i):
            root[i, j] = 0.0
        root[i, i] = math.sqrt(square)
    return True


@subroutine
def upper_root(matrix: FloatArray, size: int) -> FloatArray:
    """U, with Uᵀ U for the first `size` rows and columns of the matrix. It reads the upper half.

    If round-off has left a direction without variance, the diagonal is raised until it has some.
    """
    raised = 0.0
    while True:
        root = padded_zeros(size, size)
        for i in range(index(size)):
            for j in range(i, index(size)):
                root[i, j] = matrix[i, j]
            root[i, i] += raised * abs(matrix[i, i]) + 1e-300
        if raised >= 1:  # It is no covariance at all, and the caller's checks will see so.
            root.fill(np.nan)
            return root
        if _factor_in_place(root, size):
            return root
        raised = max(10 * raised, _ROUND_OFF)


@subroutine
def solve_lower(root: FloatArray, size: int, matrix: FloatArray, is_lower: bool) -> None:
    """Writes matrix = L⁻¹ matrix, where Lᵀ is the `root`. A matrix that `is_lower` stays so."""
    root = borrowed(root)
    matrix = borrowed(matrix)
    places = np.empty(size, np.int64)
    for row in range(size):
        columns = 0, row + 1 if is_lower else matrix.shape[1]
        if row % 4 == 0:
            _add_to_four_rows(matrix, -1.0, root, matrix, row, row, columns, places)
        _finish_row(root, matrix, row, root[row, row], columns)


@subroutine
def invert(root: FloatArray, size: int) -> FloatArray:
    """The inverse of the matrix that has this `upper_root`."""
    lower = padded_zeros(size, size)
    for i in range(size):
        lower[i, i] = 1.0
    solve_lower(root, size, lower, True)
    inverse = padded_zeros(size, size)
    add_gram(inverse, 1.0, lower)
    return inverse


@subroutine
def multiply(matrix: FloatArray, vector: FloatArray) -> FloatArray:
    """matrixᵀ vector. It is as long as the matrix is wide."""
    product = np.empty((1, matrix.shape[1]))
    for j in range(0, matrix.shape[1], 8):
        total = octet_of(0.0)
        for k in range(index(len(vector))):
            total += vector[k] * octet(matrix, k, j)
        set_octet(product, 0, j, total)
    row: FloatArray = product[0]
    return row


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
