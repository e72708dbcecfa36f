"""Quads, and the kernels on padded columns, against NumPy."""

import numpy as np
import pytest

from ambifix.lattice import decorrelate
from ambifix.numerics import lattice as columns
from ambifix.problem import plain_problem
from ambifix.runtime.budget import unlimited
from ambifix.runtime.jit import kernel
from ambifix.runtime.quads import padded, quad, quad_of, set_quad


def test_they_compute_and_touch_just_their_four_numbers():
    @kernel
    def mix(matrix):
        a, b = quad(matrix, 0, 1), quad(matrix, 2, 3)
        total = quad_of(0.5)
        total += a * b - 3 * a
        total -= b * 2.0 + 1.0
        set_quad(matrix, 1, 2, total)

    matrix = np.arange(21.0).reshape(3, 7)
    expected, a, b = matrix.copy(), matrix[0, 1:5], matrix[2, 3:7]
    expected[1, 2:6] = 0.5 + a * b - 3 * a - 2 * b - 1
    mix(matrix)
    assert (matrix == expected).all()


def test_widths_are_padded_to_the_next_multiple_of_four():
    assert [padded(width) for width in range(10)] == [0, 4, 4, 4, 4, 8, 8, 8, 8, 12]


@pytest.mark.parametrize("n", [1, 2, 5, 8, 15])
def test_whitened_columns_have_the_inner_products_of_the_inverse_covariance(n, rng):
    root = rng.standard_normal((n, n + 1))
    covariance = root @ root.T
    lattice = decorrelate(plain_problem(np.zeros(n), covariance), unlimited())
    for count in (*range(10), 70):
        rows = rng.standard_normal((count, n))
        expected = rows @ np.linalg.solve(covariance, rows.T)
        whitened = columns.decorrelated_columns(lattice.table, lattice.steps, rows)
        columns.whiten_columns(lattice.table, whitened)
        assert not whitened[:, count:].any()
        products = columns.inner_products(whitened, count, whitened)
        np.testing.assert_allclose(products[:count, :count], expected, atol=1e-9)
        np.testing.assert_allclose(columns.squared_lengths(whitened)[:count], expected.diagonal())
