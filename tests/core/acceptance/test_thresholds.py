"""Thresholds and rates, against published numbers and against counting."""

import numpy as np
import pytest
from scipy.stats import binom, norm

import ambifix
from tests.support.problems import THESIS_COVARIANCE, draw_floats, rtk_covariance

pytestmark = pytest.mark.slow

# Table 5.1 of Verhagen (2005), recomputed from 2,000,000 samples: threshold and success rate.
TABLE = {
    "ellipsoidal": {0.001: (0.580, 0.155), 0.025: (1.421, 0.636)},
    "ratio": {0.001: (0.031, 0.155), 0.025: (0.317, 0.638)},
    "difference": {0.001: (10.50, 0.153), 0.025: (4.388, 0.636)},
    "projector": {0.001: (0.513, 0.153), 0.025: (1.343, 0.633)},
    "bootstrap": {0.001: (0.283, 0.151), 0.025: (0.692, 0.618)},
    "least_squares": {0.001: (0.286, 0.154), 0.025: (0.703, 0.636)},
    "optimal": {0.001: (1.010, 0.156), 0.025: (1.151, 0.638)},
}
PATIENT = {"time_limit_ms": 10_000}


@pytest.mark.parametrize("rate", [0.001, 0.025])
@pytest.mark.parametrize("test", TABLE)
def test_table_5_1(test, rate):
    threshold, success = TABLE[test][rate]
    answer = ambifix.validate(
        [0.1, 0.1], THESIS_COVARIANCE, test=test, failure_rate=rate, include=["rates"], **PATIENT
    )
    assert answer.threshold == pytest.approx(threshold, rel=0.005 if test == "optimal" else 0.05)
    assert answer.rates.success == pytest.approx(success, abs=0.008)
    assert 0.93 * rate < answer.rates.failure < 1.03 * rate
    assert answer.rates.success + answer.rates.failure + answer.rates.undecided == pytest.approx(1)
    assert answer.rates.success_given_fix == pytest.approx(success / (success + rate), abs=0.002)


@pytest.mark.parametrize("rate", [1e-6, 1e-4, 0.01])
@pytest.mark.parametrize("sigma", [0.2, 0.5, 3])
def test_in_one_dimension_the_failure_rate_is_known_exactly(sigma, rate):
    answer = ambifix.validate(
        0.01, sigma**2, test="ratio", failure_rate=rate, include=["rates"], **PATIENT
    )
    half_width, others = 1 / (1 + answer.threshold**-0.5), np.arange(1, 40)
    failure = (
        2
        * (
            norm.sf(others - half_width, scale=sigma) - norm.sf(others + half_width, scale=sigma)
        ).sum()
    )
    assert 0.9 * rate < failure < 1.02 * rate


@pytest.mark.parametrize("test", [*TABLE, "f_ratio"])
@pytest.mark.parametrize(("n", "adop"), [(4, 0.35), (9, 0.21)])
def test_counted_outcomes_match_the_reported_rates(rng, test, n, adop):
    covariance, count, rate = rtk_covariance(rng, n, adop), 6000, 0.01

    def judge(floats, misfit, **options):
        residuals = (
            {"residuals": {"squared_norm": misfit, "redundancy": 5}} if test == "f_ratio" else {}
        )
        return ambifix.validate(floats, covariance, test=test, **residuals, **options)

    calibrated = judge(np.zeros(n), 5, failure_rate=rate, include=["rates"], **PATIENT)
    samples = zip(draw_floats(rng, covariance, count), rng.chisquare(5, count), strict=True)
    answers = [judge(*sample, threshold=calibrated.threshold) for sample in samples]
    wrong = [answer.ambiguities.any() for answer in answers if answer.accepted]
    assert binom.ppf(1e-4, count, 0.9 * rate) <= sum(wrong) <= binom.isf(1e-4, count, rate)
    assert (len(wrong) - sum(wrong)) / count == pytest.approx(calibrated.rates.success, abs=0.025)


@pytest.mark.parametrize(("n", "adop"), [(3, 0.3), (10, 0.2), (22, 0.17)])
def test_auto_keeps_its_rate_whatever_the_true_scale(rng, n, adop):
    covariance, count, rate = rtk_covariance(rng, n, adop), 500, 0.01
    right = 0
    for scale in (0.05, 0.3, 1, 3, 30):
        samples = draw_floats(rng, scale * covariance, count)
        answers = [ambifix.validate(floats, covariance, failure_rate=rate) for floats in samples]
        wrong = [answer.ambiguities.any() for answer in answers if answer.accepted]
        assert sum(wrong) <= binom.isf(1e-4, count, rate), scale
        right += len(wrong) - sum(wrong)
    assert right > count / 3


@pytest.mark.parametrize("test", ["auto", "ratio", "projector"])
def test_asking_for_the_rates_does_not_change_the_decision(rng, test):
    covariance = rtk_covariance(rng, 6, 0.22)
    for floats in draw_floats(rng, covariance, 6):
        lazy = ambifix.validate(floats, covariance, test=test)
        assert (
            lazy.accepted
            == ambifix.validate(
                floats, covariance, test=test, include=["rates"], **PATIENT
            ).accepted
        )


def test_a_rate_that_time_cannot_resolve_is_rejected(rng):
    covariance = rtk_covariance(rng, 12, 0.2)
    options = {"test": "projector", "failure_rate": 1e-6, "time_limit_ms": 1e-3}
    answer = ambifix.validate(draw_floats(rng, covariance) / 4, covariance, **options)
    assert (answer.accepted, answer.reason, answer.complete) == (False, "rate_unresolved", False)
    assert "rate_unresolved" in [notice.code for notice in answer.warnings]
