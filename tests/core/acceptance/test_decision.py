import numpy as np
import pytest

import ambifix
from tests.support.problems import (
    STRONG,
    THESIS_COVARIANCE,
    brute_force,
    draw_floats,
    hopeless,
    rtk_covariance,
)

FLOATS = np.array([0.21, 0.13])


def test_statistics_follow_table_5_4():
    integers, norms = brute_force(FLOATS, THESIS_COVARIANCE, 200)
    weight, rival = np.linalg.inv(THESIS_COVARIANCE), integers[1]
    projections = [2 * FLOATS @ weight @ u / (u @ weight @ u) for u in integers[1:]]
    expected = {
        "ratio": norms[0] / norms[1],
        "f_ratio": (4 + norms[0]) / (4 + norms[1]),
        "difference": norms[1] - norms[0],
        "ellipsoidal": np.sqrt(norms[0]),
        "projector": abs(rival @ weight @ FLOATS) / np.sqrt(rival @ weight @ rival),
        "least_squares": max(projections),
        "bootstrap": 2 * max(0.21, 0.13 + 0.21 * 0.0364 / 0.0865),
        "optimal": np.exp((norms[0] - norms) / 2).sum(),
    }
    for test, statistic in expected.items():
        options = {
            "threshold": 1,
            "residuals": {"squared_norm": 4, "redundancy": 3},
            "decorrelate": False,
        }
        answer = ambifix.validate(FLOATS, THESIS_COVARIANCE, test=test, **options)
        assert answer.statistic == pytest.approx(statistic, rel=1e-6), test


@pytest.mark.parametrize("threshold", [3, 1 / 3])
def test_a_threshold_alone_means_the_ratio_test(threshold):
    passing, failing = (ambifix.validate(x, 0.1, threshold=threshold) for x in (0.36, 0.37))
    assert (passing.test, passing.accepted, passing.ambiguities.tolist()) == ("ratio", True, [0])
    assert (failing.accepted, failing.ambiguities.tolist()) == (False, [0.37])
    assert passing.ratio > 3 > failing.ratio


def test_penalties_accept_where_fixing_costs_less_than_waiting():
    for x in np.linspace(0, 0.5, 21):
        weights = np.exp(-((x - np.arange(-9, 10)) ** 2) / 0.1)
        cost_of_fixing = 50 * (1 - weights.max() / weights.sum())
        answer = ambifix.validate(x, 0.05, test="penalized", penalties={"failure": 50})
        assert answer.accepted == (cost_of_fixing <= 1)


def test_a_rejection_leaves_the_parameters_alone():
    parameters = {"values": [7], "covariance": [[2]], "cross_covariance": [[0.5]]}
    answer = ambifix.validate(0.4, 1, parameters=parameters)
    assert not answer.accepted
    assert (answer.parameters.values.tolist(), answer.parameters.covariance.tolist()) == (
        [7],
        [[2]],
    )


def test_a_confident_model_that_the_floats_contradict_is_rejected():
    floats, covariance = [0.01, -0.01, 0.0, 0.44], 1e-4 * np.eye(4)
    assert ambifix.validate(floats, covariance, test="ratio").accepted  # The textbook's answer.
    answer = ambifix.validate(floats, covariance)
    assert (answer.accepted, answer.reason, answer.model_check.consistent) == (
        False,
        "model_mismatch",
        False,
    )
    assert answer.model_check.variance_factor == pytest.approx((2 + 44**2) / 4)


def test_a_misfit_that_leaves_no_doubt_is_accepted_with_a_warning(rng):
    answer = ambifix.validate(rng.normal(0, 0.02, 12), 1e-6 * np.eye(12))
    assert (answer.accepted, answer.reason) == (True, "passed_despite_misfit")
    assert [notice.code for notice in answer.warnings] == ["model_mismatch"]


def test_auto_stays_safe_when_the_covariance_is_far_too_small(rng):
    covariance = rtk_covariance(rng, 14, adop=0.2)
    answers = [
        ambifix.validate(floats, covariance / 25) for floats in draw_floats(rng, covariance, 2000)
    ]
    assert sum(a.candidates[0].ambiguities.any() for a in answers) > 80
    assert sum(a.accepted and a.ambiguities.any() for a in answers) <= 20


def test_a_held_candidate_is_judged():
    assert ambifix.validate(**STRONG, candidate=[3, -7]).accepted
    for options in ({}, {"threshold": 3}, {"test": "ellipsoidal", "threshold": 1e6}):
        stale = ambifix.validate(**STRONG, candidate=[3, -6], **options)
        assert (stale.accepted, stale.reason) == (False, "candidate_not_best")
        assert stale.ambiguities.tolist() == STRONG["ambiguities"]


@pytest.mark.parametrize("options", [{}, {"threshold": 1}])
def test_what_was_not_proven_is_never_accepted(options):
    answer = ambifix.validate(**hopeless(), time_limit_ms=20, **options)
    assert (answer.accepted, answer.complete, answer.reason) == (False, False, "time_limit")


def test_classical_tests():
    answer = ambifix.validate(0.1, 0.01, residuals={"squared_norm": 8, "redundancy": 4})
    rows = {row.name: row for row in answer.classical_tests}  # The norms are 1 and 81.
    assert rows["ratio"].integer_test.statistic == pytest.approx(0.5)
    assert rows["ratio"].integer_test.critical_value == pytest.approx(7.709, abs=1e-3)  # F(1, 4)
    expected = {
        "f_ratio": 89 / 9,
        "ratio": 81,
        "second_best": 40.5,
        "chi_squared": 89,
        "difference": 80,
        "w_ratio": 80 / 2 / 200**0.5,
    }
    assert {name: row.discrimination_test.statistic for name, row in rows.items()} == pytest.approx(
        expected
    )
    assert all(row.passed for row in rows.values())


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"threshold": 3, "failure_rate": 0.01}, "threshold"),
        ({"test": "auto", "threshold": 3}, "threshold"),
        ({"failure_rate": 1e-7}, "failure_rate"),
        ({"test": "f_ratio"}, "residuals"),
        ({"test": "penalized"}, "penalties"),
        ({"test": "ratio", "penalties": {"failure": 9}}, "penalties"),
        ({"penalties": {"failure": 0.5}}, "penalties"),
        ({"candidate": [3.5, -7]}, "candidate"),
    ],
)
def test_options_that_conflict(options, field):
    with pytest.raises(ambifix.ProblemError) as caught:
        ambifix.validate(**STRONG, **options)
    assert (caught.value.code, caught.value.field) == ("invalid_field", field)
