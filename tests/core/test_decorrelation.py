from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ambifix
from tests.support.problems import LECTURE, random_covariance, rtk_covariance


def exact_determinant(matrix):
    rows, determinant = [[Fraction(int(value)) for value in row] for row in matrix], Fraction(1)
    while rows:
        pivot = rows.pop(next(i for i, row in enumerate(rows) if row[0]))
        determinant *= pivot[0]
        rows = [
            [a - row[0] / pivot[0] * b for a, b in zip(row[1:], pivot[1:], strict=True)]
            for row in rows
        ]
    return abs(determinant)


@pytest.mark.parametrize("n", [1, 2, 9, 40])
def test_the_transformation_is_unimodular_and_consistent(rng, n):
    floats, covariance = rng.uniform(-1e6, 1e6, n), rtk_covariance(rng, n)
    z = ambifix.fix(floats, covariance, include=["transformation"]).transformation
    assert exact_determinant(z.Z) == 1
    assert_allclose(z.ambiguities, z.Z.T @ floats, rtol=0, atol=1e-6)
    assert_allclose(z.covariance, z.Z.T @ covariance @ z.Z, atol=1e-9)
    root = np.linalg.cholesky(z.covariance)
    assert_allclose(z.conditional_variances, root.diagonal() ** 2)
    assert np.abs(np.tril(root / root.diagonal(), -1)).max() <= 0.5 + 1e-9


def test_the_blocked_factorisation_keeps_the_determinant(rng):
    covariance = rtk_covariance(rng, 300, adop=0.02)
    assert ambifix.fix(np.zeros(300), covariance).adop == pytest.approx(0.02)


def test_without_decorrelation_z_is_the_identity():
    z = ambifix.fix(**LECTURE, decorrelate=False, include=["transformation"]).transformation
    assert z.Z.tolist() == [[1, 0], [0, 1]]


def test_diagnostics_of_the_lecture_example():
    diagnostics = ambifix.fix(**LECTURE, include=["diagnostics"]).diagnostics
    assert_allclose(diagnostics.before.standard_deviations**2, [53.4, 28])
    assert_allclose(
        diagnostics.before.conditional_standard_deviations**2, [53.4, 28 - 38.4**2 / 53.4]
    )
    assert_allclose(diagnostics.after.standard_deviations**2, [4.6, 4.8])
    assert diagnostics.decorrelation_gain == pytest.approx((53.4 * 28 / 4.6 / 4.8) ** 0.25)
    assert diagnostics.after.decorrelation_number == pytest.approx((20.64 / 4.6 / 4.8) ** 0.25)
    assert diagnostics.search_effort > 0


def test_fixed_parameters_follow_the_textbook(rng):
    joint, floats, values = random_covariance(rng, 9), rng.uniform(-1e8, 1e8, 6), rng.normal(size=3)
    parameters = {"values": values, "covariance": joint[6:, 6:], "cross_covariance": joint[6:, :6]}
    answer = ambifix.fix(floats, joint[:6, :6], parameters=parameters)
    gain = joint[6:, :6] @ np.linalg.inv(joint[:6, :6])
    assert_allclose(answer.parameters.values, values - gain @ (floats - answer.ambiguities))
    assert_allclose(answer.parameters.covariance, joint[6:, 6:] - gain @ joint[:6, 6:])
