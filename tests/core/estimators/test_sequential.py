import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ambifix
from tests.support.problems import brute_force, random_covariance, rtk_covariance


def fix_blocks(floats, covariance, sizes):
    """Search each block by brute force, and condition the rest on it."""
    fixed = []
    for size in sizes:
        block = covariance[:size, :size]
        best = brute_force(floats[:size], block, 100)[0][0]
        gain = covariance[size:, :size] @ np.linalg.inv(block)
        floats = floats[size:] - gain @ (floats[:size] - best)
        covariance = covariance[size:, size:] - gain @ covariance[:size, size:]
        fixed += best.tolist()
    return fixed


def test_without_decorrelation_the_callers_order_holds(rng):
    for _ in range(20):
        floats, covariance = rng.uniform(-9, 9, 5), random_covariance(rng, 5)

        def estimate(floats=floats, covariance=covariance, **options):
            return ambifix.fix(floats, covariance, decorrelate=False, **options).ambiguities

        assert_array_equal(estimate(method="round"), np.rint(floats))
        assert_array_equal(estimate(method="bootstrap"), fix_blocks(floats, covariance, [1] * 5))
        assert_array_equal(
            estimate(method="vectorial", block_sizes=[2, 3]), fix_blocks(floats, covariance, [2, 3])
        )


def test_with_decorrelation_they_work_on_the_reported_transformation(rng):
    for _ in range(10):
        floats, covariance = rng.uniform(-9, 9, 6), rtk_covariance(rng, 6, 0.3)
        rounded = ambifix.fix(floats, covariance, method="round", include=["transformation"])
        z = rounded.transformation
        assert_array_equal(z.Z.T @ rounded.ambiguities, np.rint(z.ambiguities))
        bootstrapped = ambifix.fix(floats, covariance, method="bootstrap").ambiguities
        assert_array_equal(z.Z.T @ bootstrapped, fix_blocks(z.ambiguities, z.covariance, [1] * 6))


def test_one_block_is_the_search(rng):
    floats, covariance = rng.uniform(-9, 9, 12), rtk_covariance(rng, 12, 0.3)
    answer = ambifix.fix(floats, covariance, method="vectorial", block_sizes=[12])
    assert_array_equal(answer.ambiguities, ambifix.fix(floats, covariance).ambiguities)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"method": "vectorial"}, "invalid_field"),
        ({"block_sizes": [2]}, "invalid_field"),
        ({"method": "vectorial", "block_sizes": [1, 2]}, "shape_mismatch"),
    ],
)
def test_block_sizes_are_checked(options, code):
    with pytest.raises(ambifix.ProblemError, match="block_sizes") as caught:
        ambifix.fix([0.1, 0.2], np.eye(2), **options)
    assert caught.value.code == code
