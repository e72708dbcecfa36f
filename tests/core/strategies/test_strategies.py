import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erf
from scipy.stats import binom

import ambifix
from tests.support.problems import LECTURE, STRONG, draw_floats, hopeless, rtk_covariance

GPS = [1575.42e6, 1227.60e6]


def epoch(rng, n=14):
    covariance, truth = rtk_covariance(rng, n, adop=0.04), rng.integers(-(10**8), 10**8, n)
    return truth + draw_floats(rng, covariance), covariance, truth


def assert_true_fix(answer, truth):
    assert answer.accepted
    assert answer.combinations.shape == (answer.n_fixed, len(truth))
    assert_array_equal(answer.combinations @ truth, answer.values)


def test_a_good_epoch_is_fixed_whole(rng):
    floats, covariance, truth = epoch(rng)
    answer = ambifix.par(floats, covariance)
    assert_true_fix(answer, truth)
    assert (answer.ambiguities.tolist(), answer.left_out) == (truth.tolist(), ())


@pytest.mark.parametrize("fault", ["slipped", "risen"])
def test_one_bad_satellite_does_not_cost_the_fix(rng, fault):
    for bad in range(14):
        floats, covariance, truth = epoch(rng)
        floats[bad] += 0.5
        covariance[bad, bad] += 30 * (fault == "risen")
        assert not ambifix.validate(floats, covariance).accepted
        answer = ambifix.par(floats, covariance, labels=[f"G{i:02}" for i in range(14)])
        assert_true_fix(answer, truth)
        assert [(item.index, item.label) for item in answer.left_out] == [(bad, f"G{bad:02}")]


def test_a_satellite_that_slipped_on_both_signals_is_left_out(rng):
    sky = [{"azimuth": 67 * i % 360, "elevation": 85 - 8 * i} for i in range(10)]
    covariance = ambifix.plan(["L1", "L2"], sky=sky).covariance
    for bad in range(9):
        floats = draw_floats(rng, covariance)
        floats[[bad, bad + 9]] += 0.45, -0.3
        answer = ambifix.par(floats, covariance)
        assert_true_fix(answer, np.zeros(18))
        assert [item.index for item in answer.left_out] == [bad, bad + 9]


def test_retries_do_not_find_a_fit_in_floats_that_mean_nothing(rng):
    covariance = epoch(rng)[1]
    assert sum(ambifix.par(rng.uniform(0, 1e3, 14), covariance).accepted for _ in range(300)) <= 3


def test_a_slip_in_the_reference_satellite_changes_the_reference(rng):
    floats, covariance, truth = epoch(rng)
    answer = ambifix.par(floats + 0.5, covariance)
    assert_true_fix(answer, truth)
    assert answer.n_fixed == 13
    assert not answer.combinations.sum(axis=1).any()


@pytest.mark.parametrize("strategy", ["auto", "success_rate"])
def test_fixing_nothing_is_a_normal_answer(strategy):
    answer = ambifix.par(**LECTURE, strategy=strategy)
    assert (answer.accepted, answer.n_fixed, answer.complete) == (False, 0, True)
    assert answer.ambiguities.tolist() == LECTURE["ambiguities"]
    assert (answer.combinations.shape, answer.values.shape) == ((0, 2), (0,))


def test_nothing_unproven_is_fixed():
    assert ambifix.par(**hopeless(), time_limit_ms=50).n_fixed == 0


@pytest.mark.parametrize(("test", "fewest"), [("auto", 40), ("difference", 400)])
@pytest.mark.slow
def test_the_failure_rate_covers_the_whole_procedure(rng, test, fewest):
    covariance = rtk_covariance(rng, 10, adop=0.17) + np.diag([0.2, 0.05] + [0] * 8)
    answers = [
        ambifix.par(floats, covariance, test=test, failure_rate=0.02)
        for floats in draw_floats(rng, covariance, 800)
    ]
    assert sum(answer.values.any() for answer in answers) <= binom.isf(1e-4, 800, 0.02)
    assert sum(answer.accepted for answer in answers) > fewest


