"""The filter's tiled algebra beside NumPy's, at sizes on both sides of a tile's edges."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ambifix.numerics.dense import invert, multiply, upper_root


@numba.njit
def factor_and_solve(matrix, vector):
    root = upper_root(matrix, len(matrix))
    return root, multiply(invert(root, len(matrix)), vector)


@pytest.mark.parametrize("size", [1, 3, 4, 5, 8, 9, 12, 17, 70])
def test_it_agrees_with_numpy(rng, size):
    rows = rng.standard_normal((size, size)) * (rng.random((size, size)) < 0.3)
    matrix = rows.T @ rows + np.eye(size)
    vector = rng.standard_normal(size)
    root, solution = factor_and_solve(matrix, vector)
    padding = 0, len(root) - size
    assert_allclose(root, np.pad(np.linalg.cholesky(matrix).T, padding), atol=1e-12)
    assert_allclose(solution, np.pad(np.linalg.solve(matrix, vector), padding), atol=1e-12)


def test_a_singular_matrix_gets_a_root_and_an_indefinite_one_does_not():
    root, _ = factor_and_solve(np.ones((2, 2)), np.ones(2))
    assert_allclose((root.T @ root)[:2, :2], 1.0)
    assert np.isnan(factor_and_solve(-np.eye(2), np.ones(2))[0]).all()
