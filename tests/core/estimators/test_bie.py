import numpy as np
import pytest
from numpy.testing import assert_allclose

import ambifix
from tests.support.problems import THESIS_COVARIANCE, brute_force, random_covariance


@pytest.mark.parametrize("adop", [0.03, 0.15, 0.4, 1.5])
def test_it_is_the_weighted_mean_of_all_integers(rng, adop):
    joint = random_covariance(rng, 5, adop)
    floats, covariance, cross = rng.uniform(-9, 9, 3), joint[:3, :3], joint[3:, :3]
    parameters = {"values": [1, 2], "covariance": joint[3:, 3:], "cross_covariance": cross}
    answer = ambifix.fix(floats, covariance, method="bie", parameters=parameters)

    integers, norms = brute_force(floats, covariance, answer.candidates[0].squared_norm + 60)
    weights = np.exp((norms[0] - norms) / 2)
    mean = np.average(integers, axis=0, weights=weights)
    spread = np.cov(integers.T, aweights=weights, bias=True)
    gain = cross @ np.linalg.inv(covariance)
    assert_allclose(answer.ambiguities, mean, atol=1e-6)
    assert_allclose(answer.covariance, spread, atol=1e-5)
    assert_allclose(answer.parameters.values, [1, 2] - gain @ (floats - mean), atol=1e-6)
    expected = joint[3:, 3:] - gain @ cross.T + gain @ spread @ gain.T
    assert_allclose(answer.parameters.covariance, expected, atol=1e-5)


def test_floats_far_from_every_integer_do_not_underflow():
    answer = ambifix.fix([0.5, 7.3], 1e-6 * np.eye(2), method="bie")
    assert_allclose(answer.ambiguities, [0.5, 7])


def test_with_no_information_it_is_the_floats(rng):
    floats = rng.uniform(-9, 9, 20)
    assert_allclose(ambifix.fix(floats, 1e12 * np.eye(20), method="bie").ambiguities, floats)


def test_published(corpus):
    for problem in corpus.published():
        if "bie" in problem["expected"]:
            answer = ambifix.fix(**problem["request"], method="bie")
            # In this one, the published value is itself 0.0018 from the sum by brute force.
            tolerance = 0.002 if problem["id"] == "rtklib-6d" else 1e-7
            assert_allclose(answer.ambiguities, problem["expected"]["bie"], rtol=0, atol=tolerance)


@pytest.mark.parametrize("method", ["ils", "bootstrap", "round"])
@pytest.mark.slow
def test_the_residuals_density_integrates_to_one(method):
    grid = (np.arange(60) + 0.37) / 40 - 0.75
    total = sum(
        ambifix.residual_density([x, y], THESIS_COVARIANCE, method=method)
        for x in grid
        for y in grid
    )
    assert total / 40**2 == pytest.approx(1, abs=1e-4)


def test_the_residuals_density_runs_from_normal_to_uniform():
    assert ambifix.residual_density(0.05, 0.05**2) == pytest.approx(
        np.exp(-0.5) / np.sqrt(2 * np.pi) / 0.05
    )
    assert ambifix.residual_density(0.3, 4) == pytest.approx(1)
    assert ambifix.residual_density(0.51, 4) == 0