def test_by_success_rate_takes_the_largest_subset_and_conditions_on_it(rng):
    joint = rtk_covariance(rng, 11, adop=0.1) + np.diag([3, 1, 0.1] + [0] * 8)
    floats, covariance, cross = draw_floats(rng, joint[:9, :9]), joint[:9, :9], joint[9:, :9]
    parameters = {"values": [4, 5], "covariance": joint[9:, 9:], "cross_covariance": cross}
    answer = ambifix.par(
        floats, covariance, min_success_rate=0.9, parameters=parameters, include=["transformation"]
    )
    rates = erf(1 / np.sqrt(8 * answer.transformation.conditional_variances)).cumprod()
    assert 0 < answer.n_fixed == (rates >= 0.9).sum() < 9
    assert answer.success_rate.bootstrapped == pytest.approx(rates[answer.n_fixed - 1])

    z = answer.combinations
    weight = z.T @ np.linalg.inv(z @ covariance @ z.T)
    misfit = z @ floats - answer.values
    assert_allclose(answer.ambiguities, floats - covariance @ weight @ misfit, atol=1e-9)
    assert_allclose(answer.parameters.values, [4, 5] - cross @ weight @ misfit)
    assert_allclose(answer.parameters.covariance, joint[9:, 9:] - cross @ weight @ z @ cross.T)


def test_by_success_rate_with_the_ratio_test():
    problem = {
        "ambiguities": [0.45, 0.3],
        "covariance": np.diag([0.01, 9]),
        "strategy": "success_rate",
    }
    assert ambifix.par(**problem).n_fixed == 1
    assert ambifix.par(**problem, test="ratio", threshold=3).n_fixed == 0


@pytest.mark.parametrize(("epochs", "fixed"), [(1, 1), (6, 2), (4000, 3)])
def test_a_cascade_stops_where_the_success_rate_runs_out(rng, epochs, fixed):
    covariance = ambifix.plan(["L1", "L2", "L5"], ionosphere="float", epochs=epochs).covariance
    truth, stages = np.array([70, -9, 12]), [[[0, 1, -1]], [[1, -1, 0]], [[1, 0, 0]]]
    answer = ambifix.par(
        truth + draw_floats(rng, covariance) / 2,
        covariance,
        strategy="cascade",
        stages=stages,
        min_success_rate=0.97,
    )
    assert_true_fix(answer, truth)
    assert answer.combinations.tolist() == [stage[0] for stage in stages[:fixed]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stages": [[[1, -1]], [[-2, 2]]]}, r"stages\[1\]\[0\] is zero or linearly dependent"),
        ({"stages": [[[1, 0], [0, 1], [1, 1]]]}, r"stages\[0\]\[2\]"),
        ({"stages": [[[0.5, 1]]]}, "must hold integers"),
        ({"strategy": "cascade"}, "stages is missing"),
        ({"strategy": "auto", "min_success_rate": 0.9}, "does not apply"),
        ({"pairs": [[0, 2]], "frequencies": GPS}, "index 2"),
        ({"pairs": [[1, 1]], "frequencies": GPS}, "twice"),
        ({"pairs": [[0, 1]], "frequencies": [1575.42, 1227.6]}, "frequencies"),
    ],
)
def test_bad_strategies_are_refused(options, words):
    with pytest.raises(ambifix.ProblemError, match=words):
        ambifix.par(**STRONG, **options)


def long_baseline(rng, reference_sigma):
    """Five L1/L2 pairs with a precise ionosphere-free bias, against one reference satellite."""
    beta = GPS[1] / (GPS[0] - GPS[1])
    to_carriers = np.array([[1, -beta], [1, -beta - 1]])
    pair = to_carriers @ np.diag([0.03, 0.15]) ** 2 @ to_carriers.T
    covariance, truth = (
        np.kron(np.eye(5) + reference_sigma**2, pair),
        rng.integers(-(10**7), 10**7, 10),
    )
    request = {"covariance": covariance, "pairs": np.arange(10).reshape(5, 2), "frequencies": GPS}
    return request | {"ambiguities": truth + draw_floats(rng, covariance)}, truth


