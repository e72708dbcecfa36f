"""The default test on simulated floats: does it keep its rate at any scale, and at what price?"""

import itertools

import numpy as np

import ambifix
from benchmarks.calibration import RATES, chosen_covariances, summary
from benchmarks.measure import in_parallel, table
from tests.support.problems import draw_floats

SCALES, SAMPLES = (0.05, 0.3, 1, 3, 30), 3000


def failures(case):
    """Wrong fixes of `validate` and of `par`, by rate. A stricter rate never accepts more."""
    covariance, scale = case
    rng, counts = np.random.default_rng(len(covariance)), np.zeros((2, len(RATES)), int)
    for floats in draw_floats(rng, scale * covariance, SAMPLES):
        # Only where the best integers are wrong can `validate` be. For `par`, likewise where the
        # loosest rate fixes all of them rightly.
        loosest = ambifix.par(floats, covariance, failure_rate=RATES[-1])
        if loosest.n_fixed == len(floats) and not loosest.values.any():
            continue
        for column, rate in enumerate(RATES):
            whole = ambifix.validate(floats, covariance, failure_rate=rate)
            part = ambifix.par(floats, covariance, failure_rate=rate)
            counts[:, column] += whole.accepted and whole.ambiguities.any(), part.values.any()
    return counts


def price(covariance):
    """Right fixes where the covariance is exact: of `auto`, and of the calibrated ratio test."""
    samples = draw_floats(np.random.default_rng(0), covariance, SAMPLES)
    threshold = ambifix.validate(
        samples[0], covariance, test="ratio", include=["rates"], time_limit_ms=10_000
    ).threshold

    def right(**options):
        answers = [ambifix.validate(floats, covariance, **options) for floats in samples]
        return sum(answer.accepted and not answer.ambiguities.any() for answer in answers)

    failure = ambifix.fix(samples[0], covariance).success_rate.failure
    return len(covariance), f"{failure:.2g}", right(), right(threshold=max(threshold, 1e-12))


def run():
    covariances = chosen_covariances()
    counts = np.array(in_parallel(failures, list(itertools.product(covariances, SCALES))))
    counts = counts.reshape(len(covariances), len(SCALES), 2, len(RATES))
    table(
        f"Counted over asked failure rate: median and highest of {len(covariances)} covariances",
        ["Route", "True over stated variance", *map(str, RATES), "Least p-value"],
        (
            (f"`{name}`", scale, *summary(counts[:, i, j], SAMPLES))
            for j, name in enumerate(("validate", "par"))
            for i, scale in enumerate(SCALES)
        ),
    )
    heading = ["n", "Bootstrapped failure", "`auto`", "The ratio test"]
    table(f"Right fixes of {SAMPLES} at 0.001", heading, in_parallel(price, covariances))
