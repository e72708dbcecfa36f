import dataclasses

import numpy as np
import pytest
from scipy import stats

import ambifix
from ambifix.runtime.budget import Limits, Supervisor
from tests.support.problems import THESIS_COVARIANCE, draw_floats, rtk_covariance


def test_the_thesis_example():
    report = ambifix.success_rate(THESIS_COVARIANCE, samples=400_000, time_limit_ms=20_000)
    rates = report.success_rate
    figures = [rates.bootstrapped, report.adop, rates.adop_approximation, rates.adop_upper_bound]
    assert figures == pytest.approx([0.8591, 0.2783, 0.8604, 0.8718], abs=1e-4)
    assert report.simulated.ils.value == pytest.approx(0.869, abs=0.002)


def test_table_3_3():
    rates = ambifix.success_rate([[0.0216], [-0.0091, 0.0212]]).success_rate
    assert rates.bootstrapped == pytest.approx(0.999, abs=5e-4)
    assert rates.kondo_lower_bound > rates.bootstrapped  # As the thesis finds for strong models.


def test_published(corpus):
    for problem in corpus.published():
        rates = ambifix.success_rate(**problem["request"]).success_rate
        for name, expected in problem["expected"]["success_rate"].items():
            # Bootstrapping depends on which Z is found.
            assert getattr(rates, name) == pytest.approx(
                expected, rel=0.02 if name == "bootstrapped" else 1e-6
            )


def test_a_tiny_failure_rate_is_accurate():
    failure = ambifix.success_rate(np.eye(3) / 1600).success_rate.failure
    assert failure == pytest.approx(6 * stats.norm.sf(20), rel=1e-9, abs=0)


@pytest.mark.parametrize("adop", [0.12, 0.2, 0.4])
@pytest.mark.parametrize("n", [1, 3, 8, 16])
def test_the_bounds_enclose_the_simulation(rng, n, adop):
    report = ambifix.success_rate(
        rtk_covariance(rng, n, adop), samples=20_000, confidence=0.9999, time_limit_ms=20_000
    )
    rates, simulated = dataclasses.asdict(report.success_rate), report.simulated
    assert report.complete
    assert simulated.bootstrap.low <= rates["bootstrapped"] <= simulated.bootstrap.high
    assert rates.pop("rounding_lower_bound") <= simulated.round.high
    for name, bound in rates.items():
        assert not name.endswith("lower_bound") or bound <= simulated.ils.high, name
        assert not name.endswith("upper_bound") or bound >= simulated.ils.low, name


@pytest.mark.parametrize("n", [4, 14])
def test_the_region_bounds_are_exact_for_a_diagonal_covariance(rng, n):
    rates = ambifix.success_rate(np.diag(rng.uniform(0.008, 0.012, n))).success_rate
    assert rates.region_upper_bound == pytest.approx(rates.bootstrapped, rel=1e-9)
    assert rates.kondo_lower_bound == pytest.approx(
        rates.bootstrapped, rel=1e-9 if n == 4 else 1e-4
    )


def test_rates_under_a_bias_match_counting(rng):
    covariance, bias = rtk_covariance(rng, 4, 0.15), np.array([0.1, -0.05, 0, 0.08])
    report = ambifix.success_rate(covariance, bias=bias, samples=20_000)
    samples = bias + draw_floats(rng, covariance, 5000)
    for method in ("ils", "bootstrap", "round"):
        counted = np.mean(
            [not ambifix.fix(x, covariance, method=method).ambiguities.any() for x in samples]
        )
        assert getattr(report.simulated_with_bias, method).value == pytest.approx(
            counted, abs=0.025
        )
    assert report.bias_affected == pytest.approx(
        report.simulated_with_bias.bootstrap.value, abs=0.012
    )
    assert report.bias_affected < report.success_rate.bootstrapped - 0.05


def test_the_baseline_bounds_enclose_counting(rng):
    joint = rtk_covariance(rng, 6, 0.13)
    parameters = {"values": [0, 0], "covariance": joint[4:, 4:], "cross_covariance": joint[4:, :4]}
    baseline = ambifix.success_rate(joint[:4, :4], parameters=parameters, confidence=0.5).baseline
    fixed = [
        ambifix.fix(
            x[:4], joint[:4, :4], parameters=parameters | {"values": x[4:]}
        ).parameters.values
        for x in draw_floats(rng, joint, 4000)
    ]
    sizes = np.sqrt(np.einsum("si,ij,sj->s", fixed, np.linalg.inv(baseline.covariance), fixed))
    for bound in baseline.bounds:
        assert bound.low - 0.025 <= (sizes <= bound.beta).mean() <= bound.high + 0.025
    assert (sizes <= baseline.beta_at_confidence).mean() >= 0.475


@pytest.mark.slow
def test_simulation_depends_on_the_seed_but_not_on_the_threads(rng):
    covariance = rtk_covariance(rng, 10, 0.25)

    def simulate(threads, seed=0):
        options = {"seed": seed, "time_limit_ms": 20_000}
        with Supervisor(Limits(), threads):
            counted = ambifix.success_rate(covariance, samples=20_000, **options).simulated
            return repr(counted), repr(
                ambifix.validate(np.zeros(10), covariance, include=["rates"], **options)
            )

    assert simulate(1) == simulate(2) == simulate(7)
    assert simulate(1) != simulate(1, seed=1)


def test_a_simulation_that_is_cut_short_gives_what_it_has():
    report = ambifix.success_rate(THESIS_COVARIANCE, samples=10**10, time_limit_ms=30)
    assert not report.complete
    assert report.simulated.samples < 10**10


@pytest.mark.parametrize("n", [6, 8])
def test_36_values_are_a_matrix_or_a_triangle(rng, n):
    covariance = rtk_covariance(rng, n, 0.3)
    flat = covariance.ravel() if n == 6 else covariance[np.tril_indices(n)]
    assert ambifix.success_rate(flat).adop == pytest.approx(0.3)
    assert ambifix.success_rate(np.zeros(n), flat).adop == pytest.approx(0.3)