def test_qif_fixes_pairs_within_the_limits(rng):
    request, truth = long_baseline(rng, 1)
    answer = ambifix.par(**request, strategy="qif")
    assert_true_fix(answer, truth)
    assert answer.n_fixed == 10
    assert ambifix.par(**request, limits={"max_sigma": 0.01}).n_fixed == 0
    assert ambifix.par(**request, limits={"max_difference": 1e-6}).n_fixed == 0


def test_qif_changes_a_poor_reference_satellite(rng):
    request, truth = long_baseline(rng, 50)
    answer = ambifix.par(**request)
    assert_true_fix(answer, truth)
    assert answer.n_fixed == 8
    assert not answer.combinations.sum(axis=1).any()


def test_qif_passes_over_a_pair_that_fits_no_integers(rng):
    request, truth = long_baseline(rng, 0.5)
    request["ambiguities"] = truth + np.array([0.3, 0.3] + [0] * 8)
    answer = ambifix.par(**request, limits={"search_width": 0.5})
    assert_true_fix(answer, truth)
    assert [item.index for item in answer.left_out] == [0, 1]


def test_a_large_weak_network(corpus):
    floats, covariance, truth = corpus.network((19, 78, 0.5))
    answer = ambifix.par(floats, covariance, time_limit_ms=30_000)
    assert_true_fix(answer, truth)
    assert answer.n_fixed >= 270


def test_a_network_keeps_a_safe_head_when_swaps_leave_a_poor_ambiguity_first(corpus):
    _, covariance, truth = corpus.network((19, 78, 0.5))
    noise = np.linalg.cholesky(covariance) @ np.random.default_rng(4).standard_normal(len(truth))
    floats = truth + noise
    # A parameter that is the first ambiguity: its fixed value shows the conditioning.
    parameters = {
        "values": floats[:1],
        "covariance": covariance[:1, :1] + 1e-6,
        "cross_covariance": covariance[:1],
    }
    answer = ambifix.par(floats, covariance, parameters=parameters, time_limit_ms=5000)
    assert_true_fix(answer, truth)
    assert answer.n_fixed >= 270
    rows = answer.combinations
    gain = np.linalg.solve(rows @ covariance @ rows.T, rows @ covariance[0])
    assert answer.parameters.values[0] == pytest.approx(floats[0] - gain @ rows @ noise, abs=1e-4)


def test_a_cascade_may_fix_part_of_a_stage(rng):
    covariance, truth = np.diag([0.004, 0.004, 0.5, 0.003, 0.004]), np.array([3, -8, 5, 1, 9])
    stages = [np.eye(5)[:1], np.eye(5)[1:4], np.eye(5)[4:]]
    problem = {"ambiguities": truth + draw_floats(rng, covariance), "covariance": covariance}
    assert ambifix.par(**problem, stages=stages).n_fixed == 1
    answer = ambifix.par(**problem, stages=stages, partial_stages=True)
    assert_true_fix(answer, truth)
    assert [each.index for each in answer.left_out] == [2, 4]
    assert answer.success_rate.bootstrapped >= 0.995


def test_most_wide_lanes_of_a_long_baseline(corpus):
    floats, covariance, truth = corpus.network((2, 38, 24), seed=4)
    first, second = np.eye(len(truth))[::2], np.eye(len(truth))[1::2]
    assert ambifix.par(floats, covariance, stages=[first - second, first]).n_fixed == 0
    answer = ambifix.par(floats, covariance, stages=[first - second, first], partial_stages=True)
    assert_true_fix(answer, truth)
    assert answer.n_fixed >= 54
